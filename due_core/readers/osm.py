"""OpenStreetMap's own files, through pyosmium."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.ids import NodeId
from due_core.model.limits import check_links
from due_core.model.network import Network
from due_core.model.places import DEGREES, kilometres
from due_core.readers.containers import check_size
from due_core.readers.delimited import TableReader
from due_core.readers.osm_tags import (
    MAIN_ROADS,
    ROAD_CLASSES,
    Carriageway,
    RoadClass,
    carriageways,
    read_road_classes,
)
from due_core.readers.shapes import joined_shapes

CREDIT = "© OpenStreetMap contributors"

# A main road that just ends counts as leaving the extract, unless it ends in this middle share.
_MIDDLE = 0.5


class Stretch(NamedTuple):
    """Nodes in a row, and the traffic along and against it."""

    nodes: list[int]
    forward: Carriageway | None
    backward: Carriageway | None

    def turned(self) -> "Stretch":
        """The same stretch, from its other end."""
        return Stretch(self.nodes[::-1], self.backward, self.forward)


@dataclass
class Roads:
    """What a file holds. `touched` counts the ways at each node, closed ones too.

    Ways are cut at the `clipped` nodes, and at those in `leaving` a main road's traffic goes on.
    """

    stretches: list[Stretch] = field(default_factory=list)
    places: dict[int, tuple[float, float]] = field(default_factory=dict)
    touched: Counter[int] = field(default_factory=Counter)
    clipped: set[int] = field(default_factory=set)
    leaving: set[int] = field(default_factory=set)
    closed: int = 0
    other: int = 0


def read(
    path: Path, notes: list[str], *, origin: NodeId | None, classes_path: str | None = None
) -> Network:
    """Read the roads that cars may use. Ids are those of OpenStreetMap's nodes."""
    classes = ROAD_CLASSES
    if classes_path is not None:
        classes = read_road_classes(Path(classes_path), TableReader(notes, "network"))
    roads = _read_roads(path, classes)
    kept = {int(origin)} if str(origin).lstrip("-").isdecimal() else set()  # type: ignore[arg-type]
    kept |= roads.leaving
    stretches = list(_merged(list(_cut_at_junctions(roads.stretches, kept)), kept))
    links = [
        s
        for both in stretches
        for s in (both, both.turned())
        if s.forward and s.nodes[0] != s.nodes[-1]
    ]
    if not links:
        raise InputError(f"{path} has no roads that cars may use")
    check_links(len(links), str(path))
    ways = [link.forward for link in links if link.forward]
    sizes = np.array([len(link.nodes) for link in links])
    points = np.array([roads.places[node] for link in links for node in link.nodes])
    along = np.concatenate(([0.0], kilometres(points[:-1], points[1:])))
    along[sizes.cumsum() - sizes] = 0.0
    lengths, lanes = (
        np.add.reduceat(along, sizes.cumsum() - sizes),
        np.array([way.lanes for way in ways], np.float64),
    )
    network = Network.from_arrays(
        np.array([link.nodes[0] for link in links]),
        np.array([link.nodes[-1] for link in links]),
        60 * lengths / [way.speed for way in ways],
        lanes * [classes[way.kind].capacity / 60 for way in ways],
        origin=origin,
    )
    speeds, counts = np.sum([way.guessed for way in ways], axis=0).tolist()
    notes += [
        f"left out {roads.other:,} ways of other classes, and {roads.closed:,} closed to cars",
        f"cut ways at {len(roads.clipped):,} nodes, beyond which the extract lacks them",
        f"of {len(links):,} links, {speeds:,} have the speed of their road class and {counts:,} "
        "its lanes; all have its capacity per lane (network.classes_path)",
        "turn restrictions, signals and barriers are not modelled",
        f"map data {CREDIT}, under the Open Database Licence",
    ]
    network = replace(
        network,
        zones=None,
        coordinates=np.array([roads.places[node] for node in network.node_ids.tolist()]),
        link_names=np.array([way.name for way in ways], dtype=object),
        lengths=lengths,
        lanes=lanes,
        shapes=joined_shapes([part[1:-1] for part in np.split(points, sizes.cumsum()[:-1])]),
        crs=DEGREES,
        credit=CREDIT,
    )
    return replace(network, edge_nodes=_edge_nodes(network, ways, roads))


def _read_roads(path: Path, classes: dict[str, RoadClass]) -> Roads:
    try:
        import osmium
    except ImportError:
        raise InputError(
            "network=osm needs pyosmium: install due-sweep with the extra [gis]"
        ) from None
    check_size(path)
    roads = Roads()
    try:
        source: Any = osmium.FileProcessor(path.absolute(), osmium.osm.WAY)
        ways = []
        for way in source.with_filter(osmium.filter.KeyFilter("highway")):
            if (usual := classes.get(way.tags["highway"])) is None:
                roads.other += 1
            else:
                ways.append(([node.ref for node in way.nodes], carriageways(dict(way.tags), usual)))
                roads.touched.update(set(ways[-1][0]))
        # A pass of its own, since files need not have their nodes first, nor ids above 0.
        roads.places = dict(_places(osmium, path.absolute(), roads.touched))
    except (RuntimeError, ValueError, OSError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path} is no OpenStreetMap file, or is damaged or cut ({error})"
        ) from None
    for ids, sides in ways:
        roads.closed += not any(sides)
        ids = [node for node, _ in itertools.groupby(ids)] if any(sides) else []
        for is_known, part in itertools.groupby(ids, roads.places.__contains__):
            if len(run := list(part)) > 1 and is_known:
                roads.stretches.append(Stretch(run, *sides))
            for end, side in zip((-1, 0), sides, strict=True) if is_known else ():
                if run[end] != ids[end]:
                    roads.clipped.add(run[end])
                    if side and MAIN_ROADS.fullmatch(side.kind):
                        roads.leaving.add(run[end])
    return roads


def _places(
    osmium: Any, path: Path, wanted: Counter[int]
) -> Iterator[tuple[int, tuple[float, float]]]:
    nodes = osmium.FileProcessor(path, osmium.osm.NODE)
    if min(wanted, default=0) > 0 and path.suffix == ".pbf":
        index = osmium.index.create_map("flex_mem")
        (filling := osmium.NodeLocationsForWays(index)).ignore_errors()
        osmium.apply(str(path), filling)  # which sorts the index when it comes to the ways
        for node in wanted:
            try:
                place = index.get(node)
            except KeyError:
                continue
            yield node, (place.lon, place.lat)
    else:  # a small file, which may be unsorted or have an editor's new nodes
        yield from ((n.id, (n.lon, n.lat)) for n in nodes if n.id in wanted and n.location.valid())


def _cut_at_junctions(stretches: list[Stretch], kept: set[int]) -> Iterator[Stretch]:
    uses = Counter(node for stretch in stretches for node in stretch.nodes)
    for stretch in stretches:
        nodes, start = stretch.nodes, 0
        for k in range(1, len(nodes)):
            if k == len(nodes) - 1 or uses[nodes[k]] > 1 or nodes[k] in kept:
                yield stretch._replace(nodes=nodes[start : k + 1])
                start = k


def _merged(stretches: list[Stretch], kept: set[int]) -> Iterator[Stretch]:
    """Join the stretches that meet where nothing else does, if they are alike."""
    at: dict[int, list[int]] = defaultdict(list)
    for k, stretch in enumerate(stretches):
        at[stretch.nodes[0]].append(k)
        at[stretch.nodes[-1]].append(k)
    used = set()
    for k, stretch in enumerate(stretches):
        if k in used:
            continue
        used.add(k)
        for _ in range(2):  # onwards from each end
            while len(at[end := stretch.nodes[-1]]) == 2 and end not in kept:
                other = next((each for each in at[end] if each not in used), k)
                onward = (
                    stretches[other]
                    if stretches[other].nodes[0] == end
                    else stretches[other].turned()
                )
                if other == k or onward[1:] != stretch[1:]:
                    break
                used.add(other)
                stretch.nodes.extend(onward.nodes[1:])
            stretch = stretch.turned()
        yield stretch


def _edge_nodes(network: Network, ways: list[Carriageway], roads: Roads) -> Any:
    """Where a main road is cut off, or ends away from the middle with no other way there."""
    assert network.coordinates is not None
    is_main = np.array([bool(MAIN_ROADS.fullmatch(way.kind)) for way in ways])
    ends = np.unique(network.head[is_main])
    pairs = np.unique(np.sort(np.column_stack((network.tail, network.head))), axis=0)
    neighbours = np.bincount(pairs.ravel(), minlength=network.n_nodes)
    low, high = np.quantile(network.coordinates, [0.01, 0.99], axis=0)
    is_outer = (np.abs(2 * network.coordinates - low - high) >= _MIDDLE * (high - low)).any(axis=1)
    is_alone = (neighbours[ends] == 1) & is_outer[ends]
    dead_ends = [name for name in network.node_ids[ends[is_alone]] if roads.touched[name] == 1]
    return np.intersect1d(network.node_ids, [*roads.leaving, *dead_ends]).astype(np.int64)
