"""The links by which traffic leaves its origins, and whether they are its only bottleneck."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from due_core.model.arrays import Floats
from due_core.model.demand import Demand, origin_of_groups, vehicles_with_a_route
from due_core.model.network import Network
from due_core.model.street_map import locate_nodes
from due_core.notes import Caution

# The origin's links are worth a note once they need this many times as long as the departures.
_OVERLOAD = 1.25

# SciPy's maximum flow takes whole numbers, so flows are in these parts of the origin's capacity.
_PARTS = 10_000_000

# Capacities are rounded up to whole parts, so two flows this close count as equal.
_ROUNDING = 1e-3


class Outflow(NamedTuple):
    """An origin's position, the vehicles that leave it by road, and its links' veh/min together."""

    origin: int
    vehicles: float
    links: int
    capacity: float

    @property
    def minutes(self) -> float:
        """The least time in which the links let these vehicles out."""
        if not self.capacity:
            return 0.0
        return self.vehicles / self.capacity


def outflows(network: Network, demand: Demand) -> list[Outflow]:
    """Describe each origin of a demand, without its background.

    Vehicles that are stranded, or that start at an exit, use no road and do not count. A link
    with incidents counts with the highest capacity that it ever has.
    """
    capacity = network.capacity.copy()
    for link, service in network.services.items():
        capacity[link] = max(service.rates)
    is_usable = network.way_back.is_road & network.is_open & (network.tail != network.head)
    links = np.bincount(network.tail[is_usable], minlength=network.n_nodes)
    capacities = np.bincount(network.tail[is_usable], capacity[is_usable], network.n_nodes)
    sources = origin_of_groups(network, demand)
    vehicles = np.bincount(sources, vehicles_with_a_route(network, demand), network.n_nodes)
    vehicles[network.way_back.exits] = 0
    return [
        Outflow(origin, float(vehicles[origin]), int(links[origin]), float(capacities[origin]))
        for origin in replace(demand, background=None).origins(network).tolist()
    ]


def crowded_start_notes(network: Network, demand: Demand) -> tuple[str, ...]:
    """Warn if an area's vehicles are so bunched at a node that its own links hold them up.

    On a coarse or a patchy map, that tells more of the map than of the place.
    """
    if demand.zones is None or not demand.vehicles.any():
        return ()
    departs = demand.vehicles > 0
    duration = demand.end[departs].max() - demand.start[departs].min()
    slowest = max(outflows(network, demand), key=lambda outflow: outflow.minutes)
    if slowest.minutes <= duration:
        return ()
    return (
        Caution(
            f"more vehicles start at node {network.node_ids[slowest.origin]} than its own links "
            "can take while people set off, so this one junction may set the result; check that "
            "the map has the streets there, and the zones the right numbers"
        ),
    )


def bottleneck_notes(network: Network, demand: Demand) -> tuple[str, ...]:
    """Say so if the links that leave the one origin set the result, whatever the other roads do.

    They do if they cannot keep up with the departures, and if no more traffic would get through
    were all other links without limit. The note has no numbers, so that it is one for all runs.
    Where incidents or other traffic play a part, no such thing can be told before solving.
    """
    if network.incidents is not None or demand.background or not demand.vehicles.any():
        return ()
    sources = origin_of_groups(network, demand)
    origin = int(sources[0])
    if (sources != origin).any():
        return ()
    is_usable = network.usable_links(origin)
    leaves_origin = is_usable & (network.tail == origin)
    departs = demand.vehicles > 0
    duration = demand.end[departs].max() - demand.start[departs].min()
    # If even the narrowest link keeps up alone, the maximum flows below can be spared.
    too_little = demand.vehicles.sum() / (_OVERLOAD * duration)
    if not leaves_origin.any() or network.capacity[leaves_origin].min() > too_little:
        return ()

    destinations = locate_nodes(network, demand.destination, "destination")
    arriving = np.bincount(destinations, demand.vehicles, network.n_nodes)
    arriving[~network.reachable_from(origin)] = 0.0
    arriving[origin] = 0.0
    if not arriving.any():
        return ()
    origin_capacity = network.capacity[leaves_origin].sum()
    shares = arriving / arriving.sum()
    capacity = np.where(is_usable, network.capacity / origin_capacity, 0.0)
    without_limits = np.where(is_usable & ~leaves_origin, 1.0, capacity)
    best_flow = _maximum_flow(network, without_limits, origin, shares)
    if best_flow * origin_capacity * _OVERLOAD * duration > arriving.sum():
        return ()  # the origin's links keep up with the departures
    if _maximum_flow(network, capacity, origin, shares) < (1 - _ROUNDING) * best_flow:
        # Other roads hold traffic back too.
        return ()
    return (
        f"the origin's own links alone set the result: they are the only bottleneck, and let "
        f"vehicles out of node {network.node_ids[origin]} more slowly than they set off",
    )


def _maximum_flow(network: Network, capacity: Floats, origin: int, shares: Floats) -> float:
    """The most that can leave the origin, if each node takes at most its share of a flow of 1."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    sink = network.n_nodes
    destinations = np.flatnonzero(shares)
    tail = np.concatenate((network.tail, destinations)).astype(np.int32)
    head = np.concatenate((network.head, np.full(len(destinations), sink))).astype(np.int32)
    limits = np.concatenate((capacity, shares[destinations]))
    graph = csr_array((limits, (tail, head)), shape=(sink + 1, sink + 1))  # adds parallel links
    graph.data = np.ceil(_PARTS * np.minimum(graph.data, 1.0)).astype(np.int32)
    return float(maximum_flow(graph, origin, sink).flow_value / _PARTS)
