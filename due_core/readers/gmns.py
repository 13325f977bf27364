"""A folder in the General Modeling Network Specification."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats, positive
from due_core.model.columns import ENDS, NODE_COLUMNS
from due_core.model.ids import NodeId, listing
from due_core.model.network import Network
from due_core.readers.delimited import TableReader
from due_core.readers.links import LANES, link_capacities
from due_core.readers.nodes import rows_of_nodes, with_coordinates
from due_core.readers.table import Table
from due_core.readers.units import unit_factor

_LINK = {**ENDS, "length": "", "free_speed": "free_flow_speed speed"}
_LINK_OPTIONAL = {"capacity": "", "link_id": "", "directed": "", "allowed_uses": "", **LANES}
_NODE_OPTIONAL = {"x": NODE_COLUMNS["x"], "y": NODE_COLUMNS["y"], "zone_id": "", "node_type": ""}
_NOT_CARS = {"walk", "bike", "ped", "pedestrian", "bicycle", "foot", "bus", "rail"}


def find_file(folder: Path, name: str) -> Path:
    """The file of that name in any letter case, or else where it should be."""
    return next((file for file in folder.iterdir() if file.name.lower() == name), folder / name)


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId,
    capacity_unit: str | None = None,
    capacity_per_lane: bool | None = None,
    default_capacity: float | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read node.csv and link.csv, with the units of config.csv."""
    if not path.is_dir():
        raise InputError(f"{path}: no such folder; GMNS needs the folder that holds link.csv")
    reader = TableReader(notes, "network", encoding, decimal)
    node_id = {"node": NODE_COLUMNS["node"]}
    nodes = reader.read(find_file(path, "node.csv"), node_id, _NODE_OPTIONAL)
    links = reader.read(find_file(path, "link.csv"), _LINK, _LINK_OPTIONAL)
    known = set(nodes.ids("node"))
    for end in ENDS:
        for row, name in enumerate(links.ids(end)):
            if name not in known:
                raise InputError(f"{links.where(row)}: node {name!r} is not in node.csv")
    links = links.rows(_for_vehicles(links, notes))
    if not len(links):
        raise InputError(f"{links.path} has no links for vehicles")

    time = _times(links, reader, length_unit, speed_unit)
    per_lane = "lanes" in links.cells if capacity_per_lane is None else capacity_per_lane
    default = _default_capacity(links, notes, default_capacity)
    capacity = link_capacities(links, notes, capacity_unit, per_lane, default)
    start, end_, both = links.ids("from"), links.ids("to"), ~links.flags("directed", default=True)
    if both.any():
        notes.append(f"added the opposite direction of {int(both.sum()):,} undirected links")
    network = Network.from_arrays(
        np.concatenate((start, end_[both])),
        np.concatenate((end_, start[both])),
        np.concatenate((time, time[both])),
        np.concatenate((capacity, capacity[both])),
        origin=origin,
    )
    return _with_zones(with_coordinates(network, nodes, notes), nodes, notes)


def _for_vehicles(links: Table, notes: list[str]) -> Flags:
    uses = (set(re.findall(r"\w+", cell.casefold())) for cell in links.text("allowed_uses"))
    for_cars = np.array([not use or not use <= _NOT_CARS for use in uses])
    keep: Flags = for_cars & (links.numbers("capacity") != 0) & (links.numbers("lanes") != 0)
    if not keep.all():
        notes.append(
            f"left out {int((~keep).sum()):,} links that are for walking, cycling or transit, "
            "or have capacity 0 or 0 lanes"
        )
    return keep


def _times(
    links: Table, reader: TableReader, length_unit: str | None, speed_unit: str | None
) -> Floats:
    stated = {"long_length": links.units["length"], "speed": links.units["free_speed"]}
    config = find_file(links.path.parent, "config.csv")
    text = reader.text(config) if config.exists() else ""
    letters = re.sub(r"[\W_]", "", text.casefold())
    if columns := {name: "" for name in stated if name.replace("_", "") in letters}:
        table = reader.read(config, columns, text=text)
        stated = {name: unit or table.text(name)[0] or None for name, unit in stated.items()}
    notes = reader.notes
    km = unit_factor(
        "length", notes, chosen=length_unit, stated=stated["long_length"], default="mile"
    )
    usual = "km/h" if km in (1.0, 1e-3) else "mph"
    km_a_minute = unit_factor(
        "speed", notes, chosen=speed_unit, stated=stated["speed"], default=usual
    )
    speed = links.amounts("free_speed")
    if not speed.all():
        raise InputError(f"{links.where(int(speed.argmin()))}: free_speed is 0")
    return links.amounts("length") / speed * (km / km_a_minute)


def _default_capacity(links: Table, notes: list[str], default: float | None) -> float:
    blank = np.flatnonzero(links.blank("capacity")).tolist()
    if not blank:
        return np.nan
    if default is None:
        ids, start, end = (links.text(name) for name in ("link_id", "from", "to"))
        names = [ids[row] or f"{start[row]} -> {end[row]}" for row in blank]
        raise InputError(
            f"{links.where(blank[0])}: capacity is missing on links {listing(names)}; "
            "set network.default_capacity, in veh/h per lane"
        )
    notes.append(f"gave {len(blank):,} links the capacity {default:g} (network.default_capacity)")
    return positive(default, "network.default_capacity")


def _with_zones(network: Network, nodes: Table, notes: list[str]) -> Network:
    rows = rows_of_nodes(network, nodes, notes)
    zone = np.where(nodes.blank("zone_id"), "", np.array(nodes.text("zone_id"), dtype=object))[rows]
    centroid = np.array([kind.casefold() == "centroid" for kind in nodes.text("node_type")])[rows]
    if centroid.any():
        notes.append(f"no traffic passes through the {int(centroid.sum()):,} centroids")
        # A zone that has a centroid is reached there, whatever other nodes lie in it.
        with_centroid = set(zone[centroid])
        zone[np.array([name in with_centroid for name in zone]) & ~centroid] = ""
    zones = centroid | ((zone != "") & (zone != "0"))  # many tools write 0 for no zone
    if not zones.any():
        notes.append("node.csv names no zones, so every node counts as one")
        return network
    return replace(network, zones=zones, zone_ids=zone, through=~centroid)
