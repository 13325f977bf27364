"""The queues that several origins share, rebuilt exactly from their flows and times."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.periods import FAR
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints
from due_core.model.network import Network

# Vehicles that join a queue all at once are taken to do so within this many minutes.
INSTANT = 1e-7


class Periods(NamedTuple):
    """All links' services, end to end: link l has those from `first[l]` to `first[l + 1]`.

    A closure without an end ends at `FAR`.
    """

    first: Ints
    times: Floats
    rates: Floats
    totals: Floats


def periods_of(network: Network) -> Periods:
    """Lay out a network's capacities for the kernels."""
    counts, own = np.ones(network.n_links, np.int64), {}
    for link, service in network.services.items():
        if service.rates[-1] == 0 and any(service.rates):
            service = type(service)([*service.times, FAR], [*service.rates, max(service.rates)])
        counts[link], own[link] = len(service.times), service
    first = np.concatenate(([0], counts.cumsum()))
    (times, totals), rates = np.zeros((2, first[-1])), network.capacity.repeat(counts)
    for link, service in own.items():
        part = slice(first[link], first[link + 1])
        times[part], rates[part], totals[part] = service.times, service.rates, service.totals
    return Periods(first, times, rates, totals)


@subkernel
def served_by(periods: Periods, link: int, clock: float) -> float:
    """M(t): how many vehicles a link can have served by a clock time."""
    p = periods.first[link]
    while p + 1 < periods.first[link + 1] and periods.times[p + 1] <= clock:
        p += 1
    return periods.totals[p] + periods.rates[p] * (clock - periods.times[p])


@subkernel
def period_serving(periods: Periods, link: int, count: float) -> int:
    """The period that serves the vehicle after the first `count`, which is never a closure."""
    p = periods.first[link]
    while p + 1 < periods.first[link + 1] and periods.totals[p + 1] <= count:
        p += 1
    return p


@subkernel
def time_to_serve(periods: Periods, link: int, count: float) -> float:
    """When the vehicle after the first `count` is served."""
    p = period_serving(periods, link, count)
    return periods.times[p] + (count - periods.totals[p]) / periods.rates[p]


@subkernel
def is_split(periods: Periods, link: int, before: float, after: float) -> bool:
    """Whether a closure comes between two places in a link's queue."""
    for p in range(period_serving(periods, link, before), period_serving(periods, link, after)):
        if periods.rates[p] == 0:
            return True
    return False


def passing_times(pi: Floats, ds: float) -> Floats:
    """By node, origin and step, the clock time at which the step's last vehicle passes."""
    return np.add(np.moveaxis(pi, 2, 0), ds * np.arange(pi.shape[1]), order="C")


def shared_delays(network: Network, ds: float, y: Floats, pi: Floats, w: Floats) -> None:
    """Fill `w` with the delay that each origin's and step's last vehicle meets on each link."""
    periods, size = periods_of(network), y.shape[0] * y.shape[1]
    times, changes, arrived, unused = np.empty((4, 2 * size + len(periods.times)))
    by_node, is_open = passing_times(pi, ds), network.is_open
    # Links are copied out in blocks, as their values lie far apart. Flows there become delays.
    for start in range(0, network.n_links, 64):
        block = np.moveaxis(y[:, :, start : start + 64], 2, 0).copy()
        for link, flows in enumerate(block, start):
            if not is_open[link] or not (link in network.services or flows.any()):
                flows[:] = 0.0
                continue
            entry, time = by_node[network.tail[link]], float(network.free_flow_time[link])
            count = _corners(periods, link, entry, time, flows, ds, times, changes)
            order = np.argsort(times[:count])
            corners = times[order]
            has_queue = _serve(periods, link, corners, changes[order], arrived, unused)
            curve = corners, arrived, unused
            _delays(
                periods, link, curve, has_queue, entry, by_node[network.head[link]], time, flows
            )
        w[:, :, start : start + 64] = np.moveaxis(block, 0, 2)


@kernel
def _corners(
    periods: Periods,
    link: int,
    entry: Floats,
    time: float,
    flows: Floats,
    ds: float,
    times: Floats,
    changes: Floats,
) -> int:
    """List the times at which the rate of arrivals or of service changes, and by how much."""
    count = 0
    for p in range(periods.first[link], periods.first[link + 1]):
        times[count], changes[count] = periods.times[p], 0.0
        count += 1
    for o in range(len(flows)):
        for k in range(1, flows.shape[1]):
            if flows[o, k] > 0 and entry[o, k] < np.inf:
                first = entry[o, k - 1] + time
                last = max(entry[o, k] + time, first + INSTANT, first * (1 + 1e-15))
                rate = flows[o, k] * ds / (last - first)
                times[count], changes[count] = first, rate
                times[count + 1], changes[count + 1] = last, -rate
                count += 2
    return count


@kernel
def _serve(
    periods: Periods, link: int, corners: Floats, changes: Floats, arrived: Floats, unused: Floats
) -> bool:
    """By corner, count the arrivals and the unused service. Return whether anyone may wait."""
    rate = lost = count = most = 0.0
    has_queue = periods.first[link + 1] - periods.first[link] > 1
    for n in range(len(corners)):
        count += (rate + lost) * (corners[n] - corners[max(n - 1, 0)])
        spare = served_by(periods, link, corners[n]) - count
        has_queue |= spare < most
        most = max(most, spare)
        arrived[n], unused[n] = count, most
        # Rates differ by many orders of magnitude, so what their sum loses is kept too.
        total = rate + changes[n]
        part = total - rate
        lost += (rate - (total - part)) + (changes[n] - part)
        rate = total
    return has_queue


@kernel
def _delays(
    periods: Periods,
    link: int,
    curve: tuple[Floats, Floats, Floats],
    has_queue: bool,
    entry: Floats,
    reached: Floats,
    time: float,
    wait: Floats,
) -> None:
    """Fill `wait`, by origin and step.

    If a closure splits a step's vehicles, the time at which they `reached` the link's head counts,
    as long as it lies between the exits of the step before and of this one.
    """
    corners, arrived, unused = curve
    wait[:] = 0.0
    for o in range(len(entry) if has_queue else 0):
        n, ahead, left = 0, np.inf, 0.0
        for k in range(entry.shape[1]):
            joins = entry[o, k] + time
            if joins == np.inf:
                continue
            n = find_cell(corners, joins, n)
            place = arrived[n] + unused[n]
            if n + 1 < len(corners):
                share = (joins - corners[n]) / (corners[n + 1] - corners[n])
                place += share * (arrived[n + 1] - arrived[n])
            place = max(place, served_by(periods, link, joins))
            leaves = max(time_to_serve(periods, link, place), joins)
            counted = leaves
            if ahead < place and is_split(periods, link, ahead, place):
                counted = min(max(reached[o, k], left, joins), leaves)
            wait[o, k] = counted - joins if counted < FAR / 2 else np.inf
            ahead, left = place, leaves


@subkernel
def find_cell(corners: Floats, time: float, near: int) -> int:
    """The last corner that is not after a time, sought by doubling strides from one `near` it."""
    low, stride = near if corners[near] <= time else 0, 1
    while low + stride < len(corners) and corners[low + stride] <= time:
        low += stride
        stride *= 2
    while stride > 1:
        stride //= 2
        if low + stride < len(corners) and corners[low + stride] <= time:
            low += stride
    return low
