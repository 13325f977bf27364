"""The columns start and end: minutes, times of day, or dates and times."""

import enum
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.notes import Caution
from due_core.readers.dates import DAY, Moment, parse_moment, readings
from due_core.readers.table import Table

_ENDS = ("start", "end")

# What no plain number has: 19:10, 19h10, 7 pm, 19.10 Uhr, or the two separators of a date.
_SIGN_OF_A_CLOCK = re.compile(r"[:：時年]|\dh ?\d|\d ?([ap]\.?m|uhr)|\d[-/ ]\w+[-/ ,]+\d", re.I)
_DOTTED_DATE = re.compile(r"\d+\.\d\d?\.\d+")
_HALF_OF_THE_DAY = re.compile(r"\d\s?[ap]\.?m", re.I)
_DATE_FORMAT = re.compile(r"date|iso|yy", re.I)

# An end that is less than this before its start is rather a slip than a time on the next day.
_SLIP = 60.0
_LONGEST_NIGHT = 18 * 60.0


class Notation(enum.Enum):
    """How a table writes its times, and so what they count from."""

    MINUTES = "minutes"  # since minute 0
    CLOCK = "hh:mm"  # since midnight
    DATES = "dates"  # since 1970


class Times(NamedTuple):
    """Each row's start and end in minutes, with NaN for a blank.

    With `Notation.CLOCK`, an end before its start is on the next day.
    """

    start: Floats
    end: Floats
    notation: Notation
    utc_offset: float | None = None


def read_times(table: Table, notes: list[str]) -> Times:
    """Read the columns start and end, with any columns of dates that go with them."""
    table = _with_dates(_with_colons(table), notes)
    if not any(_has_clock_times(table, name) for name in _ENDS):
        return Times(_minutes(table, "start"), _minutes(table, "end"), Notation.MINUTES)
    if any(_is_mm_ss(table.units.get(name)) for name in _ENDS):
        return Times(_elapsed(table, "start"), _elapsed(table, "end"), Notation.MINUTES)
    for name in _ENDS:
        if not _DATE_FORMAT.search(table.units.get(name) or ""):
            table.clock_format(name)
    starts, ends = _moments(table, notes)
    _warn_of_missing_pm(table, starts, ends, notes)
    if any(moment and moment.day is not None for moment in (*starts, *ends)):
        return _dated(table, starts, ends, notes)
    start = np.array([moment.minutes if moment else np.nan for moment in starts])
    end = np.array([moment.minutes if moment else np.nan for moment in ends])
    for row in np.flatnonzero(end < start).tolist():
        _check_overnight(table, row, start[row], end[row], notes)
    return Times(start, end, Notation.CLOCK)


def has_bare_numbers(table: Table, times: Times) -> bool:
    """Whether the times were taken for minutes only because nothing says otherwise."""
    is_stated = any(table.units.get(name) for name in _ENDS)
    return times.notation is Notation.MINUTES and not is_stated


def _has_clock_times(table: Table, name: str) -> bool:
    cells = set(table.text(name))
    return any(_SIGN_OF_A_CLOCK.search(cell) or _DOTTED_DATE.match(cell) for cell in cells)


def _is_mm_ss(unit: str | None) -> bool:
    return unit is not None and unit.casefold().startswith("m") and not _DATE_FORMAT.search(unit)


def _minutes(table: Table, name: str) -> Floats:
    values = np.full(len(table), np.nan)
    given = ~table.blank(name)
    values[given] = table.rows(given).minutes(name, allow_inf=name == "end")
    return values


def _elapsed(table: Table, name: str) -> Floats:
    values = np.full(len(table), np.nan)
    given = ~table.blank(name)
    values[given] = table.rows(given).clock(name)
    return values


def _with_colons(table: Table) -> Table:
    """Rewrite 1910 and 19.10 as 19:10, under a header that says hhmm or hh.mm."""
    cells = dict(table.cells)
    units = dict(table.units)
    for name in _ENDS:
        form = (units.get(name) or "").casefold()
        if form == "hhmm":
            cells[name] = [re.sub(r"^\d{1,4}$", _split_hhmm, cell) for cell in cells[name]]
            units[name] = "hh:mm"
        elif form in ("hh.mm", "h.mm", "hh,mm"):
            pattern = r"^(\d{1,2})(?:[.,](\d\d?))?$"
            cells[name] = [re.sub(pattern, _split_at_mark, cell) for cell in cells[name]]
            units[name] = "hh:mm"
    return replace(table, cells=cells, units=units)


def _split_hhmm(digits: re.Match[str]) -> str:
    hours, minutes = divmod(int(digits[0]), 100)
    return f"{hours}:{minutes:02}"


def _split_at_mark(number: re.Match[str]) -> str:
    # A spreadsheet saves 19.10 as 19.1.
    return f"{number[1]}:{number[2] or '':0<2}"


def _with_dates(table: Table, notes: list[str]) -> Table:
    """Put each date that has a column of its own before the time that it belongs to."""
    columns = [name for name in ("date", "start_date", "end_date") if not table.blank(name).all()]
    if not columns:
        return table
    has_times = any(not table.blank(name).all() for name in _ENDS)
    takes_dates = any(_has_clock_times(table, name) for name in _ENDS) or not has_times
    usable = {}
    for name in columns:
        dates = _filled(table, name)
        is_dates = all(readings(date) for date in set(dates) - {""})
        # Without any times, a bare "date" may as well be the day on which the row was typed.
        if takes_dates and is_dates and (has_times or name != "date"):
            usable[name] = dates
        else:
            notes.append(
                Caution(
                    f"{table.path.name}: did not read {table.title(name)}; a date such as "
                    "2026-06-05 is read only with a start or an end in hh:mm"
                )
            )
    blanks = [""] * len(table)
    cells = dict(table.cells)
    units = dict(table.units)
    headers = dict(table.headers)
    for name in _ENDS:
        dates = usable.get(f"{name}_date", blanks)
        shared = usable.get("date", usable.get("start_date", blanks))
        cells[name] = []
        for row, time in enumerate(_filled(table, name)):
            # An end goes with its start's date, or with the next if it is past midnight.
            follows_start = name == "end" and cells["start"][row]
            date = dates[row]
            if not date and time and not follows_start:
                date = shared[row]
            cells[name].append(_joined(date, time))
        for column in usable.keys() & {"date", f"{name}_date"}:
            headers.setdefault(name, table.title(column))
            if _DATE_FORMAT.search(units.get(column) or ""):
                units[name] = units[column]
    return replace(table, cells=cells, units=units, headers=headers)


def _filled(table: Table, name: str) -> list[str]:
    """A column's cells, with every mark for a blank made empty."""
    return np.where(table.blank(name), "", table.text(name)).tolist()


def _joined(date: str, time: str) -> str:
    if not time:
        return date
    if not date or any(moment.day is not None for moment in readings(time)):
        return time
    return f"{re.sub(r'[ T]0?0:00(:00)?$', '', date)} {time}"


def _moments(table: Table, notes: list[str]) -> tuple[list[Moment | None], list[Moment | None]]:
    """Read each cell of start and of end."""
    columns = {name: _filled(table, name) for name in _ENDS}
    meanings: dict[str, set[Moment]] = {}
    for name, cells in columns.items():
        for cell in dict.fromkeys(filter(None, cells)):
            meanings[cell] = readings(cell)
            if not meanings[cell]:
                raise InputError(
                    f"{table.where(cells.index(cell))}: {table.title(name)} is {cell!r}; write all "
                    "times as hh:mm, or all as 2026-06-05 19:00, or all as minutes"
                )
    options = []
    for day_first in _orders(table):
        option = _read_all(meanings, day_first)
        if option:
            options.append(option)
    if not options:
        raise InputError(
            f"{table.path}: the dates do not all have the day and the month in the same order, "
            "or in the header's; write them as 2026-06-05"
        )
    moments = options[0]
    if moments != options[-1]:
        doubtful = next(cell for cell in meanings if len(meanings[cell]) > 1)
        days = {moment.day for moment in moments.values()} - {None}
        if len(days) > 1 or any(moment.minutes is None for moment in moments.values()):
            raise InputError(
                f"{table.path}: {doubtful!r} could have the day or the month first; write dates "
                "as 2026-06-05, or add (dd/mm/yyyy) or (mm/dd/yyyy) to the header"
            )
        notes.append(
            Caution(
                f"{table.path.name}: read only the times of day, since {doubtful!r} could "
                "have the day or the month first; add (dd/mm/yyyy) or (mm/dd/yyyy) to the header"
            )
        )
        moments = {cell: Moment(None, moment.minutes) for cell, moment in moments.items()}
    starts = [moments.get(cell) for cell in columns["start"]]
    ends = [moments.get(cell) for cell in columns["end"]]
    return starts, ends


def _orders(table: Table) -> tuple[bool, ...]:
    """Whether the day may come before the month, as far as the headers say."""
    stated = " ".join(table.units.get(name) or "" for name in _ENDS).casefold()
    if re.search(r"d[-/.]m+[-/.]y", stated):
        return (True,)
    if re.search(r"m[-/.]d+[-/.]y", stated):
        return (False,)
    return (True, False)


def _read_all(cells: dict[str, set[Moment]], day_first: bool) -> dict[str, Moment] | None:
    try:
        return {cell: parse_moment(cell, day_first) for cell in cells}
    except ValueError:
        return None


def _dated(
    table: Table, starts: list[Moment | None], ends: list[Moment | None], notes: list[str]
) -> Times:
    """Count dates and times from 1970, in the time zone of the first that states one."""
    offsets = [moment.utc_offset for moment in (*starts, *ends) if moment]
    utc_offset = next((offset for offset in offsets if offset is not None), None)

    def since_1970(moment: Moment, row: int) -> float:
        if moment.day is None:
            raise InputError(f"{table.where(row)}: give a date, as the table's other times have")
        minutes = moment.day * DAY + (moment.minutes or 0.0)
        if utc_offset is not None and moment.utc_offset is not None:
            minutes += utc_offset - moment.utc_offset
        return minutes

    start = np.full(len(table), np.nan)
    end = np.full(len(table), np.nan)
    for row, (first, last) in enumerate(zip(starts, ends, strict=True)):
        if first:
            start[row] = since_1970(first, row)
        if not last:
            continue
        if first and last.day is None and last.minutes is not None:
            length = last.minutes - (first.minutes or 0.0)
            if length < 0:
                _check_overnight(table, row, first.minutes or 0.0, last.minutes, notes)
                length += DAY
            end[row] = start[row] + length
            continue
        end[row] = since_1970(last, row)
        # A workbook gives midnight as a bare date too, so a start's time speaks for midnight.
        is_midnight = first and first.minutes is not None and end[row] > start[row]
        if last.minutes is None:
            if is_midnight:
                meaning = "the midnight that begins it"
            else:
                meaning = "the end of that day"
                end[row] += DAY
            notes.append(f"{table.path.name}: took an end that is only a date for {meaning}")
    return Times(start, end, Notation.DATES, utc_offset)


def _check_overnight(table: Table, row: int, start: float, end: float, notes: list[str]) -> None:
    """Test a window whose end is earlier on the clock than its start."""
    length = end + DAY - start
    if length > DAY - _SLIP or length <= 0:
        raise InputError(
            f"{table.where(row)}: end is not after start; if it is on the next day, give both "
            "with their dates, as 2026-06-05 19:00"
        )
    # 9:00 to 5:00 and 12:30 to 1:15 are rather by day, on a clock of twelve hours.
    is_doubtful = length > _LONGEST_NIGHT or start < 13 * 60
    is_settled = end == 0 or _HALF_OF_THE_DAY.search(table.cells["end"][row])
    if is_doubtful and not is_settled and not any("past midnight for" in note for note in notes):
        notes.append(
            Caution(
                f"{table.where(row)}: took the times to run past midnight for "
                f"{length / 60:.3g} h; write AM or PM, or give dates"
            )
        )


def _warn_of_missing_pm(
    table: Table, starts: list[Moment | None], ends: list[Moment | None], notes: list[str]
) -> None:
    """In 7:10 to 7:25 PM, the start is read as morning, and is hardly meant so."""
    for row, (first, last) in enumerate(zip(starts, ends, strict=True)):
        if not first or not last or first.minutes is None or last.minutes is None:
            continue
        start = table.cells["start"][row]
        is_evening = _HALF_OF_THE_DAY.search(table.cells["end"][row])
        if (
            is_evening
            and not _HALF_OF_THE_DAY.search(start)
            and (last.minutes - first.minutes > DAY / 2)
        ):
            notes.append(
                Caution(f"{table.where(row)}: took {start} for the morning; write AM or PM")
            )
            return
