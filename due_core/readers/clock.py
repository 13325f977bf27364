"""From times of day and dates to minutes since minute 0."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.readers.dates import DAY, readings, spell
from due_core.readers.table import Table
from due_core.readers.times import Notation, Times

_KEY = "demand.clock_zero"

# A closure without an end is taken to start across midnight only this near to minute 0.
_SAME_NIGHT = 6 * 60.0

# Minutes since 1970 are large, so that their differences have noise beyond these decimals.
_DECIMALS = 6


class Zero(NamedTuple):
    """The time that is minute 0."""

    minutes: float  # since midnight
    day: int | None
    utc_offset: float | None

    @classmethod
    def parse(cls, text: str) -> "Zero":
        """Read the value of demand.clock_zero."""
        meanings = readings(text)
        if len(meanings) != 1:
            raise InputError(f"{_KEY} must be hh:mm or yyyy-mm-ddThh:mm, not {text!r}")
        moment = meanings.pop()
        return cls(moment.minutes or 0.0, moment.day, moment.utc_offset)

    def since_1970(self, utc_offset: float | None) -> float:
        """Its minutes since 1970, on the clock of a table's time zone. It must have a day."""
        assert self.day is not None
        minutes = self.day * DAY + self.minutes
        if utc_offset is not None and self.utc_offset is not None:
            minutes += utc_offset - self.utc_offset
        return minutes


class Window(NamedTuple):
    """A start and an end, in minutes. Either may be left open."""

    start: float | None
    end: float | None


def place_window(window: Window, zero: float, last_departure: float = 0.0) -> Window:
    """Count a window of times of day from the time `zero`, moving it as a whole.

    It lies on the day on which it covers minute 0. Failing that it lies on the day of minute 0,
    unless it belongs to the night that follows.
    """
    start, end = window
    if start is None:
        if end is None:
            return window
        until = _on_its_day(end, zero)
        if until <= -DAY / 2 or until + DAY <= last_departure:
            until += DAY
        return Window(None, until)
    length = math.inf if end is None else end - start
    if length < 0:
        length += DAY
    begins = _on_its_day(start, zero)
    if start < DAY:  # 25:10 says itself which day it is on
        begins += DAY * _days_to_move(begins, length, zero, last_departure)
    if end is None or math.isinf(end):
        return Window(begins, end)
    ends = (end - zero - begins) % DAY + begins
    return Window(begins, ends + DAY * round((begins + length - ends) / DAY))


def _on_its_day(time: float, zero: float) -> float:
    """The minutes from `zero` to a time on the same day."""
    if time < DAY:
        zero %= DAY
    nearest = (time - zero + DAY / 2) % DAY - DAY / 2
    return nearest + DAY * round((time - zero - nearest) / DAY)


def _days_to_move(begins: float, length: float, zero: float, last_departure: float) -> int:
    """-1 if a window belongs to the day before minute 0, 1 if to the day after, and else 0."""
    yesterday = begins - DAY
    tomorrow = begins + DAY
    if math.isinf(length):
        if tomorrow <= max(_SAME_NIGHT, min(last_departure, DAY / 2)):
            return 1
        if zero > 0 and yesterday >= -_SAME_NIGHT and begins > last_departure:
            return -1
        return 0
    if length <= DAY and yesterday + length > 0:
        return -1
    if begins + length <= 0 and tomorrow < max(DAY / 2, last_departure):
        return 1
    return 0


def place_dated_windows(
    windows: Sequence[Window], zero: Zero, utc_offset: float | None, last_departure: float
) -> list[Window] | None:
    """Count windows of dates and times from `zero`; None if that needs the date that it lacks."""
    if zero.day is not None:
        first = zero.since_1970(utc_offset)
    else:
        times = [time for window in windows for time in window if time and math.isfinite(time)]
        earliest = min(times)
        length = max(times) - earliest
        if length > DAY:
            return None
        first = earliest - _minute_of_earliest(
            windows, earliest, length, zero.minutes, last_departure
        )

    def counted(time: float | None) -> float | None:
        return None if time is None else round(time - first, _DECIMALS)

    return [Window(counted(start), counted(end)) for start, end in windows]


def _minute_of_earliest(
    windows: Sequence[Window], earliest: float, length: float, zero: float, last_departure: float
) -> float:
    """Place windows that span at most a day as one window of times of day."""
    time = earliest % DAY
    if all(window.start is None for window in windows):
        minute = place_window(Window(None, time or DAY), zero, last_departure).end
    elif any(window.end is None for window in windows):
        minute = place_window(Window(time, None), zero, last_departure).start
    else:
        minute = place_window(Window(time, time + length), zero, last_departure).start
    assert minute is not None
    return minute


def place_departures(
    table: Table, times: Times, zero: str | None, notes: list[str]
) -> tuple[Floats, Floats, str]:
    """The minutes since the time `zero`, by default the earliest start; and that time."""
    if times.notation is Notation.DATES:
        first = _first_minute(times, zero)
        zero = spell(first, times.utc_offset)
        start = np.round(times.start - first, _DECIMALS)
        end = np.round(times.end - first, _DECIMALS)
        is_early = start < 0
    else:
        zero = zero or _earliest_time_of_day(table, times)
        first = Zero.parse(zero).minutes
        # An earlier time is on the next day, if that is the nearer reading.
        is_next_day = times.start < first
        is_early = is_next_day & (first - times.start < DAY / 2)
        days = is_next_day.astype(int)
        start = times.start + DAY * days - first
        end = times.end + DAY * np.where(times.end < times.start, days + 1, days) - first
    if is_early.any():
        raise InputError(f"{table.where(int(is_early.argmax()))}: start is before {_KEY}={zero}")
    notes.append(f"{zero} is minute 0 ({_KEY})")
    return start, end, zero


def _first_minute(times: Times, text: str | None) -> float:
    """Minute 0 of departures with dates. A time without a date is the one nearest to the first."""
    earliest = float(times.start.min())
    if text is None:
        return earliest
    zero = Zero.parse(text)
    if zero.day is not None:
        return zero.since_1970(times.utc_offset)
    same_day = earliest // DAY * DAY + zero.minutes
    if same_day - earliest >= DAY / 2:
        return same_day - DAY
    return same_day


def _earliest_time_of_day(table: Table, times: Times) -> str:
    is_late = (times.start - times.start.min() > DAY / 2) | (times.start - times.end > DAY / 2)
    if is_late.any():
        raise InputError(
            f"{table.where(int(is_late.argmax()))}: the times may run past midnight; "
            f"set {_KEY} to the time that is minute 0"
        )
    written = table.cells["start"][int(times.start.argmin())]
    if [moment.day for moment in readings(written)] == [None]:
        return written
    minutes, seconds = divmod(round(60 * times.start.min(), 3), 60)
    hours_and_minutes = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}"
    return f"{hours_and_minutes}:{seconds:06.3f}" if seconds else hours_and_minutes


def as_times_of_day(numbers: Floats) -> Floats | None:
    """What bare numbers mean if they are times of day; None if they cannot be.

    They may be a spreadsheet's fractions of a day, or be typed as 19.10 or as 1910.
    """
    if numbers.max() <= 1:
        return numbers * DAY
    if numbers.max() <= 24:
        hours, hundredths = np.divmod(np.round(100 * numbers), 100)
        return 60 * hours + hundredths if (hundredths < 60).all() else 60 * numbers
    hours, minutes = np.divmod(numbers, 100)
    is_hhmm = (numbers % 1 == 0) & (hours >= 1) & (hours <= 24) & (minutes < 60)
    return 60 * hours + minutes if is_hhmm.all() else None
