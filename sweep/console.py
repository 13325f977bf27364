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
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    widths = [
        min(max(map(cell_len, " ".join([".", name, *column]).split())), _LONGEST_WORD)
        for name, *column in zip(header, *cells, strict=True)
    ]
    first = list(range(labels)) if sum(widths[:labels]) + 2 * labels < 0.6 * console.width else []
    parts = [[*first]]
    for column in range(len(first), len(header)):
        needed = sum(widths[k] + 2 for k in parts[-1]) + widths[column] + 1
        if needed > console.width and parts[-1] != first:
            parts.append([*first])
        parts[-1].append(column)
    for part in parts:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
        spare = console.width - sum(widths[k] + 2 for k in part) + 1
        for k in part:  # what room is left goes to unwrapping, from the left
            whole = max(map(cell_len, [header[k], *(row[k] for row in cells)]))
            extra = max(min(whole - widths[k], spare), 0)
            table.add_column(header[k], width=widths[k] + extra, overflow="fold")
            spare -= extra
        for row in cells:
            table.add_row(*(row[k] for k in part))
        console.print(table)


def figure(value: float | None, digits: int = 3) -> str:
    """Spell a measured number briefly: nothing if it is missing, and "never" if infinite."""
    if value is None or value != value:
        return ""
    if value == math.inf:
        return "never"
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:.{digits}g}"


def runs(count: int) -> str:
    """Spell a number of runs."""
    return "1 run" if count == 1 else f"{count:,} runs"


def size(count: float) -> str:
    """Spell a number of bytes."""
    return f"{figure(count / 1e9)} GB" if count >= 1e9 else f"{figure(count / 1e6)} MB"
