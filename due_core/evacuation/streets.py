"""The streets that people live on, as points along them."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from due_core.errors import InputError
from due_core.evacuation.plane import Plane
from due_core.model.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    from due_core.model.network import Network

# Points are this many metres apart, or on a large map as far as keeps them to about this number.
_SPACING = 10.0
_MOST_POINTS = 500_000

# On a map without road classes, a link that is faster than this is taken for a motorway, in km/h.
_FASTEST_STREET = 85.0


@dataclass(frozen=True, eq=False)
class Streets:
    """Points at short intervals along the streets, in metres on the `plane`.

    Attributes
    ----------
    nodes, is_home_node
        Where each of the network's nodes is, and whether it is on such a street.
    points, metres, weights
        Where each point is, the length of street that it stands for, and that length weighted by
        how densely such a street is settled.
    tail, head, head_share
        The ends of each point's link, and the share of its residents who set off from the head.
    """

    plane: Plane
    nodes: Floats
    is_home_node: Flags
    points: Floats
    metres: Floats
    weights: Floats
    tail: Ints
    head: Ints
    head_share: Floats
    notes: tuple[str, ...]

    def nearest(self, places: Floats) -> tuple[Floats, Ints]:
        """For each place, the metres to the nearest point, and which that is."""
        distance, point = self._tree.query(places)
        return distance, point

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points, balanced_tree=False, compact_nodes=False)


@functools.lru_cache(maxsize=1)
def streets_of(network: Network) -> Streets:
    """Find the streets of a network that has no exits yet."""
    plane = Plane.of(network)
    assert network.coordinates is not None
    nodes = plane.metres(network.coordinates)
    notes: list[str] = []
    density, is_home_node = _settlement(network, notes)

    link, starts, ends = _segments(network, plane, nodes)
    lengths = np.hypot(*(ends - starts).T)
    is_unplaced = np.isnan(lengths) & (density[link] > 0)
    if is_unplaced.any():
        count = len(np.unique(link[is_unplaced]))
        notes.append(f"nobody starts on {count:,} links whose nodes lack coordinates")
        density[link[is_unplaced]] = 0.0
    kept = (density[link] > 0) & (lengths > 0)
    if not kept.any():
        raise InputError(
            "demand=area: the network has no street that people could live on; motorways, ramps, "
            "tunnels and service roads do not count"
        )
    link, starts, ends, lengths = (each[kept] for each in (link, starts, ends, lengths))

    spacing = max(_SPACING, lengths.sum() / _MOST_POINTS)
    counts = np.ceil(lengths / spacing).astype(np.intp)
    segment = np.repeat(np.arange(len(link)), counts)
    within_segment = (_counting_up(counts) + 0.5) / counts[segment]
    points = starts[segment] + within_segment[:, np.newaxis] * (ends - starts)[segment]

    link_lengths = np.bincount(link, lengths, network.n_links)
    before_link = link_lengths.cumsum() - link_lengths
    before_segment = lengths.cumsum() - lengths - before_link[link]
    of_point = link[segment]
    along = (before_segment[segment] + within_segment * lengths[segment]) / link_lengths[of_point]

    # A two-way street is two links, and its residents drive off to either end.
    is_two_way = _is_two_way(network)[of_point]
    metres = (lengths / counts)[segment] * np.where(is_two_way, 0.5, 1.0)
    is_home_node &= np.isin(np.arange(network.n_nodes), (network.tail[link], network.head[link]))
    return Streets(
        plane=plane,
        nodes=nodes,
        is_home_node=is_home_node,
        points=points,
        metres=metres,
        weights=metres * density[of_point],
        tail=network.tail[of_point],
        head=network.head[of_point],
        head_share=np.where(is_two_way, along.clip(0.0, 1.0), 1.0),
        notes=tuple(notes),
    )


def _settlement(network: Network, notes: list[str]) -> tuple[Floats, Flags]:
    """How densely each link is settled, from 0 to 1, and the nodes at which people may start."""
    is_home_node = network.through.copy()
    # A zone's connector is no street.
    is_road = network.is_open & is_home_node[network.tail] & is_home_node[network.head]
    if not is_road.any():
        is_road = network.is_open
        is_home_node[:] = True
    if network.homes is not None:
        if network.homes.nodes is not None:
            is_home_node &= np.isin(network.node_ids, network.homes.nodes)
        has_home_node = is_home_node[network.tail] | is_home_node[network.head]
        return network.homes.density * (is_road & has_home_node), is_home_node

    note = "the network has no road classes, so people live along all its roads"
    if network.lengths is not None:
        is_fast = is_road & (60 * network.lengths > _FASTEST_STREET * network.free_flow_time)
        if 0 < is_fast.sum() < is_road.sum() / 2:
            is_road = is_road & ~is_fast
            note += f" but the {is_fast.sum():,} links faster than {_FASTEST_STREET:g} km/h"
    notes.append(note)
    return is_road.astype(np.float64), is_home_node


def _segments(network: Network, plane: Plane, nodes: Floats) -> tuple[Ints, Floats, Floats]:
    """The straight pieces of all links in order: each one's link, its start and its end."""
    if network.shapes is None:
        return np.arange(network.n_links), nodes[network.tail], nodes[network.head]
    bends, bend_ends = network.shapes
    counts = np.diff(bend_ends, prepend=0) + 1
    link = np.repeat(np.arange(network.n_links), counts)
    position = _counting_up(counts)
    starts = nodes[network.tail[link]]
    ends = nodes[network.head[link]]
    starts[position > 0] = plane.metres(bends)
    ends[position < counts[link] - 1] = plane.metres(bends)
    return link, starts, ends


def _counting_up(counts: Ints) -> Ints:
    """Count from 0 up to each of `counts` in turn: 2 and 3 give 0, 1, 0, 1, 2."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts))


def _is_two_way(network: Network) -> Flags:
    tail = network.tail.astype(np.int64)
    head = network.head.astype(np.int64)
    forward = tail * network.n_nodes + head
    return np.isin(head * network.n_nodes + tail, forward[network.is_open])
