"""Terminal output, in which users' text is never taken for markup."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

console = Console(markup=False, highlight=False, emoji=False)
if not console.is_terminal:
    console.width = 200  # a log file has no edge to wrap at


def say(message: str, style: str | None = None) -> None:
    """Print a line."""
    console.print(message, style=style, soft_wrap=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table. None is shown as a blank."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*("" if cell is None else str(cell) for cell in row))
    console.print(table)


def figure(value: float | None, digits: int = 3) -> str:
    """Spell a measured number briefly; nothing for a missing one."""
    if value is None or value != value:
        return ""
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:.{digits}g}"


def runs(count: int) -> str:
    """Spell a number of runs."""
    return "1 run" if count == 1 else f"{count:,} runs"


def size(count: float) -> str:
    """Spell a number of bytes."""
    return f"{figure(count / 1e9)} GB" if count >= 1e9 else f"{figure(count / 1e6)} MB"
