"""A network from SUMO's ``.net.xml``: junctions become nodes, and the edges for cars links."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, positive
from due_core.model.homes import Homes, density_of
from due_core.model.ids import NodeId
from due_core.model.limits import check_links
from due_core.model.network import Network
from due_core.model.places import DEGREES
from due_core.notes import Caution
from due_core.readers.osm_tags import ROAD_CLASSES
from due_core.readers.shapes import joined_shapes
from due_core.readers.sumo_file import CAR, NEEDS_EXTRA, SumoFile, read_sumo_file

# In veh/h: about what a lane carries with SUMO's default drivers, where no junction holds them up.
_LANE_CAPACITY = 1800.0

# In m/s: SUMO's default car goes no faster, whatever the limit.
_TOP_SPEED = 200 / 3.6


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId | None,
    lane_capacity: float | None = None,
    junction_times: bool = False,
) -> Network:
    """Read the edges that passenger cars may use. Ids are those of SUMO's junctions.

    `lane_capacity` is in veh/h. With `junction_times`, a link includes the way across the junction
    at its end.
    """
    file = read_sumo_file(path)
    roads = file.net.getEdges(withInternal=False)
    edges = [edge for edge in roads if _car_lanes(edge)]
    if not edges:
        raise InputError(f"{path} has no edges that passenger cars may use")
    check_links(len(edges), str(path))
    if len(edges) < len(roads):
        notes.append(f"left out {len(roads) - len(edges):,} edges that are closed to cars")
    if file.n_connectors:
        notes.append(f"left out {file.n_connectors:,} connectors of districts")

    metres = np.array([edge.getLength() for edge in edges])
    seconds = metres / [_speed(file, edge) for edge in edges]
    crossings = np.array([_crossing(file, edge) for edge in edges])
    notes.append(_note_on_times(seconds.sum(), crossings[:, 1].sum(), junction_times))
    if junction_times:
        metres = metres + crossings[:, 0]
        seconds = seconds + crossings[:, 1]
    lanes = np.array([len(_car_lanes(edge)) for edge in edges], np.float64)
    classes = [_road_class(edge) for edge in edges]
    network = Network.from_arrays(
        [edge.getFromNode().getID() for edge in edges],
        [edge.getToNode().getID() for edge in edges],
        seconds / 60,
        lanes * _lane_capacities(classes, lane_capacity, notes) / 60,
        origin=origin,
    )
    network = replace(
        network,
        link_names=np.array([edge.getName() for edge in edges], dtype=object),
        lengths=metres / 1000,
        lanes=lanes,
        homes=Homes(density=np.array([density_of(name) for name in classes])),
        banned_turns=_banned_turns(edges),
    )
    signal_links = np.flatnonzero([_ends_at_signal(edge) for edge in edges])
    if len(signal_links):
        network = replace(network, signal_links=signal_links)
        notes.append(
            f"{len(signal_links):,} links end at traffic lights, whose programs are not read; "
            "they lose capacity only if you set network.signal_green"
        )
    return _placed(network, file, edges, notes)


def _car_lanes(edge: Any) -> list[Any]:
    return [lane for lane in edge.getLanes() if lane.allows(CAR)]


def _car_connections(edge: Any) -> list[Any]:
    """The connections by which cars may go on from an edge."""
    return [
        connection
        for lane in _car_lanes(edge)
        for connection in lane.getOutgoing()
        if connection.allows(CAR) and connection.getToLane().allows(CAR)
    ]


def _ends_at_signal(edge: Any) -> bool:
    return any(connection.getTLSID() for connection in _car_connections(edge))


def _speed(file: SumoFile, edge: Any) -> float:
    """In m/s: the limit for cars on the edge's type, or else that of their quickest lane."""
    speed = max(lane.getSpeed() for lane in _car_lanes(edge))
    speed = file.car_speeds.get(edge.getType(), speed)
    if not (speed > 0 and edge.getLength() >= 0):
        raise InputError(
            f"{file.path}: edge {edge.getID()} has a speed of {speed:g} m/s and a length of "
            f"{edge.getLength():g} m; both must be positive"
        )
    return min(speed, _TOP_SPEED)


def _crossing(file: SumoFile, edge: Any) -> tuple[float, float]:
    """The metres and seconds across the junction at an edge's end, on its straightest way on."""
    ways = []
    for connection in _car_connections(edge):
        metres = 0.0
        seconds = 0.0
        for lane in file.internal_lanes(connection):
            metres += lane.getLength()
            seconds += lane.getLength() / lane.getSpeed()
        direction = connection.getDirection().lower()
        ways.append((direction != "s", direction == "t", seconds, metres))  # straight, turnaround
    *_, seconds, metres = min(ways, default=(0.0, 0.0))
    return metres, seconds


def _note_on_times(on_edges: float, in_junctions: float, are_added: bool) -> str:
    note = "a link's time is its edge's length over its speed limit"
    if not in_junctions:
        return note + "; the file has no lanes within junctions"
    share = f"{100 * in_junctions / on_edges:.0f} %"
    if are_added:
        return note + f", plus {share} for crossing junctions (network.junction_times)"
    return note + f"; crossing the junctions would add {share} (network.junction_times=true)"


def _road_class(edge: Any) -> str:
    """OpenStreetMap's class, which netconvert keeps in types like highway.primary|railway.tram."""
    for name in edge.getType().split("|"):
        if name.startswith("highway."):
            return str(name.removeprefix("highway."))
    return ""


def _lane_capacities(classes: list[str], chosen: float | None, notes: list[str]) -> Floats:
    """Each link's veh/h per lane."""
    if chosen is not None:
        notes.append(f"each lane carries {chosen:,g} veh/h, as set (network.lane_capacity)")
        return np.full(len(classes), positive(chosen, "network.lane_capacity"))
    by_class = {name: usual.capacity for name, usual in ROAD_CLASSES.items()}
    n_classed = sum(name in by_class for name in classes)
    assumed = []
    if n_classed:
        assumed.append(f"{n_classed:,} links have that of their road class")
    if n_classed < len(classes):
        assumed.append(f"{len(classes) - n_classed:,} links have {_LANE_CAPACITY:,g} veh/h a lane")
    notes.append(f"SUMO's files give no capacity: {', '.join(assumed)} (network.lane_capacity)")
    return np.array([by_class.get(name, _LANE_CAPACITY) for name in classes], np.float64)


def _banned_turns(edges: list[Any]) -> tuple[tuple[int, ...], ...] | None:
    """The pairs of links that meet at a junction without a connection for cars."""
    leaving = defaultdict(list)
    for link, edge in enumerate(edges):
        leaving[edge.getFromNode()].append(link)
    banned = []
    for link, edge in enumerate(edges):
        connected = {connection.getTo() for connection in _car_connections(edge)}
        for onward in leaving[edge.getToNode()]:
            if edges[onward] not in connected:
                banned.append((link, onward))
    return tuple(banned) or None


def _placed(network: Network, file: SumoFile, edges: list[Any], notes: list[str]) -> Network:
    """Add coordinates and shapes, as longitude and latitude if the file has a projection."""
    nodes = np.array([file.net.getNode(str(node)).getCoord() for node in network.node_ids.tolist()])
    shapes = joined_shapes([_bends(edge) for edge in edges])
    to_degrees = _unprojection(file, notes)
    if to_degrees is None:
        return replace(network, coordinates=nodes, shapes=shapes)
    if shapes is not None:
        shapes = (to_degrees(shapes[0]), shapes[1])
    return replace(network, coordinates=to_degrees(nodes), shapes=shapes, crs=DEGREES)


def _bends(edge: Any) -> Floats:
    """The points of an edge's line between its junctions."""
    ends = (edge.getFromNode().getCoord(), edge.getToNode().getCoord())
    return np.array([point for point in edge.getRawShape() if point not in ends]).reshape(-1, 2)


def _unprojection(file: SumoFile, notes: list[str]) -> Any:
    """A function from the file's points to longitude and latitude; None if there is no telling."""
    if file.projection == "!":
        notes.append("the file has no projection, so coordinates are SUMO's own x and y, in m")
        return None
    try:
        import pyproj
    except ImportError:
        raise InputError(NEEDS_EXTRA) from None
    try:
        projection = pyproj.Proj(file.projection)
    except pyproj.exceptions.ProjError:
        notes.append(
            Caution(f"the projection {file.projection} is not known; coordinates are SUMO's own")
        )
        return None

    def to_degrees(points: Floats) -> Floats:
        x, y = (points - file.net.getLocationOffset()[:2]).T
        return np.column_stack(projection(x, y, inverse=True))

    notes.append("coordinates were converted to longitude and latitude")
    return to_degrees
