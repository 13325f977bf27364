"""The routes that link flows imply."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sweep.analysis.clock import exit_times
from sweep.analysis.traffic import Array, Traffic

_ROUNDING = 1e-9  # a smaller share of a node's inflow is not traffic
_MOST_STEPS = 60  # candidates are sought in this many steps, evenly spread


class Route(NamedTuple):
    """The class of traffic that takes a route, and its links from the origin on, as positions."""

    of_class: int
    links: tuple[int, ...]


def busiest_routes(traffic: Traffic, destination: int, most: int) -> list[Route]:
    """Rank the leading routes of single steps by the vehicles that they carry in those steps."""
    vehicles: Counter[Route] = Counter()
    demand = traffic.demand("event")[:, :, destination]
    if not demand.any():
        demand = traffic.q[:, :, destination]
    for of_class in np.argsort(-demand.sum(axis=1), kind="stable")[:most].tolist():
        steps = np.flatnonzero(demand[of_class])
        stride = math.ceil(len(steps) / _MOST_STEPS) or 1
        for step in steps[::stride]:
            paths = _paths_by_share(
                traffic.y[of_class, step],
                traffic.tail,
                traffic.head,
                len(traffic.ids),
                traffic.roots[of_class],
                destination,
            )
            for links, share in itertools.islice(paths, most):
                vehicles[Route(of_class, links)] += share * stride * demand[of_class, step]
    return [route for route, _ in vehicles.most_common(most)]


def route_flow(traffic: Traffic, route: Route) -> Array:
    """By departure time, the vehicles a minute that take a route."""
    y = traffic.y[route.of_class]
    share = np.ones(len(traffic.time))
    for link in route.links:
        into_head = y[:, traffic.head == traffic.head[link]].sum(axis=1)
        part = y[:, link] / np.where(into_head > 0, into_head, np.inf)
        share *= np.where(part > _ROUNDING, part, 0.0)
    return share * traffic.q[route.of_class, :, traffic.head[route.links[-1]]]


def route_time(traffic: Traffic, route: Route) -> Array:
    """By departure time, how long a driver takes who meets each queue as it is by then."""
    clock = traffic.time
    for link in route.links:
        clock = exit_times(traffic, link, clock + traffic.free_flow_time[link])
    return clock - traffic.time


def route_names(traffic: Traffic, routes: list[Route]) -> list[str]:
    """Name each route by the user's nodes on it. Those over parallel links get a number too."""
    names = []
    for route in routes:
        nodes = [traffic.tail[route.links[0]], *traffic.head[list(route.links)]]
        names.append(" > ".join(traffic.ids[traffic.way_back.along(nodes)]))
    return [
        f"{name} ({number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]


def _paths_by_share(
    flow: Array, tail: Array, head: Array, n_nodes: int, root: int, end: int
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield the paths of one step's `flow` from its root to another node, largest share first.

    A path's share is a product over its links, so the best is a shortest path in logarithms.
    Each further path leaves an earlier one at some link and takes the best way back from there.
    """
    links = np.flatnonzero(flow > _ROUNDING * np.bincount(head, flow, n_nodes)[head])
    tail = tail[links]
    head = head[links]
    cost = -np.log(flow[links] / np.bincount(head, flow[links], n_nodes)[head])
    # Each link is made a node, so that parallel links stay apart. SciPy takes 0 for no link.
    middle = n_nodes + np.arange(len(links))
    weights = np.r_[np.abs(cost), np.zeros(len(links))] + 1e-300
    size = n_nodes + len(links)
    graph = csr_array((weights, (np.r_[tail, middle], np.r_[middle, head])), (size, size))
    best, before = dijkstra(graph, indices=root, return_predecessors=True)
    entering = csr_array((np.ones(len(links)), (head, middle - n_nodes)), (n_nodes, len(links)))
    # Each entry has a path's whole cost, a node on it, and its links from that node to the end.
    heap: list[tuple[float, int, tuple[int, ...]]] = [(best[end], end, ())]
    while heap and np.isfinite(heap[0][0]):
        total, node, rest = heapq.heappop(heap)
        while node != root:
            chosen = before[node] - n_nodes
            for other in entering.indices[entering.indptr[node] : entering.indptr[node + 1]]:
                if other != chosen:
                    detour = total - best[node] + best[tail[other]] + cost[other]
                    heapq.heappush(heap, (detour, tail[other], (int(links[other]), *rest)))
            rest = (int(links[chosen]), *rest)
            node = tail[chosen]
        yield rest, float(np.exp(-total))
