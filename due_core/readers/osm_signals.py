"""Which links of a map lead into a signalised junction.

Mappers put a signal on the junction's own node, or one at each stop line before it. Where roads are
divided, one junction is several nodes with short links between them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from due_core.model.arrays import Floats, Ints

if TYPE_CHECKING:
    from due_core.readers.osm_file import Extract

_REACH = 0.030  # km from a stop line to its junction, at most
_ACROSS = 0.040  # km between two nodes of one junction, at most

# Values of `traffic_signals` for lights that do not share a junction's time among its roads.
_OTHER_LIGHTS = {
    *("no", "blinker", "blink_mode", "continuous_green", "emergency", "ramp_meter"),
    *("crossing", "crossing_only", "crossing_on_demand", "pedestrian_crossing", "cyclist_crossing"),
    *("level_crossing", "bridge"),
}


def signal_direction(tags: Mapping[str, str]) -> str:
    """The traffic that a node's signal stops: "forward" or "backward" on its way, or "both".

    It is empty if the node has no signal that may be a junction's.
    """
    if tags.get("highway") != "traffic_signals" or tags.get("traffic_signals") in _OTHER_LIGHTS:
        return ""
    direction = tags.get("traffic_signals:direction") or tags.get("direction")
    if direction in ("forward", "backward"):
        return direction
    return "both"


class _Ahead(NamedTuple):
    """A junction, and how far it is."""

    km: float
    junction: int


class _Streets:
    """Links, each as its nodes, which can be followed to the next junction."""

    def __init__(self, links: Sequence[list[int]], lengths: Floats) -> None:
        self._links = links
        self._lengths = lengths
        self._leaving: dict[int, list[int]] = defaultdict(list)
        neighbours: dict[int, set[int]] = defaultdict(set)
        for link, nodes in enumerate(links):
            self._leaving[nodes[0]].append(link)
            neighbours[nodes[0]].add(nodes[1])
            neighbours[nodes[-1]].add(nodes[-2])
        # A link also ends where only its name, speed or lanes change.
        self.junctions = {node for node, others in neighbours.items() if len(others) > 2}

    def follow(self, link: int, km: float, limit: float) -> Iterator[tuple[int, float]]:
        """The links up to the next junction, from one with `km` left, and how far each ends."""
        while km <= limit:
            yield link, km
            *_, behind, end = self._links[link]
            onward = [other for other in self._leaving[end] if self._links[other][1] != behind]
            if end in self.junctions or not onward:
                return
            link = onward[0]
            km += max(self._lengths[link], 1e-4)  # so that even a ring without length ends


def signalised_approaches(
    extract: Extract, links: Sequence[list[int]], pieces: Floats, notes: list[str]
) -> Ints:
    """The positions of the links that enter a signalised junction from outside it.

    `links` are lists of nodes, and `pieces` has the km that end at each node of each of them.
    """
    approaches: list[int] = []
    if extract.signals:
        starts = np.cumsum([0, *map(len, links)])[:-1]
        lengths = np.add.reduceat(pieces, starts)
        streets = _Streets(links, lengths)
        signalised = _signalised_nodes(extract, streets, links, np.split(pieces, starts[1:]))
        for link, nodes in enumerate(links):
            if nodes[-1] in signalised:
                approaches.append(link)
        inside: set[int] = set()
        for link, nodes in enumerate(links):
            if nodes[0] in signalised:
                inside.update(each for each, _ in streets.follow(link, lengths[link], _ACROSS))
        approaches = [link for link in approaches if link not in inside]
    if approaches:
        notes.append(
            f"{len(approaches):,} links lead into junctions with signals (network.signal_green)"
        )
    else:
        notes.append("the map has no junction with signals, so network.signal_green has no effect")
    return np.array(approaches, np.int64)


def _signalised_nodes(
    extract: Extract, streets: _Streets, links: Sequence[list[int]], pieces: Sequence[Floats]
) -> set[int]:
    """The junctions that have a signal on them, or shortly before them."""
    from_behind = _passed_from_behind(extract)
    ahead: dict[int, list[_Ahead]] = defaultdict(list)
    for link, nodes in enumerate(links):
        for k in range(1, len(nodes)):
            signal = nodes[k]
            if signal not in extract.signals or (nodes[k - 1], signal) in from_behind:
                continue
            for reached, km in streets.follow(link, pieces[link][k + 1 :].sum(), _REACH):
                if links[reached][-1] in streets.junctions:
                    ahead[signal].append(_Ahead(km, links[reached][-1]))
    # A signal without a direction belongs to the nearer junction. One in mid-block has none.
    nearest = {min(junctions).junction for junctions in ahead.values()}
    return nearest | (streets.junctions & extract.signals.keys())


def _passed_from_behind(extract: Extract) -> set[tuple[int, int]]:
    """The pairs of a node and the next one, whose signal faces the other way."""
    pairs = set()
    for way in extract.ways:
        for k, node in enumerate(way.nodes):
            direction = extract.signals.get(node)
            if direction == "forward" and k + 1 < len(way.nodes):
                pairs.add((way.nodes[k + 1], node))
            if direction == "backward" and k > 0:
                pairs.add((way.nodes[k - 1], node))
    return pairs
