"""Numbers and clock times as people type them."""

import re
import unicodedata
from collections.abc import Iterable

# With thousands set apart, as 1,234,567.8. The groups are the separator and the decimal mark.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
# Without, as 1234,5 or .5e3. One of the two groups is the decimal mark.
_PLAIN = re.compile(r"[+-]?(?:(?:\d+([.,])?\d*|([.,])\d+)(?:e[+-]?\d+)?|inf(?:inity)?)")
# 1,234 and 1.234, which may have decimals or thousands.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?")

# Other ways to write hh:mm, which cannot be taken for a number: 19h10, 19.10 Uhr, 7.10 pm, 7 pm.
_OTHER_CLOCKS = (
    (re.compile(r"^(\d\d?) ?[h時] ?(\d\d)分?$"), r"\1:\2"),
    (re.compile(r"^(\d\d?)[.:](\d\d) ?uhr$"), r"\1:\2"),
    (re.compile(r"^(\d\d?)\.(\d\d)(?= ?[ap]\.?m)"), r"\1:\2"),
    (re.compile(r"^(\d\d?)(?= ?[ap]\.?m)"), r"\1:00"),
)

MARKS = {"point": ".", "comma": ","}
_OTHER_MARK = {".": ",", ",": "."}


class AmbiguousNumberError(ValueError):
    """A number such as 1,234, in a file that does not show its decimal mark."""


def _clean(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold().replace("−", "-")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells leave no doubt about."""
    marks = set()
    for cell in map(_clean, cells):
        if _EITHER.fullmatch(cell):
            continue
        grouped = _GROUPED.fullmatch(cell)
        if grouped:
            separator, decimal_mark = grouped.groups()
            marks.add(decimal_mark or _OTHER_MARK.get(separator))
            continue
        plain = _PLAIN.fullmatch(cell)
        if plain:
            marks.add(plain[1] or plain[2])
    return {mark for mark in marks if mark}


def parse_number(text: str, mark: str | None) -> float:
    """Read a number. The decimal `mark` is needed only to tell 1,234 from 1.234."""
    cell = _clean(text)
    if _EITHER.fullmatch(cell):
        if mark is None:
            raise AmbiguousNumberError(text)
        cell = cell.replace(_OTHER_MARK[mark], "")
    elif grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    elif not _PLAIN.fullmatch(cell):
        raise ValueError(text)
    return float(cell.replace(",", "."))


def parse_clock(text: str) -> float:
    """Read hh:mm or hh:mm:ss, with or without AM or PM, as minutes."""
    cell = _clean(text)
    for pattern, with_colon in _OTHER_CLOCKS:
        cell = pattern.sub(with_colon, cell)
    clock = _CLOCK.fullmatch(cell)
    if not clock:
        raise ValueError(text)
    hours = int(clock[1])
    minutes = int(clock[2])
    seconds = float((clock[3] or "0").replace(",", "."))
    half_of_day = clock[4]
    if half_of_day:
        hours %= 12
    if half_of_day == "p":
        hours += 12
    return 60 * hours + minutes + seconds / 60
