"""From trips between zones to trips between nodes."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats, Ints
from due_core.model.ids import NodeId, spelling
from due_core.model.network import Network
from due_core.model.street_map import locate_nodes, merged_away
from due_core.notes import Caution
from due_core.readers.matrices import Trips
from due_core.readers.twins import likeness

NodesByZone = dict[str, list[int]]

_SHARED = "shared a zone's trips evenly among those of its nodes that can be reached"


def between_nodes(
    path: Path, trips: Trips, network: Network, origins: Sequence[NodeId] | None, notes: list[str]
) -> tuple[Ints, Ints, Floats]:
    """Each group's origin, destination and vehicles, from some `origins` or else from all zones."""
    zone_ids = network.zone_ids
    if zone_ids is None:
        zone_ids = network.node_ids
    zone_of = [spelling(str(zone)) for zone in zone_ids.tolist()]
    nodes_of: NodesByZone = defaultdict(list)
    for node, zone in enumerate(zone_of):
        nodes_of[zone].append(node)
    if origins is None:
        origins_of = nodes_of
        is_read = _rows_to_read(trips, None, notes)
    else:
        origins_of = _origins_by_zone(path, trips, network, origins, zone_of, notes)
        is_read = _rows_to_read(trips, origins_of, notes)

    reachable_from = functools.cache(network.reachable_from)
    sources = []
    targets = []
    vehicles = []
    for row, column, count in zip(
        trips.origin[is_read].tolist(),
        trips.destination[is_read].tolist(),
        trips.vehicles[is_read].tolist(),
        strict=True,
    ):
        from_zone = trips.zones[row]
        to_zone = trips.zones[column]
        for zone in (from_zone, to_zone):
            if zone not in nodes_of:
                _refuse_zone(path, network, zone)
        pairs = [(i, j) for i in origins_of[from_zone] for j in nodes_of[to_zone]]
        if len(pairs) > 1:
            # If no pair is connected, all stay, and the solver reports them as unreachable.
            connected = [(i, j) for i, j in pairs if reachable_from(i)[j]]
            if connected:
                pairs = connected
            if _SHARED not in notes:
                notes.append(_SHARED)
        for source, target in pairs:
            sources.append(source)
            targets.append(target)
            vehicles.append(count / len(pairs))
    if not sources:
        where = "any zone"
        if origins is not None:
            where = f"zone {', '.join(origins_of)}"
        raise InputError(f"{path} has no trips from {where} to another zone")
    if origins:
        zones_with_trips = {zone_of[node] for node in set(sources)}
        for zone in sorted(origins_of.keys() - zones_with_trips):
            notes.append(Caution(f"{path.name} has no trips from zone {zone} to another zone"))
    return np.array(sources), np.array(targets), np.array(vehicles)


def _rows_to_read(trips: Trips, origin_zones: NodesByZone | None, notes: list[str]) -> Flags:
    """Which trips leave from `origin_zones`, or from any zone, and go to another zone."""
    is_read = np.ones(len(trips.origin), bool)
    if origin_zones is not None:
        is_read = np.array([zone in origin_zones for zone in trips.zones], bool)[trips.origin]
    from_others = trips.vehicles[~is_read].sum()
    if from_others:
        notes.append(f"left out {from_others:,.0f} trips from other zones")
    is_intrazonal = trips.origin == trips.destination
    intrazonal = trips.vehicles[is_read & is_intrazonal].sum()
    if intrazonal:
        notes.append(f"left out {intrazonal:,.10g} trips within their own zone")
    return is_read & ~is_intrazonal


def _refuse_zone(path: Path, network: Network, zone: str) -> NoReturn:
    if merged_away(network, [zone]):
        locate_nodes(network, [zone], f"{path}: zone")  # its error names the link that it is in
    raise InputError(f"{path}: zone {zone!r} has no node in the network")


def _origins_by_zone(
    path: Path,
    trips: Trips,
    network: Network,
    origins: Sequence[NodeId],
    zone_of: list[str],
    notes: list[str],
) -> NodesByZone:
    """The chosen origins, by their zone."""
    starts: NodesByZone = defaultdict(list)
    for node in np.unique(locate_nodes(network, origins, "origin")).tolist():
        if not zone_of[node]:
            name = network.node_ids[node]
            raise InputError(f"origin {name} has no zone_id, so {path} has no trips from it")
        starts[zone_of[node]].append(node)
    alike = {likeness(zone): zone for zone in starts}
    for zone in sorted({*trips.zones} - {*zone_of}):
        twin = alike.get(likeness(zone))
        if twin:
            notes.append(Caution(f"the trips from {zone!r} are not taken for those from {twin!r}"))
    return starts
