"""A folder, or a zip archive, in the General Modeling Network Specification."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Flags
from due_core.model.columns import ENDS, NODE_COLUMNS
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.model.places import crs_name
from due_core.readers.containers import (
    GMNS_MOVEMENTS,
    find_table,
    is_archive,
    needed_table,
    on_disk,
)
from due_core.readers.delimited import TableReader, has_columns
from due_core.readers.links import DETAILS, LinkOptions, build_network
from due_core.readers.nodes import rows_of_nodes, with_coordinates
from due_core.readers.table import Table
from due_core.readers.turns import with_movements
from due_core.readers.twins import with_twins_joined
from due_core.readers.ways import WAY_COLUMNS, for_cars, one_row_per_direction

_LINK = {**ENDS, "length": ""}
_LINK_OPTIONAL = {"capacity": "", "geometry_id": "", **DETAILS, **WAY_COLUMNS, "length": ""}
_LINK_OPTIONAL |= {"link_type": "link_type_name", "is_connector": "connector is_centroid_connector"}
_NODE_OPTIONAL = {"x": NODE_COLUMNS["x"], "y": NODE_COLUMNS["y"]}
_NODE_OPTIONAL |= {"zone_id": "", "node_type": "", "is_centroid": "", "ctrl_type": ""}
_CONFIG = ("long_length", "speed", "crs")
_CONNECTOR = re.compile("connector|centroid", re.IGNORECASE)


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId | None,
    capacity_unit: str | None = None,
    capacity_per_lane: bool | None = None,
    default_capacity: float | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    default_speed: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    through_zones: bool | None = None,
    turns: str = "obey",
) -> Network:
    """Read node.csv and link.csv, with the units of config.csv and the turns of movement.csv.

    `through_zones` says whether traffic may pass through zones. By default it may, except through
    centroids and through zones that only connectors join to the roads.
    """
    if not (path.is_dir() or is_archive(on_disk(path))):
        raise InputError(
            f"{path}: no such folder; GMNS needs the folder or zip that holds link.csv"
        )
    reader = TableReader(notes, "network.", encoding, decimal, captions=("name",))
    # Most columns of the further tables are of no use here, and not worth a note.
    quiet = TableReader([], "network.", encoding, decimal)
    nodes = reader.read(needed_table(path, "node"), {"node": NODE_COLUMNS["node"]}, _NODE_OPTIONAL)
    links = reader.read(needed_table(path, "link"), _LINK, _LINK_OPTIONAL)
    node_ids = dict.fromkeys(nodes.ids("node"))
    links = with_twins_joined(links, notes, node_ids)
    for end in ENDS:
        for row, name in enumerate(links.ids(end)):
            if name not in node_ids:
                raise InputError(f"{links.where(row)}: node {name!r} is not in {nodes.path.name}")
    folder = links.path.parent
    meanings = _meanings_of_uses(folder, quiet)
    links = for_cars(links, notes, meanings)
    links = _with_capacity_and_lanes(links, notes)
    config = _config(folder, quiet)
    units = {
        "length": links.units.get("length") or config.get("long_length"),
        "free_speed": links.units.get("free_speed") or config.get("speed"),
    }
    links = replace(links, units=links.units | units)
    links = _with_geometry(folder, links, quiet)

    def add_nodes(network: Network) -> Network:
        network = replace(network, crs=crs_name(config.get("crs", "")))
        network = with_coordinates(network, nodes, notes)
        network = _with_signal_links(network, nodes, notes)
        return _with_zones(network, nodes, _nodes_on_roads(links), through_zones, notes)

    options = LinkOptions(
        capacity_unit=capacity_unit,
        capacity_per_lane=capacity_per_lane,
        default_capacity=default_capacity,
        length_unit=length_unit,
        speed_unit=speed_unit,
        default_speed=default_speed,
    )
    directed_links = one_row_per_direction(links, notes)
    network = build_network(directed_links, notes, origin, options, add_nodes, per_lane=True)
    movements = find_table(folder, GMNS_MOVEMENTS)
    if movements is None:
        return network
    if turns == "ignore":
        notes.append(f"did not read {movements.name} (network.turns)")
        return network
    return with_movements(network, directed_links, movements, quiet, meanings, notes)


def _with_capacity_and_lanes(links: Table, notes: list[str]) -> Table:
    """Leave out the links with capacity 0 or no lanes, which is how GMNS files list paths."""
    keep = (links.numbers("capacity") != 0) & (links.numbers("lanes") != 0)
    if not keep.any():
        raise InputError(f"{links.path} has no links for vehicles")
    if not keep.all():
        notes.append(f"left out {int((~keep).sum()):,} links that have capacity 0 or 0 lanes")
    return links.rows(keep)


def _optional_rows(
    folder: Path, name: str, reader: TableReader, *columns: str
) -> list[dict[str, str]]:
    """The rows of a table that need not be there, or need not have any of these columns."""
    path = find_table(folder, name)
    if path is None:
        return []
    text = reader.text(path)
    present = {column: "" for column in columns if has_columns(text, {column: ""})}
    has_rows = "\n" in text.strip()
    if not (present and has_rows):
        return []
    cells = reader.read(path, present, text=text).cells
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]


def _config(folder: Path, reader: TableReader) -> dict[str, str]:
    """The units and the coordinate system that config.csv states."""
    rows = _optional_rows(folder, "config", reader, *_CONFIG)
    if not rows:
        return {}
    return rows[0]


def _meanings_of_uses(folder: Path, reader: TableReader) -> dict[str, set[str]]:
    """What the letters of modes, and the groups of uses, stand for."""
    meanings: dict[str, set[str]] = {}
    for row in _optional_rows(folder, "use_definition", reader, "use", "mode_id"):
        if row.get("mode_id") and row.get("use"):
            meanings[row["mode_id"].casefold()] = {row["use"].casefold()}
    for row in _optional_rows(folder, "use_group", reader, "use_group", "uses"):
        members: set[str] = set()
        for use in re.findall(r"\w+", row.get("uses", "").casefold()):
            members |= meanings.get(use, {use})  # a group may contain an earlier group
        meanings[row.get("use_group", "").casefold()] = members
    return {name: uses for name, uses in meanings.items() if uses}


def _with_geometry(folder: Path, links: Table, reader: TableReader) -> Table:
    """Give the links without a geometry the one that geometry.csv has for them."""
    rows = _optional_rows(folder, "geometry", reader, "geometry_id", "geometry")
    if not rows:
        return links
    by_id = {row.get("geometry_id"): row.get("geometry", "") for row in rows}
    pairs = zip(links.text("geometry"), links.text("geometry_id"), strict=True)
    geometries = [geometry or by_id.get(geometry_id, "") for geometry, geometry_id in pairs]
    return replace(links, cells=links.cells | {"geometry": geometries})


def _nodes_on_roads(links: Table) -> set[str]:
    """The ids of the nodes that a link other than a connector touches."""
    is_connector = links.flags("is_connector", default=False)
    for column in ("kind", "link_type"):
        cells = links.text(column)
        connectors = set(filter(_CONNECTOR.search, set(cells)))
        is_connector |= np.array([cell in connectors for cell in cells])
    return {name for end in ENDS for name in links.ids(end)[~is_connector]}


def _with_signal_links(network: Network, nodes: Table, notes: list[str]) -> Network:
    """Mark the links that end at a node whose ctrl_type is a signal."""
    has_signal = np.array(
        [kind.casefold().startswith("signal") for kind in nodes.text("ctrl_type")]
    )
    if not has_signal.any():
        return network
    links = np.flatnonzero(has_signal[rows_of_nodes(network, nodes, [])][network.head])
    notes.append(
        f"{len(links):,} links lead into junctions with signals; if their capacities do not allow "
        "for that, set network.signal_green"
    )
    return replace(network, signal_links=links)


def _with_zones(
    network: Network, nodes: Table, on_roads: set[str], through_zones: bool | None, notes: list[str]
) -> Network:
    """Mark the zones' nodes, and those of them that traffic may not pass through."""
    rows = rows_of_nodes(network, nodes, notes)
    zone = np.where(nodes.blank("zone_id"), "", np.array(nodes.text("zone_id"), dtype=object))[rows]
    centroid = np.array([kind.casefold() == "centroid" for kind in nodes.text("node_type")])[rows]
    centroid |= nodes.flags("is_centroid", default=False)[rows]
    if centroid.any():
        unnamed = centroid & (zone == "")  # AequilibraE's zones are its centroids' ids
        zone[unnamed] = [str(name) for name in network.node_ids[unnamed]]
        # A zone that has a centroid is reached there, whatever other nodes lie in it.
        with_centroid = set(zone[centroid])
        zone[np.array([name in with_centroid for name in zone]) & ~centroid] = ""
    zones = centroid | ((zone != "") & (zone != "0"))  # many tools write 0 for no zone
    if not zones.any():
        if through_zones is False:
            raise InputError(f"network.through_zones is false, but {nodes.path} names no zones")
        notes.append("node.csv names no zones, so every node counts as one")
        return network
    is_on_road = np.array([name in on_roads for name in nodes.ids("node")])[rows]
    barred = _barred_zones(zones, centroid, is_on_road, through_zones, notes)
    return replace(network, zones=zones, zone_ids=zone, through=~barred)


def _barred_zones(
    zones: Flags, centroid: Flags, is_on_road: Flags, through_zones: bool | None, notes: list[str]
) -> Flags:
    """The nodes that traffic may start or end at, but not pass through."""
    key = "network.through_zones"
    if through_zones is None:
        off_road = zones & ~centroid & ~is_on_road
        barred = centroid | off_road
        if centroid.any():
            notes.append(f"no traffic passes through the {centroid.sum():,} centroids ({key})")
        if off_road.any():
            notes.append(
                f"no traffic passes through the {off_road.sum():,} zones that only connectors "
                f"join to the roads ({key})"
            )
    elif through_zones:
        barred = np.zeros_like(zones)
    else:
        barred = zones
        notes.append(f"no traffic passes through the {zones.sum():,} nodes of zones ({key})")
    passable = zones & ~barred
    if through_zones is None and passable.any():
        notes.append(
            f"traffic may pass through {passable.sum():,} nodes of zones; "
            f"if they are centroids, set {key}=false"
        )
    return barred
