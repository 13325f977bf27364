"""A network from OpenStreetMap: junctions become nodes, and the roads between them links."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.homes import Homes, density_of
from due_core.model.ids import Ids, NodeId
from due_core.model.limits import check_links
from due_core.model.network import Network
from due_core.model.places import DEGREES, kilometres
from due_core.model.street_map import StreetMap, map_ids
from due_core.readers.delimited import TableReader
from due_core.readers.osm_file import Extract, Way, read_extract
from due_core.readers.osm_signals import signalised_approaches
from due_core.readers.osm_tags import (
    MAIN_ROADS,
    ROAD_CLASSES,
    Carriageway,
    RoadClass,
    carriageways,
    is_ferry,
    is_settled,
    is_street,
    read_road_classes,
)
from due_core.readers.osm_turns import with_map_turns
from due_core.readers.shapes import joined_shapes

CREDIT = "© OpenStreetMap contributors"

# A main road that just ends counts as leaving the extract, unless it ends in this middle share.
_MIDDLE = 0.5

# What is left out, as the note calls one and several.
_CLOSED = ("way closed to cars", "ways closed to cars")
_DRAWN_TWICE = ("piece of road that is drawn twice", "pieces of road that are drawn twice")
_FERRY = ("ferry", "ferries")
_LOOP = ("loop that leads nowhere else", "loops that lead nowhere else")
_OTHER_CLASS = ("way of another class", "ways of other classes")
_WITHOUT_NODES = ("way whose nodes the file lacks", "ways whose nodes the file lacks")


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
    """The roads for cars in an extract, and what was left out of them.

    Attributes
    ----------
    touched
        How many roads meet at each node, closed ones too.
    clipped, leaving
        The nodes at which ways are cut off, and those of them where a main road's traffic goes on.
    dead_ends
        The nodes beyond which the map shows that cars cannot go on.
    on_streets
        The nodes that can be left on a street, as opposed to a service road or a tunnel.
    settled
        The pairs of neighbouring nodes, in either order, between which people may live.
    left_out
        A count of ways by the reason, which is one of the pairs of words above.
    """

    stretches: list[Stretch] = field(default_factory=list)
    touched: Counter[int] = field(default_factory=Counter)
    clipped: set[int] = field(default_factory=set)
    leaving: set[int] = field(default_factory=set)
    dead_ends: set[int] = field(default_factory=set)
    on_streets: set[int] = field(default_factory=set)
    settled: set[tuple[int, int]] = field(default_factory=set)
    left_out: Counter[tuple[str, str]] = field(default_factory=Counter)


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId | None,
    classes_path: str | None = None,
    keep_nodes: Sequence[NodeId] = (),
    buildings: bool = True,
    turns: str = "obey",
) -> Network:
    """Read the roads that cars may use. Ids are those of OpenStreetMap's nodes.

    The origin and `keep_nodes` become nodes of the network even if they are no junctions.
    Only the evacuation of an area uses the `buildings`, and reading is quicker without them.
    """
    classes = ROAD_CLASSES
    if classes_path is not None:
        classes = read_road_classes(Path(classes_path), TableReader(notes, "network."))
    extract = read_extract(path, notes, buildings=buildings, turns=turns == "obey")
    roads = _roads_in(extract, classes)
    kept = roads.leaving | set(map_ids(keep_nodes))
    if origin is not None:
        kept.update(map_ids([origin]))
    links = _links(roads, kept)
    if not links:
        raise InputError(f"{path} has no roads that cars may use")
    check_links(len(links), str(path))
    ways = [link.forward for link in links if link.forward]
    sizes = np.array([len(link.nodes) for link in links])
    starts = sizes.cumsum() - sizes
    points = np.array([extract.places[node] for link in links for node in link.nodes])
    along = np.concatenate(([0.0], kilometres(points[:-1], points[1:])))
    along[starts] = 0.0
    lengths = np.add.reduceat(along, starts)
    lanes = np.array([way.lanes for way in ways], np.float64)
    network = Network.from_arrays(
        np.array([link.nodes[0] for link in links]),
        np.array([link.nodes[-1] for link in links]),
        60 * lengths / [way.speed for way in ways],
        lanes * [classes[way.kind].capacity / 60 for way in ways],
        origin=origin,
    )
    if turns == "obey":
        network = with_map_turns(network, extract, [link.nodes for link in links], notes)
    else:
        notes.append("turn restrictions and barriers are ignored (network.turns)")
    signal_links = signalised_approaches(extract, [link.nodes for link in links], along, notes)
    notes += _notes(roads, ways)
    nodes = network.node_ids.tolist()
    network = replace(
        network,
        zones=None,
        coordinates=np.array([extract.places[node] for node in nodes]),
        link_names=np.array([way.name for way in ways], dtype=object),
        lengths=lengths,
        lanes=lanes,
        signal_links=signal_links,
        shapes=joined_shapes([part[1:-1] for part in np.split(points, starts[1:])]),
        crs=DEGREES,
        credit=CREDIT,
        homes=Homes(
            density=_densities(links, ways, roads, along),
            nodes=np.intersect1d(network.node_ids, [node for node, _ in roads.settled]),
            buildings=extract.buildings,
        ),
        street_map=StreetMap(
            street_nodes=np.array([node for node in nodes if node in roads.on_streets], np.int64),
            inner_nodes=np.array([node for link in links for node in link.nodes[1:-1]], np.int64),
            inner_links=np.repeat(np.arange(len(links)), sizes - 2),
            ferries=roads.left_out[_FERRY],
        ),
    )
    return replace(network, edge_nodes=_edge_nodes(network, ways, roads))


def _densities(
    links: list[Stretch], ways: list[Carriageway], roads: Roads, along: Floats
) -> Floats:
    """How densely each link is settled. One that runs mostly in a tunnel is not.

    `along` has the length of the piece that ends at each node of each link.
    """
    nodes = [node for link in links for node in link.nodes]
    is_settled_piece = [False, *(pair in roads.settled for pair in itertools.pairwise(nodes))]
    link_of = np.repeat(np.arange(len(links)), [len(link.nodes) for link in links])
    settled_lengths = np.bincount(link_of, along * is_settled_piece)
    is_mostly_settled = settled_lengths > np.bincount(link_of, along) / 2
    of_class = {kind: density_of(kind) for kind in {way.kind for way in ways}}
    return np.where(is_mostly_settled, [of_class[way.kind] for way in ways], 0.0)


def _notes(roads: Roads, ways: list[Carriageway]) -> list[str]:
    left_out = []
    for (one, several), count in sorted(roads.left_out.items()):
        if count:
            left_out.append(f"{count:,} {one if count == 1 else several}")
    notes = [f"left out {', '.join(left_out)}"] if left_out else []
    if roads.clipped:
        notes.append(
            f"cut ways at {len(roads.clipped):,} nodes, beyond which the extract lacks them"
        )
    speeds = sum(way.is_speed_assumed for way in ways)
    counts = sum(way.are_lanes_assumed for way in ways)
    notes.append(
        f"of {len(ways):,} links, {speeds:,} have the speed of their road class and {counts:,} "
        "its lanes; all have its capacity per lane (network.classes_path)"
    )
    single_tracks = sum(way.lanes < 1 and not way.are_lanes_assumed for way in ways)
    if single_tracks:
        notes.append(
            f"{single_tracks:,} links share one lane with the opposite direction, and have half "
            "of its capacity each"
        )
    notes.append(f"map data {CREDIT}, under the Open Database Licence")
    return notes


def _roads_in(extract: Extract, classes: dict[str, RoadClass]) -> Roads:
    roads = Roads(dead_ends=set(extract.dead_ends))
    for way in extract.ways:
        usual = classes.get(way.tags.get("highway", ""))
        if usual is not None:
            _add_road(roads, way, usual, extract)
            continue
        if is_ferry(way.tags):
            roads.left_out[_FERRY] += 1
        else:
            roads.left_out[_OTHER_CLASS] += 1
        # A road that goes on as a ferry, a track or a path does not leave the map there.
        # A crossing shows nothing of the kind, and nor does a road that the user's classes omit.
        is_crossing = "crossing" in (way.tags.get("footway"), way.tags.get("cycleway"))
        if not is_crossing and not MAIN_ROADS.fullmatch(way.tags.get("highway", "")):
            roads.dead_ends.update(way.nodes[:1], way.nodes[-1:])
    return roads


def _add_road(roads: Roads, way: Way, usual: RoadClass, extract: Extract) -> None:
    """Add the parts of a way whose nodes the extract has."""
    roads.touched.update(set(way.nodes))
    forward, backward = carriageways(way.tags, usual)
    if not (forward or backward):
        roads.left_out[_CLOSED] += 1
        return
    if way.tags.get("noexit") == "yes":
        roads.dead_ends.update(way.nodes[:1], way.nodes[-1:])
    nodes = [node for node, _ in itertools.groupby(way.nodes)]
    by_presence = itertools.groupby(nodes, extract.places.__contains__)
    parts = [list(part) for is_present, part in by_presence if is_present]
    if all(len(part) < 2 for part in parts):
        roads.left_out[_WITHOUT_NODES] += 1
    for part in parts:
        if len(part) > 1:
            roads.stretches.append(Stretch(part, forward, backward))
        if is_settled(way.tags):
            roads.settled.update(itertools.pairwise(part), itertools.pairwise(part[::-1]))
        if is_street(way.tags) and forward:
            roads.on_streets.update(part[:-1])
        if is_street(way.tags) and backward:
            roads.on_streets.update(part[1:])
        for end, outbound in ((-1, forward), (0, backward)):
            if part[end] != nodes[end]:
                roads.clipped.add(part[end])
                if outbound and MAIN_ROADS.fullmatch(outbound.kind):
                    roads.leaving.add(part[end])


def _links(roads: Roads, kept: set[int]) -> list[Stretch]:
    """One stretch for each direction of each road between two junctions or `kept` nodes."""
    pieces = list(_cut_at_junctions(roads.stretches, kept))
    distinct = list(_without_overlaps(pieces))
    roads.left_out[_DRAWN_TWICE] = len(pieces) - len(distinct)
    links = []
    for stretch in _merged(distinct, kept):
        if stretch.nodes[0] == stretch.nodes[-1]:
            roads.left_out[_LOOP] += 1
        else:
            links += [side for side in (stretch, stretch.turned()) if side.forward]
    return links


def _without_overlaps(pieces: list[Stretch]) -> Iterator[Stretch]:
    """Drop a piece that lies on an earlier one with the same traffic, which it would double.

    Ways that overlap share all their nodes there, so they are cut into pieces of two nodes.
    """
    seen = set()
    for piece in pieces:
        if len(piece.nodes) == 2:
            upward = piece if piece.nodes[0] < piece.nodes[1] else piece.turned()
            identity = (*upward.nodes, upward.forward, upward.backward)
            if identity in seen:
                continue
            seen.add(identity)
        yield piece


def _cut_at_junctions(stretches: list[Stretch], kept: set[int]) -> Iterator[Stretch]:
    uses = Counter(node for stretch in stretches for node in stretch.nodes)
    for stretch in stretches:
        nodes = stretch.nodes
        start = 0
        for k in range(1, len(nodes)):
            if k == len(nodes) - 1 or uses[nodes[k]] > 1 or nodes[k] in kept:
                yield stretch._replace(nodes=nodes[start : k + 1])
                start = k


def _merged(stretches: list[Stretch], kept: set[int]) -> Iterator[Stretch]:
    """Join the stretches that meet where nothing else does, if they are alike."""
    ending_at: dict[int, list[int]] = defaultdict(list)
    for index, stretch in enumerate(stretches):
        ending_at[stretch.nodes[0]].append(index)
        ending_at[stretch.nodes[-1]].append(index)
    used = set()

    def extend(stretch: Stretch) -> None:
        """Add to a stretch's last node, up to a junction or a change in the road."""
        while True:
            end = stretch.nodes[-1]
            if len(ending_at[end]) != 2 or end in kept:
                return
            unused = [index for index in ending_at[end] if index not in used]
            if not unused:  # the road has closed into a ring
                return
            onward = stretches[unused[0]]
            if onward.nodes[0] != end:
                onward = onward.turned()
            if onward.forward != stretch.forward or onward.backward != stretch.backward:
                return
            used.add(unused[0])
            stretch.nodes.extend(onward.nodes[1:])

    for index, stretch in enumerate(stretches):
        if index in used:
            continue
        used.add(index)
        extend(stretch)
        from_other_end = stretch.turned()
        extend(from_other_end)
        yield from_other_end.turned()


def _edge_nodes(network: Network, ways: list[Carriageway], roads: Roads) -> Ids:
    """Find where main roads leave the map.

    That is where one is cut off. Many extracts keep their ways whole, so it is also where one ends
    alone, away from the middle, and nothing on the map marks a dead end.
    """
    assert network.coordinates is not None
    is_main = np.array([bool(MAIN_ROADS.fullmatch(way.kind)) for way in ways])
    ends = np.unique(network.head[is_main])
    pairs = np.unique(np.sort(np.column_stack((network.tail, network.head))), axis=0)
    neighbours = np.bincount(pairs.ravel(), minlength=network.n_nodes)
    low, high = np.quantile(network.coordinates, [0.01, 0.99], axis=0)
    is_outer = (np.abs(2 * network.coordinates - low - high) >= _MIDDLE * (high - low)).any(axis=1)
    is_alone = (neighbours[ends] == 1) & is_outer[ends]
    open_ends = [
        node
        for node in network.node_ids[ends[is_alone]].tolist()
        if roads.touched[node] == 1 and node not in roads.dead_ends
    ]
    return np.intersect1d(network.node_ids, [*roads.leaving, *open_ends]).astype(np.int64)
