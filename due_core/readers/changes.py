"""A table of named sets of link changes."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.changes import LinkChange, fault_of
from due_core.model.columns import DATE_COLUMNS, ENDS, LINK_COLUMNS, PER_CENT, TIME_COLUMNS
from due_core.notes import Caution
from due_core.readers.clock import Window, Zero, as_times_of_day, place_dated_windows, place_window
from due_core.readers.dates import DAY
from due_core.readers.delimited import TableReader
from due_core.readers.links import capacity_factor, link_times
from due_core.readers.notes import logged
from due_core.readers.table import Table
from due_core.readers.times import Notation, Times, has_bare_numbers, read_times
from due_core.readers.twins import warn_of_twins
from due_core.readers.unread import Suspicion, Unread, note_unread, times_are_lost, words_of

_REQUIRED = {"name": "scenario set change changes", **ENDS}
TIMED_COLUMNS = {
    "start": f"{TIME_COLUMNS['start']} closed_from closes closes_at closed_at closure_start",
    "end": f"{TIME_COLUMNS['end']} closed_until closed_to reopens reopened reopen reopens_at "
    "reopened_at cleared cleared_at closure_end",
    "duration": "",
    "capacity_factor": "factor capacity_factor_percent factor_percent capacity_percent "
    "remaining_capacity_percent capacity_remaining_percent",
    **DATE_COLUMNS,
}
_OPTIONAL = {
    "closed": "close is_closed",
    "capacity": LINK_COLUMNS["capacity"],
    "free_flow_time": LINK_COLUMNS["free_flow_time"],
    **TIMED_COLUMNS,
}

# Words in the header of a column that would alter a change, if it were read.
_ALTERS_A_CHANGE = re.compile(
    r"\b(lanes?|speed|delay|capacity|reduction|both|two ?way|one ?way|bidirectional|direction"
    r"|duration|lasts|repeats?|recurrence|percent|pct|via|through|nodes?)\b"
)
_LABEL = re.compile(r"\b([of]?id|objectid|no|nr|number|index|year|cost|priority|unnamed)\b")
_ONE_DIRECTION = re.compile(r"[nsew]{1,2}b?|(north|south|east|west|in|out)+(bound)?|forward|ab")

_LARGEST_FACTOR = 10.0  # from here on, a factor is rather in per cent
_SMALLEST_CAPACITY = 2 / 60  # veh/min; up to here, a capacity is rather a factor
_FEW_MINUTES = 4.0  # an incident this short, in whole numbers up to 24, may be meant in hours
_LONG_TRIP = 60.0  # min for which traffic may be about after the last departure
_EARLIEST_HHMM = 500  # smaller numbers are common as minutes


class Schedule(NamedTuple):
    """Some rows' starts and ends, which count as their `notation` says."""

    windows: list[Window]
    notation: Notation
    utc_offset: float | None
    has_bare_numbers: bool


class ChangeSets(NamedTuple):
    """The changes under each name, with times that count as their `notation` says."""

    sets: dict[str, list[LinkChange]]
    notation: Notation
    utc_offset: float | None
    has_bare_numbers: bool
    notes: tuple[str, ...]

    @property
    def by_clock(self) -> bool:
        """Whether the times need to be told which time is minute 0."""
        return self.notation is not Notation.MINUTES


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
        For times of day or dates, the time that is minute 0.

    Returns
    -------
    dict
        The changes under each name.
    """
    table = read_sets(Path(path), capacity_unit, time_unit, encoding, decimal, sheet)
    notes: list[str] = []
    sets = {name: from_minute_0(table, name, Path(path), clock_zero, notes) for name in table.sets}
    logged(Path(path), notes)
    return sets


def from_minute_0(
    table: ChangeSets,
    name: str,
    path: Path,
    clock_zero: str | None,
    notes: list[str],
    last_departure: float = 0.0,
) -> list[LinkChange]:
    """One set of changes, with its times counted from the time `clock_zero`."""
    changes = table.sets[name]
    if not any(change.is_timed for change in changes):
        return changes
    windows = [Window(change.start, change.end) for change in changes]
    schedule = Schedule(windows, table.notation, table.utc_offset, table.has_bare_numbers)
    placed = windows_from_minute_0(schedule, path, repr(name), clock_zero, notes, last_departure)
    return [
        replace(change, start=window.start, end=window.end)
        for change, window in zip(changes, placed, strict=True)
    ]


def windows_from_minute_0(
    schedule: Schedule,
    path: Path,
    subject: str,
    clock_zero: str | None,
    notes: list[str],
    last_departure: float,
) -> list[Window]:
    """Count a file's times from the time `clock_zero`. Messages call them those of `subject`."""
    windows = schedule.windows
    if schedule.notation is Notation.MINUTES:
        if schedule.has_bare_numbers and clock_zero is not None:
            notes += _doubts_of_bare_numbers(windows, path, Zero.parse(clock_zero), last_departure)
        return windows
    if clock_zero is None:
        raise InputError(
            f"{path} has clock times; set demand.clock_zero to the one that is minute 0"
        )
    zero = Zero.parse(clock_zero)
    if schedule.notation is Notation.CLOCK:
        placed = [place_window(window, zero.minutes, last_departure) for window in windows]
        if any(start is not None and start + DAY < last_departure for start, _ in placed):
            notes.append(
                Caution(
                    f"{path.name}: the times of {subject} come round again while vehicles "
                    "still leave, and were taken for the first day only; give dates to be sure"
                )
            )
    else:
        dated = place_dated_windows(windows, zero, schedule.utc_offset, last_departure)
        if dated is None:
            raise InputError(
                f"{path}: the times of {subject} span more than a day, so minute 0 needs a date; "
                "set demand.clock_zero to one such as 2026-06-05T19:00"
            )
        placed = dated
        if zero.day is None:
            notes.append(f"{path.name}: took the date of {subject} for that of the traffic")
    # One is in UTC, and the other states no time zone.
    if {schedule.utc_offset, zero.utc_offset} == {0, None}:
        notes.append(
            Caution(
                f"{path.name}: of its times and minute 0 ({clock_zero}), only one is in UTC; "
                "both were taken to be, so state the time zone of both or of neither"
            )
        )
    return placed


def _doubts_of_bare_numbers(
    windows: list[Window], path: Path, zero: Zero, last_departure: float
) -> list[str]:
    """Warn of numbers that are odd as minutes, and that as times of day fall among the traffic."""
    for window in windows:
        numbers = np.array([time for time in window if time is not None and math.isfinite(time)])
        if not numbers.any():
            continue
        meant = as_times_of_day(numbers)
        if meant is None:
            continue
        if numbers.max() > 24:
            is_odd = numbers.max() >= max(_EARLIEST_HHMM, last_departure)
        else:
            is_brief = len(numbers) == 2 and np.ptp(numbers) <= _FEW_MINUTES
            is_odd = is_brief or (numbers % 1).any()
        as_clock = Window(
            None if window.start is None else meant[0], None if window.end is None else meant[-1]
        )
        start, end = place_window(as_clock, zero.minutes, last_departure)
        is_in_time = (start or 0.0) <= last_departure + _LONG_TRIP
        if is_odd and is_in_time and (end is None or end > 0):
            written = " to ".join(f"{number:g}" for number in numbers)
            return [
                Caution(
                    f"{path.name}: took {written} for minutes, though the traffic is timed "
                    "by the clock; write times of day as hh:mm, or add (min) to the headers"
                )
            ]
    return []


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
    reader = TableReader(notes, "network.", encoding, decimal, sheet, "changes_sheet")
    table = reader.read(Path(path), _REQUIRED, _OPTIONAL, judges_unread=False)
    table, factor = read_factors(table, notes)
    # The keys describe the network's file, so this table's own headers come first.
    if table.units.get("capacity"):
        capacity_unit = None
    if table.units.get("free_flow_time"):
        time_unit = None
    unit, per_lane = capacity_factor(table, notes, capacity_unit)
    if per_lane:
        table.refuse_unit("capacity", "a change gives the capacity of all lanes together")
    capacity = _given(table, "capacity", lambda rows, name: rows.amounts(name) * unit)
    time = _given(table, "free_flow_time", lambda rows, _: link_times(rows, notes, time_unit))
    _warn_of_tiny_capacities(table, capacity, notes)
    closed = table.flags("closed", False)
    capacity[closed] = 0.0
    factor[closed] = None
    times = with_durations(table, read_times(table, notes))
    suspicions = timed_suspicions(times, table.unread, "change", _may_alter_a_change)
    note_unread(table.path, table.unread, notes, suspicions)
    sets: dict[str, list[LinkChange]] = {}
    names = table.ids("name")
    tails = table.ids("from")
    heads = table.ids("to")
    for row, name in enumerate(names):
        if capacity[row] is None and time[row] is None and factor[row] is None:
            raise InputError(
                f"{table.where(row)}: give closed, capacity, capacity_factor or free_flow_time"
            )
        change = LinkChange(
            tails[row],
            heads[row],
            capacity=capacity[row],
            free_flow_time=time[row],
            capacity_factor=factor[row],
            start=_unless_blank(times.start[row]),
            end=_unless_blank(times.end[row]),
        )
        is_overnight = times.notation is Notation.CLOCK and times.end[row] < times.start[row]
        # An end past midnight is before its start until the window is placed.
        fault = fault_of(replace(change, end=None) if is_overnight else change)
        if fault:
            raise InputError(f"{table.where(row)}: {fault}")
        sets.setdefault(name, []).append(change)
    warn_of_twins(table, sets, "sets of changes", notes)
    return ChangeSets(
        sets=sets,
        notation=times.notation,
        utc_offset=times.utc_offset,
        has_bare_numbers=has_bare_numbers(table, times),
        notes=logged(table.path, notes),
    )


def _unless_blank(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _given(table: Table, name: str, read: Any) -> Any:
    """A column's values, with None for its blanks."""
    values = np.full(len(table), None)
    given = ~table.blank(name)
    values[given] = read(table.rows(given), name)
    return values


def read_factors(table: Table, notes: list[str]) -> tuple[Table, Any]:
    """Read the factors on capacity, and return the table with 50% taken out of its capacities."""
    capacities = list(table.text("capacity"))
    factors = list(table.text("capacity_factor"))
    has_sign = np.zeros(len(table), bool)
    for row in range(len(table)):
        if capacities[row].endswith(("%", "％")) and Table.is_blank(factors[row]):
            factors[row] = capacities[row]
            capacities[row] = ""
        if factors[row].endswith(("%", "％")):
            if factors[row].startswith(("+", "-", "−")):
                raise InputError(
                    f"{table.where(row)}: write {factors[row]!r} as the share of the capacity "
                    "that the link then has, such as 70% or 130%"
                )
            factors[row] = factors[row][:-1].strip() or factors[row]
            has_sign[row] = True
    table = replace(table, cells=table.cells | {"capacity": capacities, "capacity_factor": factors})
    values = _given(table, "capacity_factor", Table.amounts)
    is_bare = ~table.blank("capacity_factor") & ~has_sign
    largest = values[is_bare].max(initial=0)
    title = table.title("capacity_factor")
    in_per_cent = has_sign
    if table.units.get("capacity_factor") != PER_CENT:
        if largest >= _LARGEST_FACTOR:
            notes.append(
                Caution(
                    f"{table.path.name}: {title} multiplies a capacity by {largest:g}; "
                    f"if that is per cent, write {largest:g}% or add (%) to the header"
                )
            )
    elif 0 < largest <= 2:
        # A spreadsheet that shows 50% holds 0.5.
        notes.append(
            Caution(
                f"{table.path.name}: took {largest:g} under {title!r} for "
                f"{100 * largest:g}%; take the per cent out of the header, or write it in each cell"
            )
        )
    else:
        in_per_cent = has_sign | is_bare
    values[in_per_cent] /= 100
    return table, values


def _warn_of_tiny_capacities(table: Table, capacity: Any, notes: list[str]) -> None:
    for row, value in enumerate(capacity):
        if value and value <= _SMALLEST_CAPACITY:
            notes.append(
                Caution(
                    f"{table.where(row)}: the capacity is only {60 * value:g} veh/h; "
                    "a share of the usual capacity belongs in the column capacity_factor"
                )
            )
            return


def with_durations(table: Table, times: Times) -> Times:
    """Give an end to each row that has a duration."""
    given = ~table.blank("duration")
    if not given.any():
        return times
    is_amiss = given & (np.isnan(times.start) | ~np.isnan(times.end))
    if is_amiss.any():
        where = table.where(int(is_amiss.argmax()))
        raise InputError(f"{where}: a duration needs a start, and no end")
    rows = table.rows(given)
    if rows.is_clock("duration"):
        lengths: Floats = rows.clock("duration")
    else:
        lengths = rows.minutes("duration", allow_inf=True)
    end = times.end.copy()
    end[given] = times.start[given] + lengths
    return times._replace(end=end)


def timed_suspicions(
    times: Times, unread: Unread, row_name: str, may_alter_a_row: Suspicion
) -> tuple[Suspicion, ...]:
    """What to suspect of the unread columns of a table whose rows may have a start and an end."""
    return (
        times_are_lost("only start, end and duration are read, so rename it or remove it"),
        _may_be_the_end(times, row_name),
        may_alter_a_row,
        _may_be_a_window(times, unread, row_name),
    )


def _may_be_the_end(times: Times, row_name: str) -> Suspicion:
    """Suspect a column of numbers, where changes start and none ever ends."""

    def suspect(header: str, values: Sequence[str]) -> str | None:
        if np.isnan(times.start).all() or not np.isnan(times.end).all():
            return None
        if _could_hold_minutes(header, values):
            return f"so no {row_name} ever ends; if it says when, name it end or duration"
        return None

    return suspect


def _may_be_a_window(times: Times, unread: Unread, row_name: str) -> Suspicion:
    """Suspect two or more columns of whole numbers, where no change has a start or an end.

    Their headers may be in any language. Coordinates and lengths are seldom whole numbers.
    """
    is_timed = not (np.isnan(times.start).all() and np.isnan(times.end).all())
    candidates = [
        header
        for header, values in unread.items()
        if _could_hold_minutes(header, values) and all(value.isdecimal() for value in values)
    ]

    def suspect(header: str, _values: Sequence[str]) -> str | None:
        if is_timed or len(candidates) < 2 or header not in candidates:
            return None
        return f"so every {row_name} holds at all times; if they say when, name them start and end"

    return suspect


def _could_hold_minutes(header: str, values: Sequence[str]) -> bool:
    is_label = _LABEL.search(words_of(header))
    return bool(values) and not is_label and all(map(Table.is_number, values))


def _may_alter_a_change(header: str, values: Sequence[str]) -> str | None:
    telling = [value for value in values if not _ONE_DIRECTION.fullmatch(value.casefold())]
    is_named = _ALTERS_A_CHANGE.search(words_of(header)) or PER_CENT in header
    if telling and (is_named or all(value.endswith(PER_CENT) for value in telling)):
        return (
            "which seems to bear on the changes; a row changes one direction, by closed, "
            "capacity, capacity_factor or free_flow_time"
        )
    return None
