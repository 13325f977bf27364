"""From trips between zones to trips between nodes."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, Ints
from due_core.model.ids import NodeId, spelling
from due_core.model.network import Network
from due_core.model.street_map import locate_nodes, merged_away
from due_core.readers.matrices import Trips
from due_core.readers.twins import likeness

Nodes = dict[str, list[int]]


def between_nodes(
    path: Path, trips: Trips, network: Network, origins: Sequence[NodeId] | None, notes: list[str]
) -> tuple[Ints, Ints, Floats]:
    """Each group's origin, destination and vehicles, from some `origins` or else from all zones."""
    zone_ids = network.node_ids if network.zone_ids is None else network.zone_ids
    zone_of = [spelling(str(zone)) for zone in zone_ids.tolist()]
    ends: Nodes = defaultdict(list)
    for node, zone in enumerate(zone_of):
        ends[zone].append(node)
    starts = ends if origins is None else _chosen(path, trips, network, origins, zone_of, notes)
    is_read = np.array([origins is None or z in starts for z in trips.zones], bool)[trips.origin]
    if others := trips.vehicles[~is_read].sum():
        notes.append(f"left out {others:,.0f} trips from other zones")
    if within := trips.vehicles[is_read & (trips.origin == trips.destination)].sum():
        notes.append(f"left out {within:,.10g} trips within their own zone")
    is_read &= trips.origin != trips.destination
    reached, groups = functools.cache(network.reachable_from), list[tuple[int, int, float]]()
    for home, away, count in zip(*(column[is_read].tolist() for column in trips[1:]), strict=True):
        for zone in (zone for zone in (trips.zones[home], trips.zones[away]) if zone not in ends):
            if merged_away(network, [zone]):
                locate_nodes(network, [zone], f"{path}: zone")  # which names the link it is in
            raise InputError(f"{path}: zone {zone!r} has no node in the network")
        pairs = [(i, j) for i in starts[trips.zones[home]] for j in ends[trips.zones[away]]]
        if len(pairs) > 1:
            pairs = [(i, j) for i, j in pairs if reached(i)[j]] or pairs
            notes += [_SHARED] * (notes[-1:] != [_SHARED])
        groups += [(*pair, count / len(pairs)) for pair in pairs]
    if not groups:
        where = "any zone" if origins is None else f"zone {', '.join(starts)}"
        raise InputError(f"{path} has no trips from {where} to another zone")
    sources, nodes, vehicles = map(np.array, zip(*groups, strict=True))
    for zone in sorted({*starts} - {zone_of[i] for i in set(sources)}) if origins else ():
        notes.append(f"warning: {path.name} has no trips from zone {zone} to another zone")
    return sources, nodes, vehicles


_SHARED = "shared a zone's trips evenly among those of its nodes that can be reached"


def _chosen(
    path: Path,
    trips: Trips,
    network: Network,
    origins: Sequence[NodeId],
    zone_of: list[str],
    notes: list[str],
) -> Nodes:
    """The chosen origins, by their zone."""
    starts: Nodes = defaultdict(list)
    for node in np.unique(locate_nodes(network, origins, "origin")).tolist():
        if not zone_of[node]:
            name = network.node_ids[node]
            raise InputError(f"origin {name} has no zone_id, so {path} has no trips from it")
        starts[zone_of[node]].append(node)
    alike = {likeness(zone): zone for zone in starts}
    for zone in sorted({*trips.zones} - {*zone_of}):
        if home := alike.get(likeness(zone)):
            notes.append(f"warning: the trips from {zone!r} are not taken for those from {home!r}")
    return starts
