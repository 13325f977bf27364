"""Columns that are not read, and whether they look as if they should have been."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from due_core.model.columns import split_header
from due_core.model.ids import listing, spelling
from due_core.notes import Caution
from due_core.readers.dates import readings
from due_core.readers.table import Table
from due_core.readers.ways import CARS, NOT_CARS

# The distinct values of each column that is not read, by its header.
Unread = Mapping[str, Sequence[str]]

# A further test of a column's header and values. It says what is amiss, or returns None.
Suspicion = Callable[[str, Sequence[str]], str | None]

# Columns that would change the result, if they were read.
_WEIGHTY = re.compile(
    r"(is)?(closed|open|active|enabled|disabled|blocked)|access|pc[eu]|occupancy"
    r"|(vehicle|agent)(type|class)|(time)?period|timeofday|duration|(start|end|departure)time"
    r"|factor|weight"
)
_MODE = re.compile(r"(travel|transport|trip)?modes?(id|code|type|name)?|(veh|user)(type|class)")

# Records of when a row was made or checked, which say nothing of the traffic.
_BOOKKEEPING = re.compile(
    r"creat|updat|modif|edit|changed|checked|survey|version|export|built|entered|added|approved"
)
_WORDS_OF_TIME = re.compile(
    r"\b(start|starts|begin|begins|end|ends|finish|stop|until|till|since|time|when|date|day"
    r"|weekday|hour|minute|minutes|depart|departure|reopen\w*|t[012])\b"
)
_TRAVEL_TIME = re.compile(r"\b(travel|trip|drive|driving|journey|flow|ff|skim|of) time\b")
_WORDS_OF_PLACE = re.compile(r"\b(orig\w*|from|source|home|node|zone|taz|centroid|o)\b")
_WORDS_OF_COUNTING = re.compile(
    r"(row|record|group|trip|line|demand)?(id|no|nr|number|index)?|unnamed\d*|[of]id|objectid"
    r"|persons?|people|population|households?|passengers|year|priority|rank|order|wave|phase|stage"
)
_BETWEEN_TIMES = re.compile(r"\s*(?:[–—~;]|\s-\s|(?<=\d)-(?=\d\d?:)|\b(?:from|to|until)\b)\s*")
_PERIOD_CODE = re.compile(r"([01]\d|2[0-4])[0-5]\d[-_]([01]\d|2[0-4])[0-5]\d")
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?")
_OTHER_MODES = {"walking", "cycling", "pt", "metro", "coach", "truck", "hgv", "lorry", "freight"}
_MODES = CARS | NOT_CARS | _OTHER_MODES | {"taxi", "motorcycle", "van"}

_MOST_JUDGED = 50  # values of one column


def note_unread(
    path: Path, unread: Unread, notes: list[str], suspicions: Sequence[Suspicion] = ()
) -> None:
    """Warn of the columns whose name or content suggests that they matter, and list the rest."""
    doubts: dict[str, list[str]] = {}
    harmless = []
    for header, values in unread.items():
        tests = (*suspicions, _holds_times, _holds_modes, _has_a_weighty_name)
        doubt = next(filter(None, (test(header, values) for test in tests)), None)
        if doubt:
            doubts.setdefault(doubt, []).append(header)
        else:
            harmless.append(header)
    for doubt, headers in doubts.items():
        notes.append(Caution(f"{path.name}: did not read {listing(headers)}, {doubt}"))
    if harmless:
        notes.append(f"{path.name}: did not read the columns {listing(harmless, 30)}")


def words_of(header: str) -> str:
    """A header in lower case, with spaces between its words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return re.sub(r"[\W_]+", " ", spaced).casefold().strip()


def times_are_lost(advice: str) -> Suspicion:
    """Suspect a column whose name or values speak of time, in a table where time matters."""

    def suspect(header: str, values: Sequence[str]) -> str | None:
        words = words_of(header)
        if _BOOKKEEPING.search(words) or _TRAVEL_TIME.search(words):
            return None
        has_digits = any(character.isdigit() for value in values for character in value)
        if _mostly(values, _is_time) or (has_digits and _WORDS_OF_TIME.search(words)):
            return f"which seems to hold times; {advice}"
        return None

    return suspect


def nodes_are_lost(node_ids: Callable[[], Collection[str]], has_origins: bool) -> Suspicion:
    """Suspect a column of a demand table that names nodes, or seems to name the origins."""

    def suspect(header: str, values: Sequence[str]) -> str | None:
        if not values:
            return None
        words = words_of(header)
        is_numeric = all(Table.is_number(value) for value in values)
        known = node_ids()
        holds_nodes = 2 * sum(spelling(value) in known for value in values) > len(values)
        if has_origins:
            # Beside the origins, a node's name is a label, and a number may be anything.
            if holds_nodes and re.search(r"\b(via|through|stop|waypoint|exit)\b", words):
                return "which holds node ids; vehicles choose their own routes"
            return None
        if is_numeric and _WORDS_OF_COUNTING.fullmatch(split_header(header)[0]):
            return None
        if holds_nodes or (not known and _WORDS_OF_PLACE.search(words)):
            return "which seems to hold node ids; if they are the origins, name the column origin"
        if re.search(r"\borig", words):
            return "so all vehicles leave from one origin; if they should not, name it origin"
        return None

    return suspect


def _mostly(values: Sequence[str], test: Callable[[str], object]) -> bool:
    judged = values[:_MOST_JUDGED]
    return bool(judged) and 2 * sum(bool(test(value)) for value in judged) >= len(judged)


def _is_time(value: str) -> bool:
    """Whether a cell is a time, a date or a day of the week, or a range of them."""
    cell = value.casefold()
    if len(cell) > 80 or Table.is_number(cell):
        return False
    if _PERIOD_CODE.fullmatch(cell) or readings(cell):
        return True
    parts = [part for part in _BETWEEN_TIMES.split(cell) if part]
    return bool(parts) and all(_WEEKDAY.fullmatch(part) or readings(part) for part in parts)


def _holds_times(header: str, values: Sequence[str]) -> str | None:
    words = words_of(header)
    # Map exports stamp each row with the time of its last edit.
    is_harmless = _BOOKKEEPING.search(words) or _TRAVEL_TIME.search(words) or "timestamp" in words
    if is_harmless or not _mostly(values, _is_time):
        return None
    return "which holds times or dates, so every row counts at all times; remove it if that is so"


def _holds_modes(header: str, values: Sequence[str]) -> str | None:
    def modes_in(value: str) -> set[str]:
        words = set(re.findall(r"\w+", value.casefold()))
        # A single letter is as likely to be a grade or a zone.
        return {word for word in words if len(word) > 1} if words <= _MODES else set()

    is_named = _MODE.fullmatch(split_header(header)[0])
    named = {mode for value in values[:_MOST_JUDGED] for mode in modes_in(value)}
    is_all_cars = all(modes_in(value) and modes_in(value) <= CARS for value in values)
    has_others = bool(named - CARS) and (is_named or _mostly(values, modes_in))
    if has_others or (is_named and len(values) > 1 and not is_all_cars):
        return (
            "which holds modes of travel, so every row counts as one for cars; remove the rows "
            "that should not, or the column"
        )
    return None


def _has_a_weighty_name(header: str, _values: Sequence[str]) -> str | None:
    if _WEIGHTY.fullmatch(split_header(header)[0].removesuffix("percent")):
        return "so every row counts in full; remove the rows that should not, or the column"
    return None
