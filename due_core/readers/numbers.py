"""Numbers and clock times as people type them."""

import re
import unicodedata
from collections.abc import Iterable

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+([.,])?\d*|([.,])\d+)(?:e[+-]?\d+)?|inf(?:inity)?)")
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
        if grouped := _GROUPED.fullmatch(cell):
            marks.add(grouped[2] or {".": ",", ",": "."}.get(grouped[1]))
        elif plain := _PLAIN.fullmatch(cell):
            marks.add(plain[1] or plain[2])
    return {mark for mark in marks if mark}


def parse_number(text: str, mark: str | None) -> float:
    """Read a number. The decimal `mark` is needed only to tell 1,234 from 1.234."""
    cell = _clean(text)
    if _EITHER.fullmatch(cell):
        if mark is None:
            raise AmbiguousNumberError(text)
        cell = cell.replace("," if mark == "." else ".", "")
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
    if clock[4]:
        hours = hours % 12 + (12 if clock[4] == "p" else 0)
    return 60 * hours + int(clock[2]) + float((clock[3] or "0").replace(",", ".")) / 60
