"""Which rows of a table of links are for cars, and which way they run."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Ints
from due_core.model.ids import listing
from due_core.notes import Caution
from due_core.readers.table import Table

BY_DIRECTION = ("free_flow_time", "capacity", "lanes", "free_speed")
WAY_COLUMNS = {
    "link_id": "edge_id",
    "allowed_uses": "modes",
    "kind": "facility_type link_type_name highway",
    "directed": "",
    "oneway": "is_oneway",
    "two_way": "bidirectional both_ways",
    "direction": "dir",
    "closed": "is_closed",
    **{f"{name}_ba": f"ba_{name}" for name in BY_DIRECTION},
    "free_flow_time_ba": "travel_time_ba",
    "free_speed_ba": "speed_ba",
}

CARS = {"all", "auto", "car", "cars", "c", "drive", "vehicle", "motor"}
CARS |= {"sov", "hov", "hov2", "hov3"}
NOT_CARS = {"walk", "bike", "ped", "pedestrian", "bicycle", "foot", "bus", "rail", "railway"}
NOT_CARS |= {"transit", "tram", "train", "subway", "ferry", "cycle", "w", "b"}
_NOT_ROADS = NOT_CARS | {"footway", "cycleway", "bikeway", "path", "steps", "sidewalk"}
_NOT_ROADS |= {"crosswalk", "light_rail", "busway", "bridleway", "aeroway"}

# Which way a row's traffic runs, compared with the order of its two nodes.
_FORWARD = 1
_BACKWARD = -1
_BOTH_WAYS = 0

_YES = ("1", "true", "t", "yes", "y", "x")
_NO = ("0", "false", "f", "no", "n")

# By column, what each value means. The first of these columns that a table has decides.
_DIRECTIONS = {
    "directed": dict.fromkeys(_YES, _FORWARD) | dict.fromkeys(_NO, _BOTH_WAYS),
    "oneway": {
        **dict.fromkeys((*_YES, "ft"), _FORWARD),
        **dict.fromkeys(("-1", "tf"), _BACKWARD),
        **dict.fromkeys((*_NO, "b"), _BOTH_WAYS),
    },
    "two_way": dict.fromkeys(_YES, _BOTH_WAYS) | dict.fromkeys(_NO, _FORWARD),
    "direction": {
        **dict.fromkeys(("1", "ab", "forward"), _FORWARD),
        **dict.fromkeys(("-1", "ba", "reverse"), _BACKWARD),
        **dict.fromkeys(("0", "both"), _BOTH_WAYS),
    },
}
DIRECTION_COLUMNS = tuple(_DIRECTIONS)
_COMPASS = re.compile(r"[nsew]{1,2}b?|(north|south|east|west|in|out)+(bound)?")


def for_cars(links: Table, notes: list[str], meanings: Mapping[str, set[str]]) -> Table:
    """Leave out the links that cars may not use. `meanings` spells out letters and groups."""
    keep = np.ones(len(links), bool)
    doubtful: set[str] = set()
    if links.cells.keys() & {"allowed_uses", "kind"}:
        pairs = list(zip(links.text("allowed_uses"), links.text("kind"), strict=True))
        verdict = {pair: is_for_cars(*pair, meanings, doubtful) for pair in set(pairs)}
        keep = np.array([verdict[pair] for pair in pairs])
    if doubtful:
        notes.append(
            Caution(
                f"{links.path.name}: took the uses {listing(sorted(doubtful))} for cars; "
                f"if they are not, remove those rows"
            )
        )
    if not keep.all():
        notes.append(
            f"left out {int((~keep).sum()):,} links that are for walking, cycling or transit"
        )
    if not keep.any():
        raise InputError(f"{links.path} has no links for vehicles")
    return links.rows(keep)


def is_for_cars(cell: str, kind: str, meanings: Mapping[str, set[str]], doubtful: set[str]) -> bool:
    """Judge a link by its allowed uses, or else by its kind.

    An unknown use keeps the link. If nothing else does, that use is added to `doubtful`.
    """
    words = set(re.findall(r"\w+", cell.casefold())) - {"nan", "null", "none"}
    if not words:
        return kind.casefold() not in _NOT_ROADS
    uses: set[str] = set()
    for word in words:
        # AequilibraE runs its letters together, as in "ct".
        parts = [word]
        is_known = word in CARS or word in NOT_CARS or word in meanings
        if not is_known and set(word) <= {*"cwbt", *meanings}:
            parts = list(word)
        for part in parts:
            uses |= meanings.get(part, {part})
    if not uses & CARS:
        doubtful |= uses - NOT_CARS
    return not uses <= NOT_CARS


def one_row_per_direction(links: Table, notes: list[str]) -> Table:
    """Turn the rows that run backwards, and add the opposite of those that run both ways.

    The column ``reversed`` then marks the rows that run against their geometry.
    """
    _note_repeats(links, notes)
    column, direction = _directions(links, notes)
    if (direction == _FORWARD).all():
        return links
    added = _rows_lacking_an_opposite(links, column, direction, notes)
    is_turned = direction == _BACKWARD
    if is_turned.any():
        notes.append(
            f"turned round {int(is_turned.sum()):,} links, as the column {links.title(column)} says"
        )
    links = links.rows(np.concatenate((np.arange(len(links)), added)))
    is_reversed = np.concatenate((is_turned, np.ones(len(added), bool)))
    reversed_rows = np.flatnonzero(is_reversed).tolist()
    cells = {"reversed": np.where(is_reversed, "1", "0").tolist()}
    opposites = {"from": "to", "to": "from"} | {name: f"{name}_ba" for name in BY_DIRECTION}
    for name, opposite in opposites.items():
        if name in links.cells and opposite in links.cells:
            cells[name] = list(links.cells[name])
            for row in reversed_rows:
                # A blank for the opposite direction means that both are alike.
                if links.cells[opposite][row]:
                    cells[name][row] = links.cells[opposite][row]
    return replace(links, cells=links.cells | cells)


def _rows_lacking_an_opposite(links: Table, column: str, direction: Ints, notes: list[str]) -> Ints:
    """The two-way rows whose opposite direction is not listed.

    Some tools list both directions of a two-way link, and still mark them as two-way.
    """
    tails = links.cells["from"]
    heads = links.cells["to"]
    link_ids = links.text("link_id")
    is_drawn = "line" in links.cells  # a layer's rows are opposites only if they have one line
    if is_drawn:
        link_ids = links.cells["line"]
    elif column == "oneway":  # tables with this column give each direction its own id
        link_ids = [""] * len(links)
    listed = set(zip(tails, heads, link_ids, strict=True))
    two_way = np.flatnonzero(direction == _BOTH_WAYS).tolist()
    lacking = [row for row in two_way if (heads[row], tails[row], link_ids[row]) not in listed]
    n_listed_twice = len(two_way) - len(lacking)
    if n_listed_twice:
        notes.append(f"{n_listed_twice:,} two-way links have their opposite in a row of its own")
    if lacking:
        notes.append(f"added the opposite direction of {len(lacking):,} undirected links")
    node_pairs = set(zip(tails, heads, strict=True))
    doubled = [
        row
        for row in lacking
        if (heads[row], tails[row]) in node_pairs and tails[row] != heads[row]
    ]
    if doubled and not is_drawn:
        notes.append(
            Caution(
                f"{links.where(doubled[0])}: {len(doubled):,} links are two-way by the column "
                f"{links.title(column)}, and have an opposite row too; both are kept"
            )
        )
    return np.array(lacking, np.int64)


def _directions(links: Table, notes: list[str]) -> tuple[str, Ints]:
    """The column that says which way the rows run, and each row's direction."""
    for column, meaning in _DIRECTIONS.items():
        if column not in links.cells:
            continue
        cells = [cell.casefold().removesuffix(".0") for cell in links.cells[column]]
        filled = np.flatnonzero(~links.blank(column)).tolist()
        unknown = [row for row in filled if cells[row] not in meaning]
        if not unknown:
            return column, np.array([meaning.get(cell, _FORWARD) for cell in cells])
        # A direction such as "northbound" only describes the link.
        if column == "direction" and all(_COMPASS.fullmatch(cells[row]) for row in unknown):
            notes.append(f"{links.path.name}: did not read the column {links.title(column)}")
            continue
        allowed = "true or false"
        if "-1" in meaning:
            allowed += ", or -1"
        row = unknown[0]
        raise InputError(
            f"{links.where(row)}: {links.title(column)} is {links.cells[column][row]!r}, "
            f"not {allowed}"
        )
    return "", np.full(len(links), _FORWARD)


def _note_repeats(links: Table, notes: list[str]) -> None:
    """Warn of a row that is there twice, which doubles its link's capacity."""
    columns = links.cells.values()
    # Only rows with equal hashes are compared, so that a large table is not held twice.
    hashes = np.fromiter(map(hash, zip(*columns, strict=True)), np.int64, len(links))
    _, kind, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    suspects = {
        row: tuple(column[row] for column in columns)
        for row in np.flatnonzero(counts[kind] > 1).tolist()
    }
    seen = Counter(suspects.values())
    repeated = [row for row, cells in suspects.items() if seen[cells] > 1]
    if repeated:
        notes.append(
            Caution(
                f"{links.where(repeated[0])}: {len(repeated):,} rows repeat each other, "
                "and count as parallel links; give them different link_id values if they are"
            )
        )
