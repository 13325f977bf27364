"""Capacity that varies with the clock. Nothing here needs numba, so stored runs can use it too."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from due_core.model.arrays import Flags, Floats, Ints


class Incidents(NamedTuple):
    """Each sets a link's capacity, in veh/min, between two clock times. `link` is a position."""

    link: Ints
    start: Floats
    end: Floats
    capacity: Floats


class CapacityPeriod(NamedTuple):
    """A link's capacity, in veh/min, between two clock times."""

    start: float
    end: float
    rate: float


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
        rate = np.take(self.rates, period)
        elapsed = clock - np.take(self.times, period)
        # A closed link serves nobody, even in an infinite time, where 0 * inf would be NaN.
        return self.totals[period] + rate * np.where(rate > 0, elapsed, 0.0)

    def time_to_serve(self, count: Any) -> Floats:
        """When the vehicle after the first `count` is served, so that a closure holds it."""
        totals = self.totals
        period = np.maximum(np.searchsorted(totals, count, "right") - 1, 0)
        rate = np.take(self.rates, period)
        elapsed = (count - totals[period]) / np.where(rate > 0, rate, 1.0)
        return np.where(rate > 0, np.take(self.times, period) + elapsed, np.inf)

    def incident_periods(self, usual: float) -> list[tuple[float, float, float]]:
        """The start, the end and the rate of each period in which the rate is not the usual."""
        ends = [*self.times[1:], math.inf]
        return [
            CapacityPeriod(start, end, rate)
            for start, end, rate in zip(self.times, ends, self.rates, strict=True)
            if rate != usual
        ]


def services_of(capacity: Floats, incidents: Incidents | None) -> dict[int, Service]:
    """The service of each link that has incidents. Where they overlap, the lowest holds.

    A hazard gives thousands of links the same service, and they share one object.
    """
    if incidents is None:
        return {}
    by_link = defaultdict(list)
    rows = zip(
        incidents.start.tolist(), incidents.end.tolist(), incidents.capacity.tolist(), strict=True
    )
    for link, row in zip(incidents.link.tolist(), rows, strict=True):
        by_link[link].append(row)
    service = functools.cache(_service)
    return {link: service(tuple(rows), capacity.item(link)) for link, rows in by_link.items()}


def links_by_service(services: Mapping[int, Service], chosen: Flags) -> list[tuple[Service, Ints]]:
    """Group the chosen links that have a service by the one they share, to treat them at once."""
    groups = defaultdict(list)
    for link in np.flatnonzero(chosen).tolist():
        if link in services:
            groups[id(services[link])].append(link)
    return [(services[links[0]], np.array(links)) for links in groups.values()]


def _service(rows: tuple[tuple[float, float, float], ...], usual: float) -> Service:
    """Merge one link's incidents into a piecewise constant capacity."""
    periods = [CapacityPeriod(*row) for row in rows]
    breakpoints = {0.0}
    for period in periods:
        breakpoints.update((period.start, period.end))
    breakpoints.discard(math.inf)
    times: list[float] = []
    rates: list[float] = []
    for time in sorted(breakpoints):
        in_force = [period.rate for period in periods if period.start <= time < period.end]
        rate = min(in_force, default=usual)
        if not rates or rate != rates[-1]:
            times.append(time)
            rates.append(rate)
    return Service(times, rates)
