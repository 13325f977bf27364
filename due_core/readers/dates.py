"""Dates and times of day, as people and programs write them."""

import contextlib
import datetime
import functools
import re
import unicodedata
from typing import NamedTuple

from due_core.readers.numbers import parse_clock

DAY = 24 * 60.0

_EPOCH = datetime.date(1970, 1, 1)

# Spreadsheets, databases and pandas put one of these before a time that has no date.
_NO_DATES = {
    datetime.date(1899, 12, 30),
    datetime.date(1899, 12, 31),
    datetime.date(1900, 1, 1),
    datetime.date(1904, 1, 1),
    _EPOCH,
}

_DATE_THEN_TIME = re.compile(
    r"(?P<date>.*?\d日?)(?:,? +(?:at )?|t|(?<=日))(?P<time>\d{1,2}(?:[:h時]|[.,]\d\d| ?[ap]\.?m).*)"
)
_ZONE = re.compile(r" ?(?:z|utc|gmt|(?P<sign>[+-])(?P<hours>0\d|1[0-4]):?(?P<minutes>00|30|45)?)$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")

_PLAIN_FORMATS = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y年%m月%d日", "%d.%m.%Y", "%d.%m.%y")
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d-%b-%Y", "%d-%b-%y")
_DAY_FIRST = ("%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y")
_MONTH_FIRST = ("%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y")


class Moment(NamedTuple):
    """What a cell says of a time. A part that it leaves out is None."""

    day: int | None  # days since 1970
    minutes: float | None  # since midnight
    utc_offset: float | None = None  # minutes


def parse_moment(text: str, day_first: bool) -> Moment:
    """Read a time of day, a date, or both. `day_first` tells 5/6/2026 from 6/5/2026."""
    cell = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    with contextlib.suppress(ValueError):
        return Moment(day=None, minutes=parse_clock(cell))
    parts = _DATE_THEN_TIME.fullmatch(cell)
    if parts is None:
        return Moment(day=(_parse_date(cell, day_first) - _EPOCH).days, minutes=None)
    date = _parse_date(parts["date"], day_first)
    time, utc_offset = _without_zone(parts["time"])
    minutes = parse_clock(re.sub(r"^(\d+)\.(\d\d)$", r"\1:\2", time))
    if date in _NO_DATES:
        return Moment(day=None, minutes=minutes)
    return Moment(day=(date - _EPOCH).days, minutes=minutes, utc_offset=utc_offset)


def readings(text: str) -> set[Moment]:
    """All that a cell may mean: nothing if it is no time, and two things if it is 5/6/2026."""
    moments = set()
    for day_first in (True, False):
        with contextlib.suppress(ValueError):
            moments.add(parse_moment(text, day_first))
    return moments


def spell(minutes_since_1970: float, utc_offset: float | None) -> str:
    """Write a date and a time as `parse_moment` reads them."""
    zone = None
    if utc_offset is not None:
        zone = datetime.timezone(datetime.timedelta(minutes=utc_offset))
    midnight = datetime.datetime.combine(_EPOCH, datetime.time(), zone)
    moment = midnight + datetime.timedelta(seconds=round(60 * minutes_since_1970, 3))
    if moment.second or moment.microsecond:
        return moment.isoformat(" ")
    return moment.isoformat(" ", "minutes")


def _without_zone(time: str) -> tuple[str, float | None]:
    """Split 19:00+02:00 into the time and its minutes ahead of UTC."""
    zone = _ZONE.search(time)
    if zone is None:
        return time, None
    offset = 60.0 * int(zone["hours"] or 0) + int(zone["minutes"] or 0)
    if zone["sign"] == "-":
        offset = -offset
    return time[: zone.start()], offset


@functools.lru_cache(maxsize=1024)
def _parse_date(text: str, day_first: bool) -> datetime.date:
    date = _WEEKDAY.sub("", text).replace(",", "")
    numeric = _DAY_FIRST if day_first else _MONTH_FIRST
    for form in (*_PLAIN_FORMATS, *_NAMED_MONTHS, *numeric):
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(date, form).date()
    raise ValueError(text)
