"""A run's flows as whole vehicles, each with a departure time and a route.

A class of traffic has one root, and many far ends: the destinations of an origin, or the origins
of a destination. The vehicles of each far end are rounded to a whole number and spread over its
departures. Each then walks to the root along the links that its step uses.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.traffic import Array, Traffic
from sweep.errors import SweepError

COLUMNS = ["origin", "destination", "departure", "kind", "route"]

# A smaller share of the flow through a node is rounding.
_NO_TRAFFIC = 1e-9

# Multiples of this fill the interval from 0 to 1 evenly, however many are taken.
_GOLDEN_RATIO = (5**0.5 - 1) / 2

# Vehicles are routed up to so many times, until no link's count is further off than this.
_MOST_PASSES = 6
_CLOSE_ENOUGH = 1.5


class _Trip(NamedTuple):
    """A vehicle without its route. Trips sort into the order in which they are routed."""

    of_class: int
    step: int
    departure: float
    far_end: int
    kind: str


def whole_vehicles(run: xr.Dataset) -> pd.DataFrame:
    """A run's traffic as whole vehicles, in the order in which they leave.

    The same run always gives the same vehicles. Those that are stranded are left out.

    Returns
    -------
    pandas.DataFrame
        A row for each vehicle. `origin` and `destination` are positions of nodes, `departure` is
        in minutes, and `kind` is "event" or "background". `route` is a tuple of the positions of
        its links, from the origin on. Positions are those of the network as solved, so with exits
        every route ends with a link to the node `outside`.
    """
    return vehicles_of(Traffic(run))


def vehicles_of(traffic: Traffic) -> pd.DataFrame:
    """The same as `whole_vehicles`, from a run's traffic."""
    kinds = ["event"] if traffic.q_background is None else ["event", "background"]
    trips = sorted(trip for kind in kinds for trip in _trips(traffic, kind))
    rows = []
    for trip, links in zip(trips, _best_walks(traffic, trips), strict=True):
        root = int(traffic.roots[trip.of_class])
        if _is_by_arrival(traffic, trip.of_class):
            rows.append((trip.far_end, root, trip.departure, trip.kind, links))
        else:
            rows.append((root, trip.far_end, trip.departure, trip.kind, links[::-1]))
    vehicles = pd.DataFrame(rows, columns=COLUMNS)
    vehicles = vehicles.astype({"origin": int, "destination": int, "departure": float})
    return vehicles.sort_values("departure", kind="stable", ignore_index=True)


def _best_walks(traffic: Traffic, trips: list[_Trip]) -> list[tuple[int, ...]]:
    """Route all trips in several passes, and keep the one that fits the links' counts best."""
    owed = np.zeros(len(traffic.tail))
    best: list[tuple[int, ...]] = []
    least_error = np.inf
    for _ in range(_MOST_PASSES):
        router = _Router(traffic, owed)
        walks = [router.walk_to_root(trip) for trip in trips]
        links = np.fromiter(itertools.chain.from_iterable(walks), int)
        short = traffic.vehicles - np.bincount(links, minlength=len(owed))
        error = np.abs(short).max()
        if error < least_error:
            best = walks
            least_error = error
        if error <= _CLOSE_ENOUGH:
            break
        # Only half is made up, since several forks along a route answer the same shortfall.
        owed += short / 2
    return best


def _is_by_arrival(traffic: Traffic, of_class: int) -> bool:
    return bool(of_class < traffic.by_departure.start)


def _far_and_near(traffic: Traffic, of_class: int) -> tuple[Array, Array]:
    """Each link's end that is further from a class's root, and its other end."""
    if _is_by_arrival(traffic, of_class):
        return traffic.tail, traffic.head
    return traffic.head, traffic.tail


def _trips(traffic: Traffic, kind: str) -> Iterator[_Trip]:
    """The trips of the event or of the background. What one far end is short, the next gets."""
    carried = 0.5
    phase = 0.5
    for of_class, q in enumerate(traffic.demand(kind)):
        totals = traffic.ds * q.sum(axis=0)
        if not totals.any():
            continue
        for end in _along_branches(traffic, of_class, np.flatnonzero(totals > 0)):
            count, carried = divmod(carried + totals[end], 1.0)
            if not count:
                continue
            # Without phases of their own, all ends with one vehicle would send it at half time.
            places = (np.arange(count) + phase) * totals[end] / count
            phase = (phase + _GOLDEN_RATIO) % 1.0

            by_step = traffic.ds * q[:, end].clip(min=0.0).cumsum()
            gone = by_step
            if traffic.arrival_steps is not None and _is_by_arrival(traffic, of_class):
                gone = traffic.ds * traffic.arrival_steps.departures[:, end].cumsum()
            steps = by_step.searchsorted(np.minimum(places, by_step[-1])).tolist()
            departures = traffic.ds * _steps_until(gone, places)
            for step, departure in zip(steps, departures.tolist(), strict=True):
                yield _Trip(of_class, step, departure, end, kind)


def _steps_until(gone: Array, places: Array) -> Array:
    """After how many steps, in fractions, a count that grows evenly in each reaches some values."""
    places = np.minimum(places, gone[-1])
    step = gone.searchsorted(places)
    before = np.r_[0.0, gone][step]
    return np.asarray(step - 1 + (places - before) / (gone[step] - before)).clip(min=0.0)


def _along_branches(traffic: Traffic, of_class: int, ends: Array) -> list[int]:
    """Order far ends depth first in the tree of the busiest links.

    Ends that share a link then follow each other, so their rounding cancels on it.
    """
    far, near = _far_and_near(traffic, of_class)
    load = traffic.y[of_class].sum(axis=0)
    used = np.flatnonzero(load > 0)
    used = used[np.argsort(load[used], kind="stable")]
    parent = dict(zip(far[used].tolist(), near[used].tolist(), strict=True))  # the busiest is last
    root = int(traffic.roots[of_class])
    parent.pop(root, None)
    children: dict[int, list[int]] = {}
    for node, towards_root in parent.items():
        children.setdefault(towards_root, []).append(node)
    rank: dict[int, int] = {}
    waiting = [root]
    while waiting:
        node = waiting.pop()
        rank[node] = len(rank)
        waiting += children.get(node, [])
    return sorted(ends.tolist(), key=lambda end: rank.get(end, len(rank)))


class _Router:
    """Leads vehicles one by one. At a fork, each takes the link furthest behind its share."""

    def __init__(self, traffic: Traffic, owed: Array) -> None:
        self._traffic = traffic
        self._owed: list[float] = owed.tolist()
        self._class = -1
        self._step = -1
        self._near: list[int] = []
        self._links_at: list[list[int]] = []
        self._forks: dict[int, list[tuple[int, float]]] = {}

    def walk_to_root(self, trip: _Trip) -> tuple[int, ...]:
        """The links from a trip's far end to its class's root."""
        self._turn_to(trip.of_class, trip.step)
        owed = self._owed
        root = int(self._traffic.roots[trip.of_class])
        node = trip.far_end
        taken: dict[int, int] = {}  # the link by which each node was left, in order
        for _ in range(100 * len(owed)):
            if node == root:
                return tuple(taken.values())
            fork = self._forks.get(node) or self._fork(node)
            if not fork:
                break
            chosen = fork[0][0]
            if len(fork) > 1:
                for link, share in fork:
                    owed[link] += share
                    if owed[link] > owed[chosen]:
                        chosen = link
                owed[chosen] -= 1.0
            taken[node] = chosen
            node = self._near[chosen]
            # Flows that were iterated only to a gap can have circles, which nobody drives.
            while node in taken:
                taken.popitem()
        ids = self._traffic.ids
        raise SweepError(
            f"the run's flows do not join node {ids[trip.far_end]} to node {ids[root]} in step "
            f"{trip.step}; check the run with due-sweep verify"
        )

    def _turn_to(self, of_class: int, step: int) -> None:
        if of_class != self._class:
            far, near = _far_and_near(self._traffic, of_class)
            self._near = near.tolist()
            self._links_at = [[] for _ in self._traffic.ids]
            for link in np.flatnonzero(self._traffic.y[of_class].any(axis=0)).tolist():
                self._links_at[far[link]].append(link)
        if (of_class, step) != (self._class, self._step):
            self._forks = {}
        self._class = of_class
        self._step = step

    def _fork(self, node: int) -> list[tuple[int, float]]:
        """The links from a node towards the root in the present step, with their shares."""
        y = self._traffic.y
        flows = {link: y.item(self._class, self._step, link) for link in self._links_at[node]}
        total = sum(flows.values())
        least = max(_NO_TRAFFIC * total, 0.0)
        self._forks[node] = [(link, flow / total) for link, flow in flows.items() if flow > least]
        return self._forks[node]
