"""The columns of users' tables, under all their usual names."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from due_core.errors import InputError

# Each column's own name, and its synonyms in order of preference.
Columns: TypeAlias = Mapping[str, str]

ENDS: Columns = {
    "from": "from_node_id from_node from_id tail tail_node init_node source a_node "
    "start_node from_node_no fnode u",
    "to": "to_node_id to_node to_id head head_node term_node target b_node "
    "end_node to_node_no tnode v",
}
LINK_COLUMNS: Columns = {
    **ENDS,
    "free_flow_time": "free_flow_travel_time fftt fft ff_time ftime travel_time time t0 "
    "free_flow_time_ab travel_time_ab",
    "capacity": "cap link_capacity capacity_ab ab_capacity",
}
NODE_COLUMNS: Columns = {
    "node": "node_id id osmid",
    "x": "x_coord x_coordinate longitude lon lng long easting",
    "y": "y_coord y_coordinate latitude lat northing",
}
TIME_COLUMNS: Columns = {
    "start": "start_time begin from_time time_from begin_time time_start starts begins t_start "
    "t_begin t_from start_at starts_at valid_from start_datetime start_timestamp",
    "end": "end_time stop until to_time time_to stop_time finish finish_time time_end ends t_end "
    "t_stop t_to end_at ends_at till time_until valid_to valid_until end_datetime end_timestamp",
}
DATE_COLUMNS: Columns = {
    "date": "",
    "start_date": "date_from from_date begin_date date_start",
    "end_date": "date_to to_date finish_date date_end until_date",
}
DEMAND_COLUMNS: Columns = {
    "destination": "dest destination_id to to_node to_node_id node node_id d_zone_id d_zone "
    "dest_taz to_zone destination_zone dtaz d destination_node destination_node_id dest_node "
    "dest_id dest_zone d_node d_node_id to_zone_id destination_zone_id destination_taz to_taz "
    "to_id end_node end_zone to_node_no b_node tnode target",
    "start": f"{TIME_COLUMNS['start']} departure_start depart_from first_departure",
    "end": f"{TIME_COLUMNS['end']} departure_end depart_until last_departure",
    "vehicles": "veh volume demand trips count cars total flow",
}

ORIGIN_COLUMN: Columns = {
    "origin": "origin_id orig from from_node from_node_id source o o_zone_id o_zone orig_taz "
    "from_zone origin_zone otaz origin_node origin_node_id orig_node orig_id orig_zone o_node "
    "o_node_id from_zone_id origin_zone_id origin_taz from_taz from_id start_node start_zone "
    "source_node from_node_no a_node fnode"
}

PER_CENT = "%"
_PER_CENT = re.compile(r"%|(?<![a-z])(?:pct|per[ _]?cent(?:age)?)(?![a-z])", re.IGNORECASE)

# These mean the ends of a link only in pairs: to UXsim, u is a speed.
_PAIRED = {"u": "v", "v": "u", "start": "end", "end": "start"}

# A shapefile cuts every header to this length.
_SHAPEFILE_HEADER = 10

# The units that a data frame's header may state. Any other column is a time.
_FRAME_UNITS = {"capacity": ("veh/min",), "vehicles": ("veh",)}
_FRAME_TIME_UNITS = ("min", "minutes")

_BRACKETS = re.compile(r"\s*[(\[](.*)[)\]]\s*$")
_SUFFIX = re.compile(
    r"[_ ](s|secs?|seconds|mins?|minutes|h|hrs?|hours|vph|vphpl|per_lane|m|km|mi|ft|feet|miles"
    r"|met(?:er|re)s|kph|kmh|kmph|km_h|mph|mps|(?:veh|pcu)(?:_per_|_|/)(?:h|hr|hour|min))$",
    re.IGNORECASE,
)


def split_header(cell: str) -> tuple[str, str | None]:
    """Return a header's name without case, spaces or punctuation, and the unit it states.

    A name in per cent ends in "percent", so that a share is never taken for the amount itself.
    """
    cell = unicodedata.normalize("NFKC", cell).strip()
    if _PER_CENT.search(cell):
        words = _PER_CENT.sub("", _BRACKETS.sub("", cell))
        words = re.sub(r"[ _]in[ _]*$", "", words)
        return _bare_name(words) + "percent", PER_CENT
    unit = _BRACKETS.search(cell) or _SUFFIX.search(cell)
    if unit is None:
        return _bare_name(cell), None
    return _bare_name(cell[: unit.start()]), unit.group(1)


def _bare_name(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def match_columns(header: Iterable[str], columns: Columns) -> dict[str, list[int]]:
    """Find each column under its most preferred name. Several positions mean a duplicate."""
    cells = [cell.strip().casefold() for cell in header]
    names = [split_header(cell)[0] for cell in cells]
    matched: dict[str, list[int]] = {}
    taken: set[int] = set()
    # Whole names are matched first, and only then names as a shapefile cuts them.
    for is_cut in (False, True):
        for column, synonyms in columns.items():
            if column in matched:
                continue
            for synonym in (column, *synonyms.split()):
                if column in ENDS and synonym in _PAIRED and _PAIRED[synonym] not in names:
                    continue
                if is_cut:
                    positions = _free_positions(cells, synonym[:_SHAPEFILE_HEADER], taken)
                else:
                    positions = _free_positions(names, synonym.replace("_", ""), taken)
                if positions:
                    matched[column] = positions
                    taken.update(positions)
                    break
    return matched


def _free_positions(names: list[str], wanted: str, taken: set[int]) -> list[int]:
    """Where a name stands in a header, but for the positions that other columns have taken."""
    return [k for k, name in enumerate(names) if name == wanted and k not in taken]


def frame_columns(frame: Any, columns: Columns) -> tuple[Any, Any, Any, Any]:
    """Pick the four columns of links or of demand from a data frame."""
    header = [str(name) for name in frame.columns]
    positions = match_columns(header, columns)
    for column in columns:
        if len(positions.get(column, ())) != 1:
            raise InputError(f"the table needs one column {column!r}; it has {', '.join(header)}")
        name = header[positions[column][0]]
        _, unit = split_header(name)
        if unit is not None and unit not in _FRAME_UNITS.get(column, _FRAME_TIME_UNITS):
            raise InputError(f"column {name!r}: a data frame must be in min and veh/min")
    return tuple(frame.iloc[:, positions[column][0]].to_numpy() for column in columns)
