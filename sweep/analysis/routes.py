"""Routes implied by link flows. A route is a tuple of link positions, from the origin."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sweep.analysis.clock import Array, Traffic, exit_times

Route: TypeAlias = tuple[int, ...]

_ROUNDING = 1e-9  # a smaller share of a node's inflow is not traffic
_MOST_STEPS = 60  # candidates are sought in this many steps, evenly spread


def busiest_routes(traffic: Traffic, destination: int, most: int) -> list[tuple[int, Route]]:
    """Rank the leading routes of single steps by the vehicles they carry in those steps.

    Each comes with the number of its origin.
    """
    vehicles: Counter[tuple[int, Route]] = Counter()
    demand = traffic.demand("event")[:, :, destination]
    demand = demand if demand.any() else traffic.q[:, :, destination]
    for o in np.argsort(-demand.sum(axis=1), kind="stable")[:most].tolist():
        steps = np.flatnonzero(demand[o])
        stride = -(-len(steps) // _MOST_STEPS) or 1
        for step in steps[::stride]:
            for route, share in itertools.islice(_by_share(traffic, o, step, destination), most):
                vehicles[o, route] += share * stride * demand[o, step]
    return [route for route, _ in vehicles.most_common(most)]


def route_share(traffic: Traffic, o: int, route: Route) -> Array:
    """By step, the share of an origin's traffic at the route's end that came along it."""
    share, y = np.ones(len(traffic.time)), traffic.y[o]
    for link in route:
        inflow = y[:, traffic.head == traffic.head[link]].sum(axis=1)
        part = y[:, link] / np.where(inflow > 0, inflow, np.inf)
        share *= np.where(part > _ROUNDING, part, 0.0)
    return share


def route_time(traffic: Traffic, route: Route) -> Array:
    """By step, the time a driver takes who meets each queue as it is when they get there."""
    clock = traffic.time
    for link in route:
        clock = exit_times(traffic, link, clock + traffic.free_flow_time[link])
    return clock - traffic.time


def _by_share(
    traffic: Traffic, o: int, step: int, destination: int
) -> Iterator[tuple[Route, float]]:
    """Yield one step's routes, largest share first.

    A route's share is a product over its links, so the best is a shortest path in logarithms.
    Each further route leaves an earlier one at some link and takes the best way back from there.
    """
    flow, n, origin = traffic.y[o, step], len(traffic.ids), traffic.origins[o]
    links = np.flatnonzero(flow > _ROUNDING * np.bincount(traffic.head, flow, n)[traffic.head])
    tail, head = traffic.tail[links], traffic.head[links]
    cost = -np.log(flow[links] / np.bincount(head, flow[links], n)[head])
    # Each link is made a node, so that parallel links stay apart.
    middle = n + np.arange(len(links))
    weights = np.r_[np.abs(cost), np.zeros(len(links))] + 1e-300
    graph = csr_array((weights, (np.r_[tail, middle], np.r_[middle, head])), (n + len(links),) * 2)
    best, before = dijkstra(graph, indices=origin, return_predecessors=True)
    entering = csr_array((np.ones(len(links)), (head, middle - n)), (n, len(links)))
    heap: list[tuple[float, int, Route]] = [(best[destination], destination, ())]
    while heap and np.isfinite(heap[0][0]):
        total, node, rest = heapq.heappop(heap)
        while node != origin:
            chosen = before[node] - n
            for k in entering.indices[entering.indptr[node] : entering.indptr[node + 1]]:
                if k != chosen:
                    detour = total - best[node] + best[tail[k]] + cost[k]
                    heapq.heappush(heap, (detour, tail[k], (int(links[k]), *rest)))
            node, rest = tail[chosen], (int(links[chosen]), *rest)
        yield rest, float(np.exp(-total))
