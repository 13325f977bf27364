"""Exits and shelters from a table or a layer: where they are, their names and their limits."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.columns import NODE_COLUMNS, Columns, split_header
from due_core.model.ids import locate
from due_core.model.places import DEGREES, NodeFinder, in_degrees
from due_core.model.street_map import merged_away
from due_core.notes import Caution
from due_core.readers.delimited import NoSuchColumnsError, TableReader, has_columns
from due_core.readers.layers import in_system_of, is_layer, read_layer
from due_core.readers.notes import logged
from due_core.readers.table import Table
from due_core.readers.units import known_unit

if TYPE_CHECKING:
    from due_core.model.network import Network

_KEYS = "demand.exits_"

_NODE = {"node": "node_id node_no exit_node exit_node_id"}
_POSITION = {"x": NODE_COLUMNS["x"], "y": NODE_COLUMNS["y"]}
_GEOMETRY = {"geometry": "wkt geom"}
# Beside a position, such a column only numbers the rows. Without one, it must be the node.
_BARE_ID = {"node": "exit exit_id id osmid"}
_PLACES = (_NODE, _POSITION, _GEOMETRY, _BARE_ID)

_DETAILS = {
    "name": "exit_name shelter_name site_name shelter car_park site label title exit",
    "spaces": "parking_spaces car_spaces places parking_places stalls",
    "capacity": "cap rate entry_rate entry_capacity",
}

_POINT = re.compile(r"point\s*z?\s*\(\s*([-+.\de]+)\s+([-+.\de]+)[^,()]*\)", re.IGNORECASE)


class Exit(NamedTuple):
    """An exit's node id, its name or an empty text, its veh/min and its spaces.

    A limit that is not given is infinite.
    """

    node: str
    name: str
    capacity: float
    spaces: float


class ExitTable(NamedTuple):
    """Exits at distinct nodes, and what was assumed in reading them."""

    exits: tuple[Exit, ...]
    notes: tuple[str, ...]


def read_exits(
    path: Path,
    network: Network,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    capacity_unit: str | None = None,
) -> ExitTable:
    """Read rows with a node or a position, and perhaps a name, spaces and a capacity.

    `sheet` also chooses a layer. `capacity_unit` holds where the header states none.
    """
    notes: list[str] = []
    reader = TableReader(notes, _KEYS, encoding, decimal, sheet, captions=("name",))
    if is_layer(path):
        table, points = _read_features(path, network, reader)
    else:
        table, points = _read_rows(path, network, reader)
    names = ["" if table.is_blank(name) else " ".join(name.split()) for name in table.text("name")]
    nodes = _nodes(table, points, names, network, notes)
    capacity = _capacity(table, capacity_unit, notes)
    spaces = table.amounts("spaces", default=np.inf, allow_inf=True)
    rows = map(Exit, nodes, names, capacity.tolist(), spaces.tolist())
    exits = _one_at_each_node(table, list(rows), notes)
    return ExitTable(tuple(exits), logged(path, notes))


def _read_features(path: Path, network: Network, reader: TableReader) -> tuple[Table, Floats]:
    """A layer's columns, and each feature's point. The outline of a site stands for its centre."""
    if reader.encoding is not None:
        raise InputError(f"{_KEYS}encoding is set, but {path} is a GIS layer, which states its own")
    layer = read_layer(path, network, reader.notes, name=reader.sheet, name_key=f"{_KEYS}sheet")
    table = layer.table(reader, _NODE | _DETAILS)
    points = np.full((len(table), 2), np.nan)
    for row, shape in enumerate(layer.geometries):
        if shape is None or shape.is_empty:
            continue
        if shape.area > 0:
            reader.notes.append(f"{path.name}: took the centre of each polygon")
        elif shape.envelope.geom_type != "Point":
            raise InputError(f"{table.where(row)} is a {shape.geom_type}; an exit is one point")
        points[row] = shape.centroid.coords[0]
    return table, points


def _read_rows(path: Path, network: Network, reader: TableReader) -> tuple[Table, Floats]:
    """A table, and each row's point in the network's coordinates; NaN where it has none."""

    def place_columns(text: str) -> Columns | None:
        return next((columns for columns in _PLACES if has_columns(text, columns)), None)

    text = reader.text(path, fits=lambda sheet: place_columns(sheet) is not None)
    needed = place_columns(text) or _NODE
    optional = {
        name: synonyms
        for name, synonyms in (_NODE | _POSITION | _GEOMETRY | _DETAILS).items()
        if name not in needed
    }
    try:
        table = reader.read(path, needed, optional, text=text)
    except NoSuchColumnsError as error:
        raise InputError(f"{error}. The columns x and y, or lon and lat, will do too") from None

    points = np.column_stack((table.numbers("x"), table.numbers("y")))
    for row in np.flatnonzero(~table.blank("geometry") & np.isnan(points).all(axis=1)).tolist():
        point = _POINT.fullmatch(table.cells["geometry"][row])
        if point is None or not all(map(table.is_number, point.groups())):
            raise InputError(f"{table.where(row)}: the geometry must be as in POINT (24.9 60.2)")
        points[row] = float(point[1]), float(point[2])

    # Headers such as "lon" state a system. Plain x and y are in the network's.
    is_used = np.isfinite(points).all(axis=1) & table.blank("node")
    states_degrees = split_header(table.title("y"))[0].startswith("lat")
    if states_degrees and is_used.any() and not in_degrees(network.coordinates, network.crs):
        points[is_used] = in_system_of(network, points[is_used], DEGREES, path, reader.notes)
    return table, points


def _nodes(
    table: Table, points: Floats, names: list[str], network: Network, notes: list[str]
) -> list[str]:
    """Each row's node id: the one that it names, or else the one nearest to its point."""
    has_node = ~table.blank("node")
    has_point = np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])
    if (has_node & has_point).any():
        notes.append(f"{table.path.name}: where a row has a node, its position is not used")
    finder = None
    nodes = []
    for row, name in enumerate(names):
        if has_node[row]:
            nodes.append(_named_node(table, row, network))
            continue
        if not has_point[row]:
            raise InputError(f"{table.where(row)}: the exit has neither a node nor a position")
        if network.coordinates is None:
            raise InputError(
                f"{table.where(row)}: a position needs the network's coordinates; set "
                "network.nodes_path, or give the exit's node"
            )
        finder = finder or NodeFinder(network, for_arriving=True)
        subject = f"{table.where(row)}: the exit {name}".rstrip()
        found = finder.find(points[row], subject)
        label = name or f"of {table.row_name} {table.lines[row]}"
        note = (
            f"exit {label} is at node {found.node}{found.streets}, {found.away} from its position"
        )
        notes.append(Caution(f"{note}; {found.doubt}") if found.doubt else note)
        nodes.append(str(found.node))
    return nodes


def _named_node(table: Table, row: int, network: Network) -> str:
    """A row's node as the network spells it. On a map, it may lie between two junctions."""
    cell = table.cells["node"][row]
    inner = merged_away(network, [cell])
    if inner:
        return str(inner[0])
    try:
        return str(network.node_ids[locate(network.node_ids, [cell], "exit")[0]])
    except InputError as error:
        raise InputError(f"{table.where(row)}: {error}") from None


def _capacity(table: Table, chosen_unit: str | None, notes: list[str]) -> Floats:
    """The exits' own rates, in veh/min."""
    rates = table.amounts("capacity", default=np.inf, allow_inf=True)
    if np.isinf(rates).all():
        return rates
    stated = table.units.get("capacity")
    unit = known_unit("capacity", stated or chosen_unit or "veh/h")
    if unit is None:
        table.refuse_unit(
            "capacity", "give a rate in veh/h or veh/min, or name a number of vehicles spaces"
        )
    note = f"{table.path.name}: capacity is a rate in {unit.name}"
    if stated or "spaces" in table.cells:
        notes.append(note)
    else:
        # A list of shelters often means by this word how many they hold.
        advice = f"if it is how many vehicles fit, name it spaces, and if not, add ({unit.name})"
        notes.append(Caution(f"{note}; {advice}"))
    return rates * unit.factor


def _one_at_each_node(table: Table, rows: list[Exit], notes: list[str]) -> list[Exit]:
    """Join the exits whose positions lead to the same node, if one exit then acts as they would."""
    has_node = ~table.blank("node")
    first_row: dict[str, int] = {}
    joined: dict[str, Exit] = {}
    for row, new in enumerate(rows):
        first = first_row.setdefault(new.node, row)
        if first == row:
            joined[new.node] = new
            continue
        old = joined[new.node]
        both = f"{table.row_name}s {table.lines[first]} and {table.lines[row]}"
        both += f" are both at node {new.node}"
        if (has_node[first] and has_node[row]) or (new.name and new == rows[first]):
            raise InputError(f"{table.path}: {both}; list each exit once")
        # Once one of two such exits had filled, their joint rate would have to fall.
        has_rate = min(old.capacity, new.capacity) < np.inf
        has_spaces = min(old.spaces, new.spaces) < np.inf
        if has_rate and has_spaces:
            raise InputError(
                f"{table.path}: {both}, and have both spaces and a capacity; make them one row, "
                "or give each a node of its own"
            )
        name = " + ".join(dict.fromkeys(filter(None, (old.name, new.name))))
        joined[new.node] = Exit(
            new.node, name, old.capacity + new.capacity, old.spaces + new.spaces
        )
        notes.append(Caution(f"{table.path.name}: {both}, so they are one exit with their sum"))
    return list(joined.values())
