"""Following the traffic whose steps are arrival times, from its origins to its destination.

A step's travel times describe a vehicle that arrives just as the step ends. Where a stream begins,
pauses or ends there is no such vehicle, so clock times taken from them alone would be far too
late. Here the true times of departure are carried along the links that each step uses.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from due_core.model.arrays import Floats, Ints
from due_core.model.incidents import links_by_service
from due_core.model.queues import CONGESTED
from sweep.analysis.windows import Windows, ranges

if TYPE_CHECKING:
    from sweep.analysis.traffic import Traffic

# A smaller share of all vehicles, on one link in one step, is rounding.
_NO_TRAFFIC = 1e-13

# Rounding by this share of a count must not carry a vehicle over a pause or a closure.
_ROUNDING = 1e-10


class Batches(NamedTuple):
    """The `vehicles` that take one `link` in one `step`, in the order of the links.

    A node in one step is a visit, numbered ``step * n_nodes + node``. A batch leads from the visit
    `start` to the visit `end`.
    """

    link: Ints
    step: Ints
    vehicles: Floats
    start: Ints
    end: Ints


class Starters(NamedTuple):
    """The `vehicles` of one `step` that start at one `node`, and when they leave it."""

    node: Ints
    step: Ints
    leaving: Windows


class ArrivalSteps:
    """A run's first class, if its steps are arrival times. Arrays are by step, and link or node."""

    def __init__(self, traffic: Traffic, arrays: Mapping[str, Any]) -> None:
        self._traffic = traffic
        self.destination = int(traffic.roots[0])
        self.departures: Floats = arrays["departures"]
        self.mean_trip: Floats = arrays["origin_travel_time"]
        self.origin_last_arrival: Floats = arrays["origin_last_arrival"]
        self.link_delay: Floats = arrays["link_delay"]
        # Beside background traffic, the class may have been given more steps, all empty.
        self.q = traffic.q[0, : len(arrays["last_arrival"])]
        vehicles = traffic.ds * self.q.sum(axis=1)
        self.arriving = Windows(arrays["first_arrival"], arrays["last_arrival"], vehicles)
        self.wanted = traffic.ds * self.departures.sum(axis=0)
        self.arrived = traffic.ds * self.q.sum(axis=0)
        self.origins = np.flatnonzero(self.wanted)

    @cached_property
    def stranded(self) -> Floats:
        """By node, the vehicles that never set out."""
        missing = self.wanted - self.arrived
        return np.where(missing > _ROUNDING * self.wanted.sum(), missing, 0.0)

    @cached_property
    def shortest_trip(self) -> Floats:
        """By node, the travel time to the destination without queues."""
        return np.asarray(-self._traffic.offset[0, : len(self.q)].max(axis=0))

    def leaving(self, weights: Floats) -> Windows:
        """When vehicles set out, with a weight for each node. The stranded never do."""
        ds = self._traffic.ds
        nodes = self.origins[weights[self.origins] > 0]
        step, column = np.nonzero(self.departures[:, nodes])
        node = nodes[column]
        rate = self.departures[step, node]
        gone_before = ds * (self.departures[:, nodes].cumsum(axis=0)[step, column] - rate)
        vehicles = np.clip(self.arrived[node] - gone_before, 0.0, ds * rate)
        first = ds * (step - 1.0)
        leaving = Windows(first, first + vehicles / rate, weights[node] * vehicles)
        # Nearly all batches fill their step, and a town's millions of them are one for each step.
        fills_step = vehicles == ds * rate
        by_step = np.bincount(step, leaving.vehicles * fills_step).astype(np.float64)
        ends = ds * np.arange(len(by_step), dtype=np.float64)
        filled = Windows(ends - ds, ends, by_step).take(by_step > 0)
        return Windows.joined([filled, leaving.take(~fills_step)])

    @cached_property
    def starters(self) -> Starters:
        """Each origin's vehicles arrive in the order in which they left, which gives the times."""
        ds = self._traffic.ds
        q = self.q[:, self.origins]
        wanted = self.wanted[self.origins]
        # Origin by origin, the search below moves forward through memory, which is far quicker.
        column, step = np.nonzero((ds * q > _ROUNDING * wanted).T)
        vehicles = ds * q[step, column]
        share_after = np.minimum(ds * q.cumsum(axis=0)[step, column] / wanted[column], 1.0)
        share_before = np.maximum(share_after - vehicles / wanted[column], 0.0)

        # The origins' shares gone are put end to end, 2 apart, so that one search serves all.
        gone = ds * self.departures[:, self.origins].cumsum(axis=0) / wanted
        in_line = (gone + 2 * np.arange(len(wanted))).T.ravel()

        def time_of(share: Floats, nudge: float) -> Floats:
            found = in_line.searchsorted(2 * column + share + nudge) - column * len(gone)
            row = found.clip(1, len(gone) - 1)
            before = gone[row - 1, column]
            part = (share - before) / np.maximum(gone[row, column] - before, _NO_TRAFFIC)
            return np.asarray(ds * (row - 1 + part.clip(0.0, 1.0)))

        last = time_of(share_after, -_ROUNDING / 2)
        first = np.minimum(time_of(share_before, _ROUNDING / 2), last)
        return Starters(self.origins[column], step, Windows(first, last, vehicles))

    @cached_property
    def batches(self) -> Batches:
        """The links that each step uses."""
        traffic = self._traffic
        y = traffic.y[0]
        link, step = np.nonzero((y > _NO_TRAFFIC * self.arrived.sum() / traffic.ds).T)
        visits = step * len(traffic.ids)
        start = visits + traffic.tail[link]
        return Batches(link, step, traffic.ds * y[step, link], start, visits + traffic.head[link])

    def batches_on(self, links: Ints) -> tuple[Ints, Ints]:
        """The batches on some links, and for each its link's position among those."""
        starts = self.batches.link.searchsorted(links)
        stops = self.batches.link.searchsorted(links, "right")
        return ranges(starts, stops), np.repeat(np.arange(len(links)), stops - starts)

    def _latest(self, step: Ints, node: Ints) -> Floats:
        """When a vehicle must pass a node to arrive within a step. It may be minus infinity."""
        return np.asarray(self._traffic.time[step] + self._traffic.offset[0, step, node])

    @cached_property
    def _rounds(self) -> list[Ints]:
        """The batches of all steps, in rounds. All that lead to a visit precede those from it."""
        start = self.batches.start
        end = self.batches.end
        by_start = np.argsort(start)
        n_leaving = np.bincount(start, minlength=self.q.size)
        stops = n_leaving.cumsum()
        n_awaited = np.bincount(end, minlength=self.q.size)
        ready: Ints = np.flatnonzero((n_awaited == 0) & (n_leaving > 0))
        rounds: list[Ints] = []
        n_left = len(start)
        while n_left:
            if not len(ready):
                ready = self._earliest_of_each_step(np.flatnonzero(n_awaited * n_leaving > 0))
                n_awaited[ready] = 0
            chosen = by_start[ranges(stops[ready] - n_leaving[ready], stops[ready])]
            rounds.append(chosen)
            n_left -= len(chosen)
            reached, counts = np.unique(end[chosen], return_counts=True)
            n_awaited[reached] -= counts
            ready = reached[n_awaited[reached] == 0]
        return rounds

    def _earliest_of_each_step(self, visits: Ints) -> Ints:
        """Where to cut the circles that flows can have if they were iterated only to a gap."""
        step, node = np.divmod(visits, len(self._traffic.ids))
        order = np.lexsort((self._latest(step, node), step))
        return np.asarray(visits[order[np.unique(step[order], return_index=True)[1]]])

    def share_of(self, weights: Floats) -> Floats:
        """By batch, the share that started in a group of origins, given each node's weight.

        The traffic that leaves a node mixes all that entered it or started there in that step.
        """
        batches = self.batches
        of_group = self._traffic.ds * (self.q * weights).ravel()
        passing = np.bincount(batches.start, batches.vehicles, self.q.size)
        share = np.zeros(len(batches.link))
        for chosen in self._rounds:
            start = batches.start[chosen]
            share[chosen] = of_group[start] / passing[start]
            np.add.at(of_group, batches.end[chosen], share[chosen] * batches.vehicles[chosen])
        return share

    @cached_property
    def _passage(self) -> tuple[Windows, Windows]:
        traffic = self._traffic
        batches = self.batches
        first_at = np.full(self.q.size, np.inf)
        last_at = np.zeros(self.q.size)
        visits = self.starters.step * len(traffic.ids) + self.starters.node
        first_at[visits] = self.starters.leaving.first
        last_at[visits] = self.starters.leaving.last

        leaving, least_duration, latest = self._bounds_on_leaving()
        joining = Windows(np.empty_like(latest), np.empty_like(latest), batches.vehicles)
        for chosen in self._rounds:
            start = batches.start[chosen]
            free_flow_time = traffic.free_flow_time[batches.link[chosen]]
            last = np.minimum(last_at[start] + free_flow_time, latest[chosen])
            first = np.minimum(first_at[start] + free_flow_time, last)
            joining.first[chosen] = first
            joining.last[chosen] = last

            first = np.maximum(first, leaving.first[chosen])
            last = np.maximum(last, leaving.last[chosen])
            last = np.minimum(np.maximum(last, first + least_duration[chosen]), latest[chosen])
            first = np.minimum(first, last)
            leaving.first[chosen] = first
            leaving.last[chosen] = last
            np.minimum.at(first_at, batches.end[chosen], first)
            np.maximum.at(last_at, batches.end[chosen], last)
        return joining, leaving

    def _bounds_on_leaving(self) -> tuple[Windows, Floats, Floats]:
        """By batch: how early it can leave its link, how quickly, and by when it must have."""
        traffic = self._traffic
        link, step, vehicles, _, _ = self.batches
        head = traffic.head[link]
        latest = np.minimum(self._latest(step, head), self.arriving.last[step]).clip(min=0.0)
        # Whoever passed before this would have arrived in an earlier step.
        first = self._latest(step - 1, head).clip(min=0.0)
        # A queue holds the last vehicle until the step's end. The wait at a full exit is no queue.
        is_queued = (traffic.w[0, step, link] > CONGESTED) & ~np.isin(link, list(traffic.full_from))
        last = np.where(is_queued, latest, 0.0)
        capacity = traffic.capacity.copy()
        is_used = np.bincount(link, minlength=len(capacity)) > 0
        for service, links in links_by_service(traffic.services, is_used):
            bounds = zip(link.searchsorted(links), link.searchsorted(links + 1), strict=True)
            on_it = np.concatenate([np.arange(begin, stop) for begin, stop in bounds])
            capacity[links] = max(service.rates)
            before = service.served_by(first[on_it])
            after = before + vehicles[on_it]
            rounding = _ROUNDING * after
            opens = service.time_to_serve(before + rounding)
            # Keep the exact time, unless a closure lies within the rounding.
            first[on_it] = np.where(opens > first[on_it] + CONGESTED, opens, first[on_it])
            last[on_it] = service.time_to_serve(after - rounding)
        least_duration = vehicles / np.where(capacity > 0, capacity, np.inf)[link]
        return Windows(first, last, vehicles), least_duration, latest

    @property
    def joining_queue(self) -> Windows:
        """When each batch joins its link's queue."""
        return self._passage[0]

    @property
    def leaving_queue(self) -> Windows:
        """When each batch leaves its link."""
        return self._passage[1]

    @cached_property
    def peak_delay(self) -> Floats:
        """By link, the longest wait of any batch's first or last vehicle."""
        joining, leaving = self._passage
        wait = np.maximum(leaving.first - joining.first, leaving.last - joining.last)
        peak = np.zeros(len(self.link_delay))
        np.maximum.at(peak, self.batches.link, wait)
        return np.where(peak > CONGESTED, peak, 0.0)
