"""The columns start and end, written as clock times."""

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.readers.numbers import parse_clock
from due_core.readers.table import Table

_DAY = 24 * 60.0


def is_timed_by_clock(table: Table) -> bool:
    """Whether either column is written as hh:mm."""
    return table.is_clock("start") or table.is_clock("end")


def minutes_of_day(zero: str) -> float:
    """Read the key that says which time is minute 0."""
    try:
        return parse_clock(zero)
    except ValueError:
        raise InputError(f"demand.clock_zero must be hh:mm, not {zero!r}") from None


def counts_from_zero(table: Table) -> bool:
    """Whether the times are mm:ss, which are no times of day."""
    return any((table.units.get(end) or "").casefold().startswith("m") for end in ("start", "end"))


def window_from(
    first: float, start: float | None, end: float | None
) -> tuple[float | None, float | None]:
    """Times of day as minutes since the time `first`. A start may be up to 12 hours before it."""
    if start is not None:
        start = (start - first + _DAY / 2) % _DAY - _DAY / 2
    if end is not None:
        after = -_DAY / 2 if start is None else start
        end = (end - first - after) % _DAY + after
    return start, end


def minutes_from(
    table: Table, zero: str | None, notes: list[str]
) -> tuple[Floats, Floats, str | None]:
    """The minutes since the clock time `zero`, by default the earliest start; and that time."""
    start, end, key = table.clock("start"), table.clock("end"), "demand.clock_zero"
    if zero is None and counts_from_zero(table):
        return start, end, None
    if zero is None:
        zero = table.cells["start"][int(start.argmin())]
        if (late := (start - start.min() > _DAY / 2) | (start - end > _DAY / 2)).any():
            raise InputError(
                f"{table.where(int(late.argmax()))}: the times may run past midnight; "
                f"set {key} to the time that is minute 0"
            )
    first = minutes_of_day(zero)
    notes.append(f"{zero} is minute 0 ({key})")
    # An earlier time is on the next day, if that is the nearer reading.
    if (early := (start < first) & (first - start < _DAY / 2)).any():
        raise InputError(f"{table.where(int(early.argmax()))}: start is before {key}={zero}")
    start, end = (np.where(time < first, time + _DAY, time) - first for time in (start, end))
    return start, end, zero
