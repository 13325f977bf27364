"""All origins' traffic by link and clock time, in a form that one origin can leave and rejoin.

Each node has its own *knots*: times at which some origin's step passes it. Between two of them a
link's inflow is taken to be even. With all knots that is exact once the times have settled, and
with many origins it is enough to keep a few per step.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.periods import FAR
from due_core.equilibrium.shared_queues import INSTANT, Periods, find_cell, passing_times, served_by
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Flags, Floats, Ints
from due_core.model.network import Network

# Beyond its last knot a node has further ones, this many steps later, for traffic that is delayed.
_BEYOND = 1.6 ** np.arange(32)

_SLACK = 0.9  # of its capacity, at a link's busiest


class Loading(NamedTuple):
    """`rate[l, n]` vehicles a minute enter link l between its tail's knots n and n + 1.

    Links that are `slack` are far from a queue. Origins do not meet on them, nor update them.
    """

    knots: Floats
    rate: Floats
    slack: Flags
    tail: Ints
    free_flow_time: Floats
    periods: Periods


def new_loading(
    network: Network, periods: Periods, ds: float, y: Floats, pi: Floats, spacing: float
) -> Loading:
    """Choose knots that are at least `spacing` minutes apart, and load all origins."""
    times = passing_times(pi, ds).reshape(network.n_nodes, -1)
    times.sort()
    latest = np.zeros((network.n_nodes, 1))
    width = _thin(times, spacing, latest)
    changes: dict[int, list[float]] = {}
    for link, service in network.services.items():
        own = np.maximum(np.subtract(service.times[1:], network.free_flow_time[link]), 0.0)
        changes.setdefault(network.tail[link], []).extend(own)
    ends = np.full((network.n_nodes, 2 + max(map(len, changes.values()), default=0)), 4 * FAR)
    ends[:, 0] = 0.0
    for node, own in changes.items():
        ends[node, 2:][: len(own)] = own
    knots = np.sort(np.hstack((times[:, :width], latest + ds * _BEYOND, ends)).clip(max=4 * FAR))
    rate = np.zeros((network.n_links, knots.shape[1]))
    loading = Loading(
        knots,
        rate,
        np.zeros(network.n_links, bool),
        network.tail.astype(np.int64),
        network.free_flow_time.copy(),
        periods,
    )
    for o in range(len(y)):
        load(loading, y[o], pi[o], ds, 1.0)
    return loading


def mark_slack(loading: Loading, network: Network) -> None:
    """Find the links that are slack, which spares most of the work on a city."""
    loading.slack[:] = loading.rate.max(axis=1) < _SLACK * network.capacity
    loading.slack[list(network.services)] = False


@kernel
def _thin(times: Floats, spacing: float, latest: Floats) -> int:
    """Move the knots that are kept to the front of their sorted rows. Count the most in a row."""
    most = 0
    for i in range(len(times)):
        row, kept, before = times[i], 0, -np.inf
        for n in range(len(row)):
            time, row[n] = row[n], np.inf
            if time < np.inf:
                latest[i, 0] = time
                if time > before + spacing:
                    row[kept] = before = time
                    kept += 1
        most = max(most, kept)
    return most


@kernel
def load(loading: Loading, y: Floats, pi: Floats, ds: float, sign: float) -> None:
    """Add one origin's traffic, or with the sign -1 take it out."""
    for link in range(y.shape[1]):
        if loading.slack[link]:
            continue
        i, n = loading.tail[link], 0
        knots, rate = loading.knots[i], loading.rate[link]
        for k in range(1, len(y)):
            if y[k, link] == 0 or pi[k, i] == np.inf:
                continue
            time = (k - 1) * ds + pi[k - 1, i]
            end = max(k * ds + pi[k, i], time + INSTANT, time * (1 + 1e-15))
            own, n = sign * y[k, link] * ds / (end - time), find_cell(knots, time, n)
            while time < end:
                until = min(knots[n + 1], end)
                if until > time:
                    rate[n] += own * (until - time) / (knots[n + 1] - knots[n])
                time = until
                n += time < end


class Place(NamedTuple):
    """Where a step's last vehicle stands in a link's service, given the step's own vehicles Y.

    That is `alone` for Y = 0, and `base + share * Y` near the Y that was asked about. `share` of
    them join the queue that it is in.
    """

    alone: float
    base: float
    share: float


@subkernel
def find_place(
    loading: Loading, link: int, cell: int, first: float, last: float, ahead: float, own: float
) -> Place:
    """Queue `own` vehicles, which enter between two times, among all others. `cell` has the last.

    The vehicle before them had the place `ahead`. The queue that the last one is in began with that
    vehicle, or at one of the knots since: whichever gives the latest place.
    """
    knots, rate = loading.knots[loading.tail[link]], loading.rate[link]
    periods, time, n = loading.periods, loading.free_flow_time[link], cell
    usual = periods.rates[periods.first[link]]
    varies = periods.first[link + 1] - periods.first[link] > 1
    alone = most = base = served_by(periods, link, last + time)
    others = share = 0.0
    until, density = last, own / max(last - first, INSTANT)
    while knots[n] > first:
        others += rate[n] * (until - knots[n])
        until = knots[n]
        place = others + (
            served_by(periods, link, until + time) if varies else usual * (until + time)
        )
        alone = max(alone, place)
        if place + density * (last - until) > most:
            most, base, share = place + density * (last - until), place, last - until
        n -= 1
    place = max(ahead, served_by(periods, link, first + time)) + others + rate[n] * (until - first)
    if place + own >= most or share <= 1e-6 * (last - first):
        return Place(max(alone, place), place, 1.0)
    return Place(max(alone, place), base, share / max(last - first, INSTANT))
