"""A table of named sets of link changes."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.changes import LinkChange, fault_of
from due_core.model.columns import DEMAND_COLUMNS, ENDS, LINK_COLUMNS
from due_core.readers.clock import counts_from_zero, is_timed_by_clock, minutes_of_day, window_from
from due_core.readers.delimited import TableReader
from due_core.readers.links import capacity_factor, link_times
from due_core.readers.notes import logged
from due_core.readers.table import Table
from due_core.readers.twins import warn_of_twins

_REQUIRED = {"name": "scenario set change changes", **ENDS}
_OPTIONAL = {"closed": "close"} | {key: LINK_COLUMNS[key] for key in ("capacity", "free_flow_time")}
_OPTIONAL |= {key: DEMAND_COLUMNS[key] for key in ("start", "end")}
_OPTIONAL |= {"duration": "", "capacity_factor": "factor"}


class ChangeSets(NamedTuple):
    """The changes under each name. If `by_clock`, their times are minutes since midnight."""

    sets: dict[str, list[LinkChange]]
    by_clock: bool
    notes: tuple[str, ...]


def read_changes(
    path: str | os.PathLike[str],
    *,
    capacity_unit: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    clock_zero: str | None = None,
) -> dict[str, list[LinkChange]]:
    """Read a table with the columns name, from and to, and what is to change.

    That is any of closed, capacity, capacity_factor and free_flow_time. A timed change also has
    a start, and an end or a duration.

    Parameters
    ----------
    path : path-like
        A blank cell leaves a value as it is.
    capacity_unit, time_unit : str, optional
        For capacities and free-flow times whose header states no unit; by default veh/h and min.
    encoding, decimal, sheet : str, optional
        As for `read_demand`.
    clock_zero : str, optional
        For times written as hh:mm, the one that is minute 0.

    Returns
    -------
    dict
        The changes under each name.
    """
    found = read_sets(Path(path), capacity_unit, time_unit, encoding, decimal, sheet)
    if not found.by_clock:
        return found.sets
    return {name: since(clock_zero, changes, path) for name, changes in found.sets.items()}


def since(zero: str | None, changes: Iterable[LinkChange], path: Any) -> list[LinkChange]:
    """Count the times of day in some changes from the time `zero`."""
    found = []
    for change in changes:
        if change.is_timed:
            if zero is None:
                raise InputError(
                    f"{path} has clock times; set demand.clock_zero to the one that is minute 0"
                )
            start, end = window_from(minutes_of_day(zero), change.start, change.end)
            change = replace(change, start=start, end=end)
        found.append(change)
    return found


def read_sets(
    path: Path,
    capacity_unit: str | None,
    time_unit: str | None,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
) -> ChangeSets:
    """Read a table of changes, before it is known which time is minute 0."""
    notes: list[str] = []
    reader = TableReader(notes, "network", encoding, decimal, sheet, "changes_sheet")
    table = reader.read(Path(path), _REQUIRED, _OPTIONAL)
    unit, per_lane = capacity_factor(
        table, notes, None if table.units.get("capacity") else capacity_unit
    )
    if per_lane:
        table.refuse_unit("capacity", "a change gives the capacity of all lanes together")
    time_unit = None if table.units.get("free_flow_time") else time_unit
    capacity = _given(table, "capacity", lambda rows, name: rows.amounts(name) * unit)
    time = _given(table, "free_flow_time", lambda rows, _: link_times(rows, notes, time_unit))
    factor, closed = _given(table, "capacity_factor", Table.amounts), table.flags("closed", False)
    capacity[closed], factor[closed] = 0.0, None
    has_colons = is_timed_by_clock(table)
    by_clock = has_colons and not counts_from_zero(table)
    sets: dict[str, list[LinkChange]] = {}
    columns = *map(table.ids, _REQUIRED), capacity, time, factor, *_windows(table, has_colons)
    for row, (name, *values) in enumerate(zip(*columns, strict=True)):
        change = LinkChange(*values)
        if values[2:5] == [None] * 3:
            raise InputError(
                f"{table.where(row)}: give closed, capacity, capacity_factor or free_flow_time"
            )
        # A window may run past midnight, but not for half a day.
        counted = change
        if by_clock and change.start is not None and (change.end or 0) < change.start - 720:
            counted = replace(change, end=None)
        if fault := fault_of(counted):
            raise InputError(f"{table.where(row)}: {fault}")
        sets.setdefault(name, []).append(change)
    warn_of_twins(table, sets, "sets of changes", notes)
    return ChangeSets(sets, by_clock, logged(table.path, notes))


def _given(table: Table, name: str, read: Any) -> Any:
    """A column's values, with None for its blanks."""
    values, given = np.full(len(table), None), ~table.blank(name)
    values[given] = read(table.rows(given), name)
    return values


def _windows(table: Table, has_colons: bool) -> tuple[Any, Any]:
    def minutes(rows: Table, name: str) -> Any:
        is_clock = rows.is_clock(name) if name == "duration" else has_colons
        return rows.clock(name) if is_clock else rows.minutes(name, allow_inf=name != "start")

    start, end, duration = (_given(table, name, minutes) for name in ("start", "end", "duration"))
    for row in np.flatnonzero(~table.blank("duration")).tolist():
        if start[row] is None or end[row] is not None:
            raise InputError(f"{table.where(row)}: a duration needs a start, and no end")
        end[row] = start[row] + duration[row]
    return start, end
