"""Gates: whatever lets vehicles into a node at a limited rate.

A link's bottleneck is a gate, and so is an origin, which lets its vehicles out as they depart. A
gate's rate is constant within each of its *pieces* of clock time, and 0 while it is closed. Its
*offer* at a time is the number of vehicles that it can serve between its backlog and that time.
"""

from typing import NamedTuple

import numpy as np

from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints

# A time times this factor is later than that time, even after rounding.
_JUST_LATER = 1 + 4e-16


class Gates(NamedTuple):
    """All gates' pieces, end to end, and how far each gate has got. The links' gates come first."""

    first: Ints  # gate g has the pieces from first[g], which starts at time 0, up to first[g + 1]
    end: Floats  # by piece, a clock time; a gate's last piece has no end
    rate: Floats  # by piece, in vehicles per minute
    backlog: Floats  # by gate, the clock time at which it can serve the next vehicle, or infinity
    piece: Ints  # by gate, the piece that holds its backlog
    room: Floats  # by gate, how many more it may serve in all; finite for a shelter


class Segment(NamedTuple):
    """A stretch of time in which a gate's offer grows evenly from `low` to `high`."""

    start: float
    end: float
    low: float
    high: float
    rate: float


@subkernel
def find_segment(
    gates: Gates, gate: int | np.int64, time: float, is_rising: bool | np.bool_
) -> Segment:
    """The segment that holds a time. Between two, it is the later one if `is_rising`."""
    start = gates.backlog[gate]
    if time < start or (time == start and not is_rising):
        return Segment(-np.inf, start, 0.0, 0.0, 0.0)
    room = gates.room[gate]
    piece = gates.piece[gate]
    low = 0.0
    while True:
        end = gates.end[piece]
        rate = gates.rate[piece]
        high = low
        if rate > 0:
            high += rate * (end - start)
        fills_up = high > room
        if fills_up:
            high = room
            end = max(start + (room - low) / rate, start * _JUST_LATER)
        is_past_end = time > end or (is_rising and time == end and end < np.inf)
        if not is_past_end:
            return Segment(start, end, low, high, rate)
        if fills_up:
            return Segment(end, np.inf, room, room, 0.0)
        piece += 1
        start = end
        low = high


@subkernel
def offer_within(segment: Segment, time: float) -> float:
    """The offer at a time in a segment."""
    if segment.rate == 0 or time >= segment.end:
        return segment.high
    return min(segment.low + segment.rate * (time - segment.start), segment.high)


@subkernel
def offer_at(gates: Gates, gate: int, time: float) -> tuple[float, float]:
    """A gate's offer at a time, and the rate at which it then grows."""
    piece = gates.piece[gate]
    if gates.backlog[gate] <= time < gates.end[piece] and gates.room[gate] == np.inf:
        # Nearly all links get here, and this is quicker than making their segment.
        return gates.rate[piece] * (time - gates.backlog[gate]), gates.rate[piece]
    segment = find_segment(gates, gate, time, np.bool_(True))
    return offer_within(segment, time), segment.rate


@subkernel
def time_to_serve(gates: Gates, gate: int, vehicles: float) -> float:
    """The first time at which a gate's offer reaches a number of vehicles; infinite if never."""
    time = gates.backlog[gate]
    if vehicles <= 0:
        return time
    if vehicles > gates.room[gate]:
        return np.inf
    piece = gates.piece[gate]
    while time < np.inf:
        rate = gates.rate[piece]
        if rate > 0:
            offered = rate * (gates.end[piece] - time)
            if vehicles <= offered:
                return time + vehicles / rate
            vehicles -= offered
        time = gates.end[piece]
        piece += 1
    return np.inf


@subkernel
def mean_time_to_serve(gates: Gates, gate: int, vehicles: float) -> float:
    """The mean time at which a gate serves some vehicles, if they are all waiting for it."""
    time = gates.backlog[gate]
    piece = gates.piece[gate]
    n_served = 0.0
    sum_of_times = 0.0
    while time < np.inf and n_served < vehicles:
        rate = gates.rate[piece]
        if rate > 0:
            offered = rate * (gates.end[piece] - time)
            count = min(offered, vehicles - n_served)
            sum_of_times += count * (time + count / rate / 2)
            n_served += count
            if count < offered:
                break
        time = gates.end[piece]
        piece += 1
    if n_served == 0:
        return gates.backlog[gate]
    return sum_of_times / n_served


@subkernel
def next_opening(gates: Gates, gate: int, time: float) -> float:
    """The first time, from `time` and from its backlog on, at which a gate is open."""
    if time <= gates.backlog[gate]:
        return gates.backlog[gate]
    piece = gates.piece[gate]
    while time < np.inf:
        if gates.end[piece] > time:
            if gates.rate[piece] > 0:
                break
            time = gates.end[piece]
        piece += 1
    return time


@subkernel
def last_opening(gates: Gates, gate: int, time: float) -> float:
    """The last time, up to `time`, at which a gate is open. Every gate is open before time 0.

    It is minus infinity if the gate has closed for good by then, or is full.
    """
    if gates.room[gate] <= 0:
        return -np.inf
    piece = gates.first[gate]
    start = 0.0
    while gates.end[piece] < time:
        start = gates.end[piece]
        piece += 1
    if gates.rate[piece] > 0 or time <= start:
        return time
    if gates.end[piece] == np.inf:
        return -np.inf
    return start


@subkernel
def postpone(gates: Gates, gate: int, time: float) -> None:
    """Move a gate's backlog on to its first opening from `time` on."""
    time = next_opening(gates, gate, time)
    gates.backlog[gate] = time
    if time < np.inf:
        while gates.end[gates.piece[gate]] <= time:
            gates.piece[gate] += 1


@subkernel
def serve(
    gates: Gates, gate: int, vehicles: float, count_rounding: float, time_rounding: float
) -> None:
    """Let a gate serve some vehicles, which moves its backlog on and takes up its room.

    What is left before a closure is dropped if it is only rounding. Otherwise a trace of a vehicle
    would follow the last one, and could add a step to the run.
    """
    postpone(gates, gate, time_to_serve(gates, gate, vehicles))
    gates.room[gate] -= vehicles
    if gates.room[gate] <= count_rounding:
        gates.room[gate] = 0.0
        gates.backlog[gate] = np.inf

    piece = gates.piece[gate]
    end = gates.end[piece]
    if gates.backlog[gate] < np.inf and end < np.inf and gates.rate[piece + 1] == 0:
        time_left = end - gates.backlog[gate]
        if time_left <= time_rounding + count_rounding / gates.rate[piece]:
            postpone(gates, gate, end)
