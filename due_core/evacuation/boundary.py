"""The exits at which trips leave a region."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from due_core.errors import InputError
from due_core.evacuation.plane import needs_shapely
from due_core.evacuation.region import Region, map_outline
from due_core.evacuation.streets import Streets, streets_of
from due_core.model.arrays import Flags, Floats
from due_core.model.ids import Ids, listing
from due_core.notes import Caution

if TYPE_CHECKING:
    from due_core.model.network import Network

# Zones are often drawn with the street between them left out. Gaps up to twice this are closed.
_HALF_GAP = 25.0

# Whoever gets this many metres from the region is away, even if the road ends there.
_AWAY = 1000.0

# The ways of an extract are cut off raggedly, up to about this many metres inside its outline.
_NEAR_THE_RIM = 250.0

# A node is on the rim of a map if it is within this share of the map's width of its outline.
_RIM = 0.005


def outline_of(region: Region) -> Any:
    """The zones as one shape; None if that is the whole map, as it is for points."""
    shapely = needs_shapely()
    if region.is_whole_map or (shapely.area(region.shapes) == 0).any():
        return None
    joined = shapely.union_all(region.shapes)
    closed = joined.buffer(_HALF_GAP, join_style="mitre").buffer(-_HALF_GAP, join_style="mitre")
    outline = shapely.union(joined, closed)
    shapely.prepare(outline)
    return outline


def nodes_inside(streets: Streets, region: Region, outline: Any) -> Flags:
    """The nodes in a region. A zone without a junction of its own gets the nearest."""
    shapely = needs_shapely()
    if outline is None:
        return np.ones(len(streets.nodes), bool)
    inside: Flags = shapely.intersects_xy(outline, *streets.nodes.T)
    home_nodes = np.flatnonzero(streets.is_home_node)
    tree = shapely.STRtree(shapely.points(streets.nodes[home_nodes]))
    with_nodes, _ = tree.query(region.shapes, predicate="intersects")
    without_nodes = np.delete(region.shapes, with_nodes)
    _, nearest = tree.query_nearest(without_nodes, max_distance=_AWAY, all_matches=False)
    inside[home_nodes[nearest]] = True
    return inside


def boundary_exits(network: Network, region: Region) -> tuple[Ids, list[str]]:
    """The first node outside on each road that leads away from a region, and notes on them.

    Where the region reaches beyond the map, the roads that leave the map count too.
    """
    streets = streets_of(network)
    outline = outline_of(region)
    inside = nodes_inside(streets, region, outline)
    at_edge = _map_edge(network, streets)
    is_open = network.is_open & network.through[network.head]
    is_first_outside = np.zeros(network.n_nodes, bool)
    is_first_outside[network.head[is_open & inside[network.tail] & ~inside[network.head]]] = True

    notes: list[str] = []
    leads_away = np.zeros(network.n_nodes, bool)
    if is_first_outside.any():
        near = outline.buffer(_AWAY)
        is_far = ~needs_shapely().intersects_xy(near, *streets.nodes.T)
        is_away = (at_edge | (is_far & ~np.isnan(streets.nodes[:, 0]))) & ~inside
        stays_outside = is_open & ~inside[network.tail] & ~inside[network.head]
        leads_away = _can_reach(network, stays_outside, is_away)
    crossings = is_first_outside & leads_away
    off_the_map = at_edge & inside
    if crossings.any():
        off_the_map[off_the_map] = _really_leave(network, outline, streets.nodes[off_the_map])
    if not (crossings | off_the_map).any() and is_first_outside.any():
        crossings = is_first_outside
        notes.append(
            Caution(
                "no road that leaves the area goes on to the edge of the map, so dead ends count "
                "as exits; use a larger map, or name the exits with demand.exits_path"
            )
        )
    if not (crossings | off_the_map).any():
        raise InputError(
            "no road leaves the area, and no main road leaves the map there; name the exits with "
            "demand.exits or demand.exits_path"
        )

    if crossings.any():
        note = f"trips end at the first junction outside the area, on {crossings.sum():,} roads"
        dead_ends = (is_first_outside & ~crossings).sum()
        if dead_ends:
            note += f"; {dead_ends:,} more are no exits, as they end or only lead back"
        notes.append(note)
    if off_the_map.any() and network.edge_nodes is None:
        notes.append(
            Caution(
                f"the network does not say which roads leave it, so its {off_the_map.sum():,} "
                f"outermost nodes in the area are exits ({listing(network.node_ids[off_the_map])});"
                " name the real ones with demand.exits or demand.exits_path"
            )
        )
    elif off_the_map.any():
        notes.append(f"trips end where main roads leave the map, at {off_the_map.sum():,} nodes")
    return network.node_ids[crossings | off_the_map], notes


def _really_leave(network: Network, outline: Any, ends: Floats) -> Flags:
    """Whether roads that end within a region do so because the map does, and are no dead ends."""
    shapely = needs_shapely()
    if network.edge_nodes is None:  # the rim of such a map may well be a coast
        return np.zeros(len(ends), bool)
    to_rim = shapely.shortest_line(shapely.points(ends), map_outline(network).boundary)
    is_covered = shapely.intersects(outline, shapely.get_point(to_rim, 1))
    return np.asarray(is_covered | (shapely.length(to_rim) <= _NEAR_THE_RIM))


def _map_edge(network: Network, streets: Streets) -> Flags:
    """Where main roads leave the map. If that is unknown, the nodes on its convex outline."""
    if network.edge_nodes is not None:
        return np.isin(network.node_ids, network.edge_nodes)
    shapely = needs_shapely()
    can_be_entered = np.isin(np.arange(network.n_nodes), network.head[network.is_open])
    candidates = can_be_entered & network.through & ~np.isnan(streets.nodes).any(axis=1)
    at_edge = np.zeros(network.n_nodes, bool)
    points = streets.nodes[candidates]
    if len(points):
        rim = shapely.multipoints(points).convex_hull.boundary
        width = np.ptp(points, axis=0).max()
        at_edge[candidates] = shapely.distance(rim, shapely.points(points)) <= _RIM * width
    return at_edge


def _can_reach(network: Network, links: Flags, targets: Flags) -> Flags:
    """The nodes from which some links lead to any of the targets."""
    from due_core.model.search import reached_from

    # Search backwards from one more node, which stands for all targets.
    start = network.n_nodes
    ends = np.flatnonzero(targets)
    tail = np.concatenate((network.head[links], np.full(len(ends), start)))
    head = np.concatenate((network.tail[links], ends))
    return reached_from(start, tail, head, start + 1)[:start]
