"""The columns of users' tables, under all their usual names."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from due_core.errors import InputError

# Each column's own name, and its synonyms in order of preference.
Columns: TypeAlias = Mapping[str, str]

ENDS: Columns = {
    "from": "from_node_id from_node from_id tail tail_node init_node source a_node start_node u",
    "to": "to_node_id to_node to_id head head_node term_node target b_node end_node v",
}
LINK_COLUMNS: Columns = {
    **ENDS,
    "free_flow_time": "free_flow_travel_time fftt fft ff_time ftime travel_time time t0",
    "capacity": "cap link_capacity",
}
NODE_COLUMNS: Columns = {
    "node": "node_id id",
    "x": "x_coord longitude lon lng long easting",
    "y": "y_coord latitude lat northing",
}
DEMAND_COLUMNS: Columns = {
    "destination": "dest destination_id to to_node to_node_id node node_id",
    "start": "start_time begin from_time",
    "end": "end_time stop until to_time",
    "vehicles": "veh volume demand trips count cars",
}

_BRACKETS = re.compile(r"\s*[(\[](.*)[)\]]\s*$")
_SUFFIX = re.compile(
    r"[_ ](s|sec|seconds|min|minutes|h|hours|vph|veh(?:_per_|_|/)(?:h|hour|min))$", re.IGNORECASE
)


def split_header(cell: str) -> tuple[str, str | None]:
    """Return a header's name without case, spaces or punctuation, and the unit it states."""
    cell = unicodedata.normalize("NFKC", cell).strip()
    unit = _BRACKETS.search(cell) or _SUFFIX.search(cell)
    name = cell[: unit.start()] if unit else cell
    return re.sub(r"[\W_]", "", name.casefold()), unit.group(1) if unit else None


def match_columns(header: Iterable[str], columns: Columns) -> dict[str, list[int]]:
    """Find each column under its most preferred name. Several positions mean a duplicate."""
    names = [split_header(cell)[0] for cell in header]
    found = {}
    for column, synonyms in columns.items():
        for synonym in (column, *synonyms.split()):
            if positions := [k for k, name in enumerate(names) if name == synonym.replace("_", "")]:
                found[column] = positions
                break
    return found


def frame_columns(frame: Any, columns: Columns) -> tuple[Any, Any, Any, Any]:
    """Pick the four columns of links or of demand from a data frame."""
    header = [str(name) for name in frame.columns]
    found = match_columns(header, columns)
    for column in columns:
        if len(found.get(column, ())) != 1:
            raise InputError(f"the table needs one column {column!r}; it has {', '.join(header)}")
        name = header[found[column][0]]
        if split_header(name)[1] not in (None, "min", "minutes", "veh/min"):
            raise InputError(f"column {name!r}: a data frame must be in min and veh/min")
    return tuple(frame.iloc[:, found[column][0]].to_numpy() for column in columns)
