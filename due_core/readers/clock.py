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


def minutes_from(
    table: Table, zero: str | None, key: str, notes: list[str]
) -> tuple[Floats, Floats]:
    """The minutes since the clock time `zero`, which `key` sets; by default the earliest start."""
    start, end = table.clock("start"), table.clock("end")
    if zero is None and (table.units.get("start") or "").casefold().startswith("m"):
        return start, end  # mm:ss counts from minute 0
    if zero is None:
        zero = table.cells["start"][int(start.argmin())]
        if (late := (start - start.min() > _DAY / 2) | (start - end > _DAY / 2)).any():
            raise InputError(
                f"{table.where(int(late.argmax()))}: the times may run past midnight; "
                f"set {key} to the time that is minute 0"
            )
    try:
        first = parse_clock(zero)
    except ValueError:
        raise InputError(f"{key} must be hh:mm, not {zero!r}") from None
    notes.append(f"{zero} is minute 0 ({key})")
    # An earlier time is on the next day, if that is the nearer reading.
    if (early := (start < first) & (first - start < _DAY / 2)).any():
        raise InputError(f"{table.where(int(early.argmax()))}: start is before {key}={zero}")
    start, end = (np.where(time < first, time + _DAY, time) - first for time in (start, end))
    return start, end
