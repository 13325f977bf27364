"""Capacity that varies with the clock. Nothing here needs numba, so stored runs can use it too."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from due_core.model.arrays import Floats, Ints


class Incidents(NamedTuple):
    """Each sets a link's capacity, in veh/min, between two clock times. `link` is a position."""

    link: Ints
    start: Floats
    end: Floats
    capacity: Floats


class Service(NamedTuple):
    """A bottleneck that serves at `rates[k]` from `times[k]` on. Neighbouring rates differ."""

    times: Sequence[float]
    rates: Sequence[float]

    @property
    def totals(self) -> Floats:
        """How many it can have served by each of `times`."""
        return np.concatenate(([0.0], np.cumsum(np.diff(self.times) * self.rates[:-1])))

    def served_by(self, clock: Any) -> Floats:
        """M(t): how many vehicles it can have served by some clock times."""
        period = np.maximum(np.searchsorted(self.times, clock, "right") - 1, 0)
        rate, since = np.take(self.rates, period), clock - np.take(self.times, period)
        return self.totals[period] + rate * np.where(rate > 0, since, 0.0)

    def time_to_serve(self, count: Any) -> Floats:
        """When the vehicle after the first `count` is served, so that a closure holds it."""
        period = np.maximum(np.searchsorted(totals := self.totals, count, "right") - 1, 0)
        rate = np.take(self.rates, period)
        rest = (count - totals[period]) / np.where(rate > 0, rate, 1.0)
        return np.where(rate > 0, np.take(self.times, period) + rest, np.inf)

    def incident_periods(self, usual: float) -> list[tuple[float, float, float]]:
        """The start, the end and the rate of each period in which the rate is not the usual."""
        periods = zip(self.times, [*self.times[1:], math.inf], self.rates, strict=True)
        return [period for period in periods if period[2] != usual]


def services_of(capacity: Floats, incidents: Incidents | None) -> dict[int, Service]:
    """The service of each link that has incidents. Where they overlap, the lowest holds."""
    by_link = defaultdict(list)
    for link, *incident in zip(*(column.tolist() for column in incidents or ()), strict=True):
        by_link[link].append(incident)
    services = {}
    for link, own in by_link.items():
        times, rates, usual = list[float](), list[float](), float(capacity[link])
        for time in sorted({0.0, *(time for each in own for time in each[:2])} - {math.inf}):
            rate = min((mu for start, end, mu in own if start <= time < end), default=usual)
            if not rates or rate != rates[-1]:
                times.append(time)
                rates.append(rate)
        services[link] = Service(times, rates)
    return services
