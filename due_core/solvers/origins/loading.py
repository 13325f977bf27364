"""All origins' traffic by link and clock time, in a form that one origin can leave and rejoin.

Each node has its own *knots*: clock times at which some origin's step passes it. Between two of
them, the inflow of each link out of the node is taken to be constant. With all knots that is exact
once the times have converged. With many origins it is enough to keep a few per step.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.periods import FAR
from due_core.equilibrium.schedules import Schedules, capacity_varies, served_by
from due_core.equilibrium.shared_queues import INSTANT, end_of_entry, find_interval, passing_times
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Flags, Floats, Ints
from due_core.model.network import Network

# A sweep may delay traffic beyond a node's last knot. So there are further knots, these many steps
# after it.
_LATER_KNOTS = 1.6 ** np.arange(32)

# The last knot of every node. It is later than any traffic, even behind a closure without an end.
_END_OF_TIME = 4 * FAR

# A link is uncongested if its peak inflow is below this share of its capacity.
_UNCONGESTED = 0.9

# If less than this share of a step's vehicles is in the last one's queue, all are counted as in
# it. The link's capacity is divided by that share, which must not be near 0.
_MIN_SHARE = 1e-6


class Loading(NamedTuple):
    """The inflow of every link, as a step function of clock time."""

    knots: Floats  # by node, sorted
    rate: Floats  # rate[l, n] vehicles a minute enter link l between its tail's knots n and n + 1
    is_uncongested: Flags  # by link; origins neither meet on such a link nor update its rates
    tail: Ints
    free_flow_time: Floats
    schedules: Schedules


def new_loading(
    network: Network, schedules: Schedules, ds: float, y: Floats, pi: Floats, spacing: float
) -> Loading:
    """Choose knots that are more than `spacing` minutes apart, and load all origins."""
    knots = _choose_knots(network, ds, pi, spacing)
    loading = Loading(
        knots=knots,
        rate=np.zeros((network.n_links, knots.shape[1])),
        is_uncongested=np.zeros(network.n_links, bool),
        tail=network.tail.astype(np.int64),
        free_flow_time=network.free_flow_time.copy(),
        schedules=schedules,
    )
    for origin in range(len(y)):
        add_origin(loading, y[origin], pi[origin], ds)
    return loading


def _choose_knots(network: Network, ds: float, pi: Floats, spacing: float) -> Floats:
    """Return a row of sorted knots for each node. Rows are padded with `_END_OF_TIME`."""
    times = passing_times(pi, ds).reshape(network.n_nodes, -1)
    times.sort()
    latest = np.zeros(network.n_nodes)
    n_kept = _thin_out(times, spacing, latest)
    later = latest[:, np.newaxis] + ds * _LATER_KNOTS
    knots = np.hstack((times[:, :n_kept], later, _fixed_knots(network)))
    return np.sort(knots.clip(max=_END_OF_TIME))


def _fixed_knots(network: Network) -> Floats:
    """By node: 0, the end of time, and the times of entry that meet a change of capacity."""
    entry_times: dict[int, list[float]] = {}
    for link, service in network.services.items():
        times = np.maximum(np.subtract(service.times[1:], network.free_flow_time[link]), 0.0)
        entry_times.setdefault(network.tail[link], []).extend(times)
    most_changes = max(map(len, entry_times.values()), default=0)
    knots = np.full((network.n_nodes, 2 + most_changes), _END_OF_TIME)
    knots[:, 0] = 0.0
    for node, node_times in entry_times.items():
        knots[node, 2 : 2 + len(node_times)] = node_times
    return knots


@kernel
def _thin_out(times: Floats, spacing: float, latest: Floats) -> int:
    """Keep times more than `spacing` apart at the front of each sorted row, and blank the rest.

    Sets each row's `latest` finite time, and returns the most that any row keeps.
    """
    most_kept = 0
    for i in range(len(times)):
        row = times[i]
        n_kept = 0
        last_kept = -np.inf
        for n in range(len(row)):
            time = row[n]
            row[n] = np.inf
            if time < np.inf:
                latest[i] = time
                if time > last_kept + spacing:
                    row[n_kept] = time
                    last_kept = time
                    n_kept += 1
        most_kept = max(most_kept, n_kept)
    return most_kept


def mark_uncongested(loading: Loading, network: Network) -> None:
    """Mark the links that are far from a queue. Skipping them spares most of the work on a city."""
    loading.is_uncongested[:] = loading.rate.max(axis=1) < _UNCONGESTED * network.capacity
    loading.is_uncongested[list(network.services)] = False  # an incident may cause one


def add_origin(loading: Loading, y: Floats, pi: Floats, ds: float) -> None:
    """Add one origin's traffic to the loading."""
    _load(loading, y, pi, ds, 1.0)


def remove_origin(loading: Loading, y: Floats, pi: Floats, ds: float) -> None:
    """Take out one origin's traffic, as it was added."""
    _load(loading, y, pi, ds, -1.0)


@kernel
def _load(loading: Loading, y: Floats, pi: Floats, ds: float, sign: float) -> None:
    """Spread each step's vehicles, times `sign`, over the intervals in which they enter a link."""
    for link in range(y.shape[1]):
        if loading.is_uncongested[link]:
            continue
        i = loading.tail[link]
        knots = loading.knots[i]
        rate = loading.rate[link]
        n = 0
        for k in range(1, len(y)):
            if y[k, link] == 0 or pi[k, i] == np.inf:
                continue
            time = (k - 1) * ds + pi[k - 1, i]
            end = end_of_entry(time, k * ds + pi[k, i])
            step_rate = sign * y[k, link] * ds / (end - time)
            n = find_interval(knots, time, n)
            while time < end:
                until = min(knots[n + 1], end)
                if until > time:
                    rate[n] += step_rate * (until - time) / (knots[n + 1] - knots[n])
                time = until
                if time < end:
                    n += 1


class Place(NamedTuple):
    """The place of a step's last vehicle on a link, as a function of the step's vehicles Y.

    It is max(alone, base + share * Y), which is exact at Y = 0 and at the Y that was asked about.
    See schedules.py for places.
    """

    alone: float  # its place among the others' traffic and the earlier steps
    base: float
    share: float  # the share of the step's vehicles that join the queue that the last one is in


@subkernel
def find_place(
    loading: Loading,
    link: int,
    interval: int,
    first_entry: float,
    last_entry: float,
    previous_place: float,
    vehicles: float,
) -> Place:
    """Queue a step's `vehicles`, which enter evenly between two clock times, among all others.

    `last_entry` lies in the given `interval` of the tail's knots. The previous step's last vehicle
    had the `previous_place`. The queue that this step's last vehicle is in began with that vehicle
    or before it, or at one of the knots since: whichever gives the latest place.
    """
    knots = loading.knots[loading.tail[link]]
    rate = loading.rate[link]
    schedules = loading.schedules
    free_flow_time = loading.free_flow_time[link]
    capacity = schedules.capacity[schedules.first[link]]
    has_incidents = capacity_varies(schedules, link)
    duration = max(last_entry - first_entry, INSTANT)
    step_rate = vehicles / duration

    # Without a queue, the last vehicle is served as it arrives.
    alone = served_by(schedules, link, last_entry + free_flow_time)
    base = alone
    latest_place = alone
    queue_duration = 0.0

    # Try each knot as the start of the queue, going back in time.
    others = 0.0  # the others' vehicles that enter from `start` until the last entry
    start = last_entry
    n = interval
    while knots[n] > first_entry:
        others += rate[n] * (start - knots[n])
        start = knots[n]
        if has_incidents:
            place = others + served_by(schedules, link, start + free_flow_time)
        else:  # the same, but quicker
            place = others + capacity * (start + free_flow_time)
        alone = max(alone, place)
        place_with_step = place + step_rate * (last_entry - start)
        if place_with_step > latest_place:
            latest_place = place_with_step
            base = place
            queue_duration = last_entry - start
        n -= 1

    # Lastly, try a queue that holds the whole step.
    first_place = max(previous_place, served_by(schedules, link, first_entry + free_flow_time))
    place = first_place + others + rate[n] * (start - first_entry)
    alone = max(alone, place)
    is_too_brief = queue_duration <= _MIN_SHARE * (last_entry - first_entry)
    if place + vehicles >= latest_place or is_too_brief:
        return Place(alone=alone, base=place, share=1.0)
    return Place(alone=alone, base=base, share=queue_duration / duration)
