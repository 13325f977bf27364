"""Terminal output, in which users' text is never taken for markup."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from due_core.notes import Caution

_LONGEST_WORD = 24  # no number is longer, so only names are ever folded
_GAP = 2  # characters between columns
_MOST_FOR_LABELS = 0.6  # labels that take more of the width are not repeated

console = Console(markup=False, highlight=False, emoji=False, force_jupyter=False)
if not console.is_terminal:
    console.width = 200  # a log file has no edge to wrap at


def say(message: str, style: str | None = None) -> None:
    """Print a line."""
    console.print(message, style=style, soft_wrap=True)


def warn(text: str) -> None:
    """Print a warning, given its bare text."""
    show_note(Caution(text))


def show_note(note: str, style: str | None = None, label: str = "") -> None:
    """Print a note after its label: a warning in yellow, and any other note in `style`."""
    if isinstance(note, Caution):
        style = "yellow"
    say(label + note, style)


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]], labels: int = 1) -> None:
    """Print a table. None is shown as a blank.

    No number is broken. Columns that do not fit go on in a further table, which repeats the
    first `labels` of them.
    """
    cells = [[_cell_text(cell) for cell in row] for row in rows]
    columns = list(zip(header, *cells, strict=True))
    widths = [_least_width(column) for column in columns]
    for part in _split_columns(widths, labels):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
        spare = console.width - sum(widths[k] + _GAP for k in part) + 1
        for k in part:  # what room is left goes to unwrapping, from the left
            unwrapped = max(map(cell_len, columns[k]))
            extra = max(min(unwrapped - widths[k], spare), 0)
            table.add_column(header[k], width=widths[k] + extra, overflow="fold")
            spare -= extra
        for row in cells:
            table.add_row(*(row[k] for k in part))
        console.print(table)


def _cell_text(cell: Any) -> str:
    if cell is None:
        return ""
    return str(cell)


def _least_width(column: Sequence[str]) -> int:
    """The width in which a column's text wraps between words, unless a word is very long."""
    words = " ".join(column).split()
    longest = max([1, *map(cell_len, words)])
    return min(longest, _LONGEST_WORD)


def _split_columns(widths: list[int], labels: int) -> list[list[int]]:
    """Share out the columns' positions among tables that each fit the terminal."""
    repeated = []
    if sum(widths[:labels]) + _GAP * labels < _MOST_FOR_LABELS * console.width:
        repeated = list(range(labels))
    parts = [repeated.copy()]
    for column in range(len(repeated), len(widths)):
        needed = sum(widths[k] + _GAP for k in parts[-1]) + widths[column] + 1
        if needed > console.width and parts[-1] != repeated:
            parts.append(repeated.copy())
        parts[-1].append(column)
    return parts


def figure(value: float | None, digits: int = 3) -> str:
    """Spell a measured number briefly: nothing if it is missing, and "never" if infinite."""
    if value is None or value != value:
        return ""
    if value == math.inf:
        return "never"
    # A large number reads better in full than with an exponent, as far as a float holds its digits.
    if 10**digits <= abs(value) + 0.5 < 1e15:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def runs(count: int) -> str:
    """Spell a number of runs."""
    if count == 1:
        return "1 run"
    return f"{count:,} runs"


def size(count: float) -> str:
    """Spell a number of bytes."""
    if count >= 1e9:
        return f"{figure(count / 1e9)} GB"
    return f"{figure(count / 1e6)} MB"
