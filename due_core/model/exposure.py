"""Whether any traffic can meet an incident, as far as that can be told without solving."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats, Ints
from due_core.model.changes import LinkChange, end_of, links_of
from due_core.model.demand import Demand, origin_of_groups
from due_core.model.ids import locate
from due_core.model.network import Network
from due_core.model.place_names import PlaceNames
from due_core.notes import Caution

# The time to clear the roads is an estimate. It is doubled, so that a warning can be trusted.
_MARGIN = 2.0

# An incident is far shorter than a step if it lasts less than this share of one.
_SHARE_OF_A_STEP = 0.5

# In a sparse matrix, a time of zero would be no link.
_NO_TIME = 1e-9


class _Traffic(NamedTuple):
    """The groups that have any vehicles, with their ends as positions among the nodes."""

    origin: Ints
    destination: Ints
    vehicles: Floats
    first_departure: float
    last_departure: float


def doubts_of_incidents(
    network: Network, demand: Demand, changes: Sequence[LinkChange], ds: float
) -> list[str]:
    """Warn of timed changes that no traffic can meet, or that are far shorter than a step.

    The changes have been made to `network` already.
    """
    timed = sorted((change for change in changes if change.is_timed), key=_start)
    if not timed:
        return []
    short = []
    for change in timed:
        is_short = end_of(change) - _start(change) < _SHARE_OF_A_STEP * ds
        if is_short and end_of(change) > 0:
            short.append(change)
    doubts = {f"is far shorter than a step of {ds:g} min": short}
    traffic = _traffic(network, demand)
    if traffic is not None:
        links = links_of(network, timed)
        doubts |= _before_all_traffic(network, traffic, timed, links)
        late = _after_all_traffic(network, traffic, timed, links)
        reason = f"the last vehicle leaves at minute {traffic.last_departure:g}"
        doubts[f"meets no traffic, as {reason} and the roads have cleared by then"] = late
    return [_warning(network, incidents, doubt) for doubt, incidents in doubts.items() if incidents]


def _start(change: LinkChange) -> float:
    if change.start is None:
        return 0.0
    return change.start


def _warning(network: Network, changes: list[LinkChange], doubt: str) -> Caution:
    """One warning for all the incidents that share a doubt, which names the first."""
    first = changes[0]
    road = f"{first.from_node} -> {first.to_node}"
    names = PlaceNames.of(network)
    if names.has_streets:
        road = names.with_ids(links_of(network, [first])[0][0])
    times = ""
    if first.start is not None:
        times += f" from minute {first.start:g}"
    if first.end is not None:
        times += f" until minute {first.end:g}"
    others = ""
    if len(changes) > 1:
        others = f" (and {len(changes) - 1:,} more)"
    return Caution(
        f"the incident on {road}{times}{others} {doubt}; "
        "check its times, which are minutes, or hh:mm on a 24-hour clock"
    )


def _traffic(network: Network, demand: Demand) -> _Traffic | None:
    """The event and its background together; None if there is nothing to judge by."""
    parts = [demand]
    if demand.background is not None:
        parts.append(demand.background)
    vehicles = np.concatenate([part.vehicles for part in parts])
    travels = vehicles > 0
    if not travels.any():
        return None
    try:
        origins = [origin_of_groups(network, part) for part in parts]
        destinations = [locate(network.node_ids, part.destination, "destination") for part in parts]
    except InputError:  # the check of the demand reports this, with its cause
        return None
    return _Traffic(
        origin=np.concatenate(origins)[travels],
        destination=np.concatenate(destinations)[travels],
        vehicles=vehicles[travels],
        first_departure=np.concatenate([part.start for part in parts])[travels].min(),
        last_departure=np.concatenate([part.end for part in parts])[travels].max(),
    )


def _before_all_traffic(
    network: Network, traffic: _Traffic, timed: list[LinkChange], links: list[Ints]
) -> dict[str, list[LinkChange]]:
    """The incidents that are over before a vehicle can be at the link's end, by the reason."""
    roads = np.isfinite(network.free_flow_time)
    time_to, _ = _quickest_routes(network, roads, np.unique(traffic.origin))
    reached = traffic.first_departure + time_to[network.tail] + network.free_flow_time
    arrivals = [reached[changed_links].min() for changed_links in links]
    # Closing an area takes in some links that nobody can get to, and that is no mistake.
    if not np.isfinite(arrivals).any():
        return {"meets no traffic, as no route from an origin leads there": timed}
    early = [
        change
        for change, arrival in zip(timed, arrivals, strict=True)
        if end_of(change) <= arrival < math.inf
    ]
    return {"meets no traffic, as it is over before the first vehicle can get there": early}


def _after_all_traffic(
    network: Network, traffic: _Traffic, timed: list[LinkChange], links: list[Ints]
) -> list[LinkChange]:
    """The incidents that start long after the roads have cleared. `timed` is in order of start."""
    capacity = network.capacity.copy()
    held_until = traffic.last_departure
    clearing = 0.0
    for position, (change, changed_links) in enumerate(zip(timed, links, strict=True)):
        # The estimate is costly, so it is renewed only for an incident that starts after it.
        if _start(change) > held_until + clearing:
            clearing = _MARGIN * _time_to_clear(network, capacity, traffic)
            if _start(change) > held_until + clearing:
                return timed[position:]
        # An incident may hold traffic until it ends. One without an end lowers the capacity.
        if end_of(change) < math.inf:
            held_until = max(held_until, end_of(change))
            continue
        for link in changed_links.tolist():
            if link in network.services:
                capacity[link] = min(capacity[link], network.services[link].rates[-1])
    return []


def _time_to_clear(network: Network, capacity: Floats, traffic: _Traffic) -> float:
    """The longest trip plus the longest queue, if all left at once by their free-flow routes."""
    load = np.zeros(network.n_links)
    longest_trip = 0.0
    for origin in np.unique(traffic.origin).tolist():
        roads = network.usable_links(origin) & (capacity > 0)
        time_to, link_into = _quickest_routes(network, roads, np.array([origin]))
        starts_here = traffic.origin == origin
        nodes = traffic.destination[starts_here]
        vehicles = traffic.vehicles[starts_here]
        if not np.isfinite(time_to[nodes]).all() and (capacity != network.capacity).any():
            return math.inf  # those who passed before the way was cut are not accounted for
        longest_trip = max(longest_trip, time_to[nodes][np.isfinite(time_to[nodes])].max(initial=0))
        # All-or-nothing loading: walk back from all destinations at once, a link at a time.
        while len(nodes):
            is_on_the_way = link_into[nodes] >= 0
            used = link_into[nodes[is_on_the_way]]
            vehicles = vehicles[is_on_the_way]
            np.add.at(load, used, vehicles)
            nodes = network.tail[used]
    longest_queue = (load[load > 0] / capacity[load > 0]).max(initial=0)
    return float(longest_trip + longest_queue)


def _quickest_routes(network: Network, roads: Flags, origins: Ints) -> tuple[Floats, Ints]:
    """Each node's free-flow time from the nearest origin, and the link into it, or else -1."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count = network.n_nodes
    links = np.flatnonzero(roads)
    links = links[np.argsort(network.free_flow_time[links], kind="stable")]
    # Of parallel links, the quickest is kept.
    pairs, first = np.unique(
        network.tail[links].astype(np.int64) * count + network.head[links], return_index=True
    )
    links = links[first]
    tail = network.tail[links].astype(np.int32)
    head = network.head[links].astype(np.int32)
    times = np.maximum(network.free_flow_time[links], _NO_TIME)
    graph = csr_array((times, (tail, head)), shape=(count, count))
    time_to, before, _ = dijkstra(graph, indices=origins, return_predecessors=True, min_only=True)
    link_into = np.full(count, -1)
    nodes = np.flatnonzero(before >= 0)
    link_into[nodes] = links[np.searchsorted(pairs, before[nodes].astype(np.int64) * count + nodes)]
    return time_to, link_into
