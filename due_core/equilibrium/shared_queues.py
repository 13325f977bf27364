"""Network loading for several origins: the queues that they share, from their flows and times.

A step's vehicles reach a bottleneck evenly between the clock times at which the last vehicles of
the step before and of this step do. So a link's cumulative arrival curve is piecewise linear, and
its point queue can be computed exactly at the curve's breakpoints.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.periods import CUT_OFF
from due_core.equilibrium.schedules import (
    Schedules,
    capacity_varies,
    has_closure_between,
    schedules_of,
    served_by,
    time_to_serve,
)
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats
from due_core.model.network import Network

# Vehicles that join a queue all at once are taken to do so within this many minutes.
INSTANT = 1e-7

# At very late times an instant is lost in rounding. This factor gives a later time even there.
_JUST_LATER = 1 + 1e-15

# A link's values lie far apart in the tensors, so this many links are copied out together.
_LINKS_PER_BLOCK = 64


class ArrivalCurve(NamedTuple):
    """One link's cumulative counts, at the clock times at which a rate changes.

    A vehicle's place is the sum of the two counts when it arrives.
    """

    times: Floats
    arrived: Floats  # the vehicles that have reached the bottleneck
    unused: Floats  # the capacity that has gone unused for lack of a queue, in vehicles


def passing_times(pi: Floats, ds: float) -> Floats:
    """By node, origin and step, the clock time at which the step's last vehicle passes."""
    departure_times = ds * np.arange(pi.shape[1])
    return np.add(np.moveaxis(pi, 2, 0), departure_times, order="C")


def shared_delays(network: Network, ds: float, y: Floats, pi: Floats, w: Floats) -> None:
    """Fill `w` with the delay that each origin's and step's last vehicle meets on each link."""
    schedules = schedules_of(network)
    passing = passing_times(pi, ds)
    is_open = network.is_open
    n_origins, n_steps, _ = y.shape
    max_breakpoints = 2 * n_origins * n_steps + len(schedules.start)
    times, rate_changes, arrived, unused = np.empty((4, max_breakpoints))

    for first_link in range(0, network.n_links, _LINKS_PER_BLOCK):
        links = slice(first_link, first_link + _LINKS_PER_BLOCK)
        # Each link's flows in the block are overwritten by its delays.
        block = np.moveaxis(y[:, :, links], 2, 0).copy()
        for link, values in enumerate(block, first_link):
            may_delay = is_open[link] and (link in network.services or values.any())
            if not may_delay:
                values[:] = 0.0
                continue
            at_tail = passing[network.tail[link]]
            at_head = passing[network.head[link]]
            free_flow_time = float(network.free_flow_time[link])
            count = _list_breakpoints(
                schedules, link, at_tail, free_flow_time, values, ds, times, rate_changes
            )
            order = np.argsort(times[:count])
            curve = ArrivalCurve(times=times[order], arrived=arrived, unused=unused)
            has_queue = _accumulate(schedules, link, curve, rate_changes[order])
            values[:] = 0.0
            if has_queue:
                _read_delays(schedules, link, curve, at_tail, at_head, free_flow_time, values)
        w[:, :, links] = np.moveaxis(block, 0, 2)


@subkernel
def end_of_entry(start: float, end: float) -> float:
    """Return `end`, or just after `start` if that is later, so that a step's rate is finite."""
    return max(end, start + INSTANT, start * _JUST_LATER)


@kernel
def _list_breakpoints(
    schedules: Schedules,
    link: int,
    at_tail: Floats,
    free_flow_time: float,
    flows: Floats,
    ds: float,
    times: Floats,
    rate_changes: Floats,
) -> int:
    """List the times at which a link's capacity or arrival rate changes, unsorted, and count them.

    `at_tail` and `flows` are by origin and step. `rate_changes` gets the arrival rate's changes.
    """
    count = 0
    for p in range(schedules.first[link], schedules.first[link + 1]):
        times[count] = schedules.start[p]
        rate_changes[count] = 0.0
        count += 1
    for origin in range(len(flows)):
        for k in range(1, flows.shape[1]):
            if flows[origin, k] > 0 and at_tail[origin, k] < np.inf:
                start = at_tail[origin, k - 1] + free_flow_time
                end = end_of_entry(start, at_tail[origin, k] + free_flow_time)
                rate = flows[origin, k] * ds / (end - start)
                times[count] = start
                rate_changes[count] = rate
                times[count + 1] = end
                rate_changes[count + 1] = -rate
                count += 2
    return count


@kernel
def _accumulate(schedules: Schedules, link: int, curve: ArrivalCurve, rate_changes: Floats) -> bool:
    """Fill in the counts of a curve whose times are sorted. Return whether anyone may wait."""
    times = curve.times
    rate = 0.0
    rate_rounding = 0.0
    arrived = 0.0
    unused = 0.0
    has_queue = capacity_varies(schedules, link)
    for n in range(len(times)):
        arrived += (rate + rate_rounding) * (times[n] - times[max(n - 1, 0)])
        spare = served_by(schedules, link, times[n]) - arrived
        has_queue |= spare < unused
        unused = max(unused, spare)
        curve.arrived[n] = arrived
        curve.unused[n] = unused

        # Rates differ by many orders of magnitude, so their sum is compensated (Knuth's TwoSum).
        new_rate = rate + rate_changes[n]
        added = new_rate - rate
        rate_rounding += (rate - (new_rate - added)) + (rate_changes[n] - added)
        rate = new_rate
    return has_queue


@kernel
def _read_delays(
    schedules: Schedules,
    link: int,
    curve: ArrivalCurve,
    at_tail: Floats,
    at_head: Floats,
    free_flow_time: float,
    delays: Floats,
) -> None:
    """Set a link's `delays`, by origin and step, for the steps that reach it.

    If a closure splits a step's vehicles, any exit between the exits of the step before and of
    this one counts. The one nearest to the step's time `at_head` is taken.
    """
    times = curve.times
    for origin in range(len(at_tail)):
        n = 0
        previous_place = np.inf
        previous_exit = 0.0
        for k in range(at_tail.shape[1]):
            arrival = at_tail[origin, k] + free_flow_time
            if arrival == np.inf:
                continue
            n = find_interval(times, arrival, n)
            place = curve.arrived[n] + curve.unused[n]
            if n + 1 < len(times):
                fraction = (arrival - times[n]) / (times[n + 1] - times[n])
                place += fraction * (curve.arrived[n + 1] - curve.arrived[n])
            place = max(place, served_by(schedules, link, arrival))
            exit_time = max(time_to_serve(schedules, link, place), arrival)

            counted_exit = exit_time
            if previous_place < place and has_closure_between(
                schedules, link, previous_place, place
            ):
                counted_exit = min(max(at_head[origin, k], previous_exit, arrival), exit_time)
            if counted_exit < CUT_OFF:
                delays[origin, k] = counted_exit - arrival
            else:
                delays[origin, k] = np.inf
            previous_place = place
            previous_exit = exit_time


@subkernel
def find_interval(times: Floats, time: float, guess: int) -> int:
    """Find the last of the sorted `times` that is not after `time`.

    This is an exponential search from the position `guess`, which is quick when that is close.
    """
    low = 0
    if times[guess] <= time:
        low = guess
    stride = 1
    while low + stride < len(times) and times[low + stride] <= time:
        low += stride
        stride *= 2
    while stride > 1:
        stride //= 2
        if low + stride < len(times) and times[low + stride] <= time:
            low += stride
    return low
