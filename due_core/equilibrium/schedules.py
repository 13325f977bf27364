"""Every link's capacity by clock time, as the kernels for several origins read it.

M(t) is the number of vehicles that a link can have served by clock time t. A vehicle's *place* is
the value of M at which it is served, so a later place means a later exit.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.periods import reopened
from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints
from due_core.model.network import Network


class Schedules(NamedTuple):
    """All links' periods of constant capacity, closures included, end to end.

    Link l has the periods from `first[l]` up to `first[l + 1]`. A closure without an end ends at
    the time `FAR`.
    """

    first: Ints
    start: Floats  # clock time
    capacity: Floats
    served_before: Floats  # M at the period's start


def schedules_of(network: Network) -> Schedules:
    """Lay out a network's capacities for the kernels."""
    services = {link: reopened(service) for link, service in network.services.items()}
    n_periods = np.ones(network.n_links, np.int64)
    for link, service in services.items():
        n_periods[link] = len(service.times)
    first = np.concatenate(([0], n_periods.cumsum()))

    schedules = Schedules(
        first=first,
        start=np.zeros(first[-1]),
        capacity=network.capacity.repeat(n_periods),
        served_before=np.zeros(first[-1]),
    )
    for link, service in services.items():
        periods = slice(first[link], first[link + 1])
        schedules.start[periods] = service.times
        schedules.capacity[periods] = service.rates
        schedules.served_before[periods] = service.totals
    return schedules


@subkernel
def capacity_varies(schedules: Schedules, link: int) -> bool:
    """Whether a link has more than one period."""
    return schedules.first[link + 1] - schedules.first[link] > 1


@subkernel
def served_by(schedules: Schedules, link: int, clock: float) -> float:
    """M(t): how many vehicles a link can have served by a clock time."""
    p = schedules.first[link]
    while p + 1 < schedules.first[link + 1] and schedules.start[p + 1] <= clock:
        p += 1
    return schedules.served_before[p] + schedules.capacity[p] * (clock - schedules.start[p])


@subkernel
def _period_serving(schedules: Schedules, link: int, place: float) -> int:
    """Find the period in which a place is served, which is never a closure."""
    p = schedules.first[link]
    while p + 1 < schedules.first[link + 1] and schedules.served_before[p + 1] <= place:
        p += 1
    return p


@subkernel
def time_to_serve(schedules: Schedules, link: int, place: float) -> float:
    """The inverse of M: the clock time at which a place is served."""
    p = _period_serving(schedules, link, place)
    return schedules.start[p] + (place - schedules.served_before[p]) / schedules.capacity[p]


@subkernel
def has_closure_between(schedules: Schedules, link: int, earlier: float, later: float) -> bool:
    """Whether a link closes between serving two places."""
    first = _period_serving(schedules, link, earlier)
    last = _period_serving(schedules, link, later)
    for p in range(first, last):  # noqa: SIM110 (numba does not compile generators)
        if schedules.capacity[p] == 0:
            return True
    return False
