"""The routes that link flows imply."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sweep.analysis.arrival_steps import ArrivalSteps
from sweep.analysis.clock import exit_times
from sweep.analysis.traffic import Array, Traffic
from sweep.analysis.windows import Windows

_ROUNDING = 1e-9  # a smaller share of a node's inflow is not traffic
_SAME_MINUTE = 1e-5  # clock times that differ by less are the same
_MOST_STEPS = 60  # candidates are sought in this many steps, evenly spread


class Route(NamedTuple):
    """The class of traffic that takes a route, and its links from the origin on, as positions."""

    of_class: int
    links: tuple[int, ...]


def busiest_routes(traffic: Traffic, destination: int, weights: Array, most: int) -> list[Route]:
    """Rank the leading routes of single steps by the vehicles that they carry in those steps.

    The routes start in a group of origins, which has a weight for each node. They are the event's,
    if it has any.
    """
    vehicles: Counter[Route] = Counter()
    steps = traffic.arrival_steps
    if steps is not None and destination == steps.destination:
        # Among equal origins, those with the longest trips are the most telling.
        sent = (weights * steps.arrived).astype(np.float32)  # equal but for rounding is equal
        origins = np.lexsort((-steps.mean_trip, -sent))[:most]
        vehicles = _leading_routes(
            traffic, 0, origins, steps.q[:, origins] * weights[origins], most
        )
    for of in ("event", "all"):
        if vehicles:
            break
        demand = traffic.demand(of)[:, :, destination] * weights[traffic.roots, None]
        demand[: traffic.by_departure.start] = 0.0
        for of_class in np.argsort(-demand.sum(axis=1), kind="stable")[:most].tolist():
            ends = np.array([destination])
            vehicles += _leading_routes(traffic, of_class, ends, demand[of_class, :, None], most)
    return [route for route, _ in vehicles.most_common(most)]


def _leading_routes(
    traffic: Traffic, of_class: int, ends: Array, demand: Array, most: int
) -> Counter[Route]:
    """The vehicles on the routes between a class's root and some `ends`, given their demand."""
    vehicles: Counter[Route] = Counter()
    by_arrival = of_class < traffic.by_departure.start
    near, far = (traffic.head, traffic.tail) if by_arrival else (traffic.tail, traffic.head)
    # Each end has its own steps, lest one that sends only briefly be missed.
    stride = np.ceil(np.count_nonzero(demand, axis=0) / _MOST_STEPS).clip(min=1)
    is_sought = (demand > 0) & (((demand > 0).cumsum(axis=0) - 1) % stride == 0)
    for step in np.flatnonzero(is_sought.any(axis=1)):
        flow = traffic.y[of_class, step]
        paths = _StepPaths(flow, near, far, len(traffic.ids), traffic.roots[of_class])
        for k in np.flatnonzero(is_sought[step]):
            for links, share in itertools.islice(paths.to(ends[k]), most):
                route = Route(of_class, links[::-1] if by_arrival else links)
                vehicles[route] += share * stride[k] * demand[step, k]
    return vehicles


def departure_times(traffic: Traffic, routes: list[Route]) -> Array:
    """The ends of the steps in which drivers on some routes may leave."""
    steps = traffic.arrival_steps
    if steps is not None and routes[0].of_class == 0:
        return traffic.time[: len(steps.departures)]
    return traffic.time


def route_flow(traffic: Traffic, route: Route, time: Array) -> Array:
    """By departure time, the vehicles a minute that take a route."""
    steps = traffic.arrival_steps
    if steps is None or route.of_class > 0:
        destination = traffic.head[route.links[-1]]
        return _share(traffic, route, traffic.head) * traffic.q[route.of_class, :, destination]
    taking = _leaving_on(traffic, steps, route)
    left = np.diff(taking.count_by(time), prepend=0.0)
    return np.where(left > _ROUNDING * taking.vehicles.sum(), left, 0.0) / traffic.ds


def _leaving_on(traffic: Traffic, steps: ArrivalSteps, route: Route) -> Windows:
    """When those set out who take a route, if their steps are arrival times."""
    node, step, leaving = steps.starters
    of_origin = node == traffic.tail[route.links[0]]
    first, last, vehicles = leaving.take(of_origin)
    share = _share(traffic, route, traffic.tail)[step[of_origin]]
    return Windows(first, last, vehicles * share).take(share > 0)


def _share(traffic: Traffic, route: Route, far: Array) -> Array:
    """By step, a route's share of the trips between its ends.

    `far` has each link's end that is further from the class's root.
    """
    y = traffic.y[route.of_class]
    share = np.ones(len(traffic.time))
    for link in route.links:
        at_node = y[:, far == far[link]].sum(axis=1)
        part = y[:, link] / np.where(at_node > 0, at_node, np.inf)
        share *= np.where(part > _ROUNDING, part, 0.0)
    return share


def route_time(traffic: Traffic, route: Route, time: Array) -> Array:
    """By departure time, how long a driver takes who meets each queue as it is by then.

    It is infinite once the route is closed for good, or its exit is full.
    """
    clock = time
    for link in route.links:
        clock = exit_times(traffic, link, clock + traffic.free_flow_time[link])
    full_from = traffic.full_from.get(route.links[-1])
    if full_from is not None and traffic.arrival_steps is not None:
        # Whoever queues behind the last to find a space gets there at the same time, but too late.
        last_to_leave = _leaving_on(traffic, traffic.arrival_steps, route).last.max(initial=0.0)
        is_behind = time > last_to_leave + _SAME_MINUTE
        is_too_late = clock > full_from + np.where(is_behind, -_SAME_MINUTE, _SAME_MINUTE)
        clock = np.where(is_too_late, np.inf, clock)
    return np.asarray(clock - time)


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


class _StepPaths:
    """The paths of one step's `flow` from its root, along links from `tail` to `head`.

    A path's share is a product over its links, so the best is a shortest path in logarithms.
    Each further path leaves an earlier one at some link and takes the best way back from there.
    """

    def __init__(self, flow: Array, tail: Array, head: Array, n_nodes: int, root: int) -> None:
        links = np.flatnonzero(flow > _ROUNDING * np.bincount(head, flow, n_nodes)[head])
        tail = tail[links]
        head = head[links]
        cost = -np.log(flow[links] / np.bincount(head, flow[links], n_nodes)[head])
        # Each link is made a node, so that parallel links stay apart. SciPy takes 0 for no link.
        middle = n_nodes + np.arange(len(links))
        weights = np.r_[np.abs(cost), np.zeros(len(links))] + 1e-300
        size = n_nodes + len(links)
        graph = csr_array((weights, (np.r_[tail, middle], np.r_[middle, head])), (size, size))
        self._best, before = dijkstra(graph, indices=root, return_predecessors=True)
        self._best_link = before - n_nodes
        shape = (n_nodes, len(links))
        self._entering = csr_array((np.ones(len(links)), (head, middle - n_nodes)), shape)
        self._links = links
        self._tail = tail
        self._cost = cost
        self._root = root

    def to(self, end: int) -> Iterator[tuple[tuple[int, ...], float]]:
        """Yield the paths to a node with their shares, the largest first."""
        best = self._best
        tail = self._tail
        entering = self._entering
        # Each entry has a path's whole cost, a node on it, and its links from that node to the end.
        heap: list[tuple[float, int, tuple[int, ...]]] = [(best[end], end, ())]
        while heap and np.isfinite(heap[0][0]):
            total, node, rest = heapq.heappop(heap)
            while node != self._root:
                chosen = self._best_link[node]
                for other in entering.indices[entering.indptr[node] : entering.indptr[node + 1]]:
                    if other != chosen:
                        detour = total - best[node] + best[tail[other]] + self._cost[other]
                        links = (int(self._links[other]), *rest)
                        heapq.heappush(heap, (detour, tail[other], links))
                rest = (int(self._links[chosen]), *rest)
                node = tail[chosen]
            yield rest, float(np.exp(-total))
