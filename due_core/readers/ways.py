"""Which rows of a table of links are for cars, and which way they run."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from due_core.errors import InputError
from due_core.model.ids import listing
from due_core.readers.table import Table

_BY_DIRECTION = ("free_flow_time", "capacity", "lanes", "free_speed")
WAY_COLUMNS = {
    "link_id": "edge_id",
    "allowed_uses": "modes",
    "kind": "facility_type link_type_name highway",
    "directed": "",
    "oneway": "is_oneway",
    "two_way": "bidirectional both_ways",
    "direction": "dir",
    "closed": "is_closed",
    **{f"{name}_ba": f"ba_{name}" for name in _BY_DIRECTION},
    "free_flow_time_ba": "travel_time_ba",
    "free_speed_ba": "speed_ba",
}

CARS = {"all", "auto", "car", "cars", "c", "drive", "vehicle", "motor"}
CARS |= {"sov", "hov", "hov2", "hov3"}
NOT_CARS = {"walk", "bike", "ped", "pedestrian", "bicycle", "foot", "bus", "rail", "railway"}
NOT_CARS |= {"transit", "tram", "train", "subway", "ferry", "cycle", "w", "b"}
_NOT_ROADS = NOT_CARS | {"footway", "cycleway", "bikeway", "path", "steps", "sidewalk"}
_NOT_ROADS |= {"crosswalk", "light_rail", "busway", "bridleway", "aeroway"}

# By column, what each value means: 1 as written, -1 the other way round, and 0 both ways.
_YES, _NO = ("1", "true", "t", "yes", "y", "x"), ("0", "false", "f", "no", "n")
_SENSES = {
    "directed": dict.fromkeys(_YES, 1) | dict.fromkeys(_NO, 0),
    "oneway": dict.fromkeys(_YES, 1)
    | dict.fromkeys(_NO, 0)
    | {"-1": -1, "ft": 1, "tf": -1, "b": 0},
    "two_way": dict.fromkeys(_YES, 0) | dict.fromkeys(_NO, 1),
    "direction": {
        "1": 1,
        "ab": 1,
        "forward": 1,
        "-1": -1,
        "ba": -1,
        "reverse": -1,
        "0": 0,
        "both": 0,
    },
}
_COMPASS = re.compile(r"[nsew]{1,2}b?|(north|south|east|west|in|out)+(bound)?")


def for_cars(links: Table, notes: list[str], meanings: Mapping[str, set[str]]) -> Table:
    """Leave out the links that cars may not use. `meanings` spells out letters and groups."""
    keep, doubtful = np.ones(len(links), bool), set[str]()
    if links.cells.keys() & {"allowed_uses", "kind"}:
        pairs = list(zip(links.text("allowed_uses"), links.text("kind"), strict=True))
        verdict = {pair: _is_for_cars(*pair, meanings, doubtful) for pair in set(pairs)}
        keep = np.array([verdict[pair] for pair in pairs])
    if doubtful:
        notes.append(
            f"warning: {links.path.name}: took the uses {listing(sorted(doubtful))} for cars; "
            f"if they are not, remove those rows"
        )
    if not keep.all():
        notes.append(
            f"left out {int((~keep).sum()):,} links that are for walking, cycling or transit"
        )
    if not keep.any():
        raise InputError(f"{links.path} has no links for vehicles")
    return links.rows(keep)


def _is_for_cars(
    cell: str, kind: str, meanings: Mapping[str, set[str]], doubtful: set[str]
) -> bool:
    words = set(re.findall(r"\w+", cell.casefold())) - {"nan", "null", "none"}
    if not words:
        return kind.casefold() not in _NOT_ROADS
    uses: set[str] = set()
    for word in words:
        # AequilibraE runs its letters together, as in "ct".
        is_letters = word not in {*CARS, *NOT_CARS, *meanings} and set(word) <= {
            *"cwbt",
            *meanings,
        }
        for part in word if is_letters else [word]:
            uses |= meanings.get(part, {part})
    if not uses & CARS:
        doubtful |= uses - NOT_CARS
    return not uses <= NOT_CARS


def one_row_per_direction(links: Table, notes: list[str]) -> Table:
    """Turn the rows that run backwards, and add the opposite of those that run both ways.

    The column ``reversed`` then marks the rows that run against their geometry.
    """
    _note_repeats(links, notes)
    column, sense = _senses(links, notes)
    if (sense == 1).all():
        return links
    ends = list(zip(links.cells["from"], links.cells["to"], links.text("link_id"), strict=True))
    # Some tools list both directions of a two-way link, and still mark them as two-way.
    listed = {(a, b, name if column != "oneway" else "") for a, b, name in ends}
    both = np.flatnonzero(sense == 0)
    twice = np.array(
        [
            (ends[k][1], ends[k][0], ends[k][2] if column != "oneway" else "") in listed
            for k in both
        ],
        bool,
    )
    pairs, added = {(a, b) for a, b, _ in ends}, both[~twice]
    if twice.any():
        notes.append(f"{int(twice.sum()):,} two-way links have their opposite in a row of its own")
    if len(added):
        notes.append(f"added the opposite direction of {len(added):,} undirected links")
    if doubled := [k for k in added if ends[k][1::-1] in pairs and ends[k][0] != ends[k][1]]:
        notes.append(
            f"warning: {links.where(doubled[0])}: {len(doubled):,} links are two-way by the column "
            f"{links.title(column)}, and have an opposite row too; both are kept"
        )
    if turned := int((sense < 0).sum()):
        notes.append(f"turned round {turned:,} links, as the column {links.title(column)} says")
    links = links.rows(np.concatenate((np.arange(len(links)), added)))
    backward = np.concatenate((sense < 0, np.ones(len(added), bool)))
    cells = {"reversed": ["1" if flag else "0" for flag in backward]}
    others = {"from": "to", "to": "from"} | {name: f"{name}_ba" for name in _BY_DIRECTION}
    for name, other in others.items():
        if name in links.cells and other in links.cells:
            own, back = links.cells[name], links.cells[other]
            cells[name] = [
                b if flag and b else a for a, b, flag in zip(own, back, backward, strict=True)
            ]
    return replace(links, cells=links.cells | cells)


def _senses(links: Table, notes: list[str]) -> tuple[str, np.ndarray]:
    for column, meaning in _SENSES.items():
        if column not in links.cells:
            continue
        cells = [cell.casefold().removesuffix(".0") for cell in links.cells[column]]
        unknown = [row for row in np.flatnonzero(~links.blank(column)) if cells[row] not in meaning]
        if column == "direction" and unknown and all(_COMPASS.fullmatch(cells[r]) for r in unknown):
            notes.append(f"{links.path.name}: did not read the column {links.title(column)}")
        elif unknown:
            row = int(unknown[0])
            raise InputError(
                f"{links.where(row)}: {links.title(column)} is {links.cells[column][row]!r}, "
                f"not true or false{', or -1' * ('-1' in meaning)}"
            )
        else:
            return column, np.array([meaning.get(cell, 1) for cell in cells])
    return "", np.ones(len(links), int)


def _note_repeats(links: Table, notes: list[str]) -> None:
    """A row that is there twice would double its capacity."""
    columns = links.cells.values()
    hashes = np.fromiter(map(hash, zip(*columns, strict=True)), np.int64, len(links))
    _, kind, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    suspects = {
        row: tuple(column[row] for column in columns)
        for row in np.flatnonzero(counts[kind] > 1).tolist()
    }
    seen = Counter(suspects.values())
    if repeated := [row for row, cells in suspects.items() if seen[cells] > 1]:
        notes.append(
            f"warning: {links.where(repeated[0])}: {len(repeated):,} rows repeat each other, "
            "and count as parallel links; give them different link_id values if they are"
        )
