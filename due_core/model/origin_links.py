"""The links by which traffic leaves its origins, and whether they are its only bottleneck."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from due_core.model.arrays import Flags, Floats, Ints
from due_core.model.demand import Demand
from due_core.model.network import Network
from due_core.model.street_map import locate_nodes

# The origin's links are worth a note once they need this many times as long as the departures.
_OVERLOAD = 1.25

# SciPy's maximum flow takes whole numbers, so flows are in these parts of the origin's capacity.
_PARTS = 10_000_000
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


def real_links(network: Network) -> Flags:
    """For each link, whether it is a road, and not one of those that join exits to `outside`."""
    if network.outside is None:
        return np.ones(network.n_links, bool)
    return np.asarray(network.head != network.n_nodes - 1)


def outflows(network: Network, demand: Demand) -> list[Outflow]:
    """Describe each origin of a demand, without its background.

    Vehicles that are stranded, or that start at an exit, use no road and do not count. A link
    with incidents counts with the highest capacity that it ever has.
    """
    capacity = network.capacity.copy()
    for link, service in network.services.items():
        capacity[link] = max(service.rates)
    is_road = real_links(network)
    exits = network.tail[~is_road]
    sources = _sources(network, demand)
    destinations = locate_nodes(network, demand.destination, "destination")
    described = []
    for origin in replace(demand, background=None).origins(network).tolist():
        leaving = is_road & network.usable_links(origin) & (network.tail == origin)
        travels = (sources == origin) & network.reachable_from(origin)[destinations]
        vehicles = 0.0 if origin in exits else float(demand.vehicles[travels].sum())
        described.append(
            Outflow(origin, vehicles, int(leaving.sum()), float(capacity[leaving].sum()))
        )
    return described


def bottleneck_notes(network: Network, demand: Demand) -> tuple[str, ...]:
    """Say so if the links that leave the one origin set the result, whatever the other roads do.

    They do if they cannot keep up with the departures, and if no more traffic would get through
    were all other links without limit. The note has no figures, so that it is one for all runs.
    Where incidents or other traffic play a part, no such thing can be told before solving.
    """
    if network.incidents is not None or demand.background or not demand.vehicles.any():
        return ()
    sources = _sources(network, demand)
    origin = int(sources[0])
    if (sources != origin).any():
        return ()
    is_usable = network.usable_links(origin)
    is_own = is_usable & (network.tail == origin)
    departs = demand.vehicles > 0
    duration = demand.end[departs].max() - demand.start[departs].min()
    too_little = demand.vehicles.sum() / (_OVERLOAD * duration)
    if not is_own.any() or network.capacity[is_own].min() > too_little:
        return ()

    destinations = locate_nodes(network, demand.destination, "destination")
    arriving = np.bincount(destinations, demand.vehicles, network.n_nodes)
    arriving[~network.reachable_from(origin)] = 0.0
    arriving[origin] = 0.0
    if not arriving.any():
        return ()
    own_capacity = network.capacity[is_own].sum()
    shares = arriving / arriving.sum()
    capacity = np.where(is_usable, network.capacity / own_capacity, 0.0)
    without_limits = np.where(is_usable & ~is_own, 1.0, capacity)
    most = _maximum_flow(network, without_limits, origin, shares)
    if most * own_capacity * _OVERLOAD * duration > arriving.sum():
        return ()
    if _maximum_flow(network, capacity, origin, shares) < (1 - _ROUNDING) * most:
        return ()
    return (
        f"the origin's own links alone set the result: they are the only bottleneck, and let "
        f"vehicles out of node {network.node_ids[origin]} more slowly than they set off",
    )


def _sources(network: Network, demand: Demand) -> Ints:
    """The position of each group's origin."""
    if demand.origin is None:
        return np.full(len(demand.vehicles), network.origin_position)
    return locate_nodes(network, demand.origin, "origin")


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
