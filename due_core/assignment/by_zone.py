"""The indicators of each zone, in a run whose steps are arrival times.

A node's vehicles arrive in the order in which they left, and the stranded are its last. So where
zones share a node, their departure times tell whose vehicles arrive in which step, and whose never.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from due_core.model.arrays import Floats, Ints
from due_core.model.arrivals import ARRIVAL_SHARES, arrival_times_of_windows
from due_core.model.zone_homes import ZoneHomes

ZONE_INDICATORS = ("vehicles", "stranded_vehicles", *ARRIVAL_SHARES, "mean_travel_time")

# The arrays of a run that its zones' indicators are made from.
NEEDED_ARRAYS = (
    "q",
    "pi",
    "departures",
    "first_arrival",
    "last_arrival",
    "origin_travel_time",
    "origin_last_arrival",
)

# A smaller share of all vehicles is rounding, as it is for the run's own stranded vehicles.
_NEGLIGIBLE_SHARE = 1e-11


class _Arrivals(NamedTuple):
    """By arrival step and home: so many `vehicles` arrive, from the `first` to the `last` time."""

    vehicles: Floats
    first: Floats
    last: Floats


class ZoneResults:
    """What the vehicles of each home and each zone experience.

    Attributes
    ----------
    home_arrived, home_stranded, home_travel_time
        By home: the vehicles that arrive, those that never do, and the vehicle minutes of travel.
    """

    def __init__(self, homes: ZoneHomes, ds: float, arrays: Mapping[str, Any]) -> None:
        self._homes = homes
        self._ds = ds
        self._q: Floats = arrays["q"]
        self._pi: Floats = arrays["pi"]
        self._departures: Floats = arrays["departures"]
        self._step_first: Floats = arrays["first_arrival"]
        self._step_last: Floats = arrays["last_arrival"]
        self._origin_last: Floats = arrays["origin_last_arrival"]
        self._shortest_trip = self._pi.min(axis=0)
        wanted = ds * self._departures.sum(axis=0)
        arrived = ds * self._q.sum(axis=0)
        self._negligible = _NEGLIGIBLE_SHARE * wanted.sum()

        # By zone and step, as in `_Arrivals`.
        shape = (len(homes.zone), len(self._q))
        self._by_zone = _Arrivals(np.zeros(shape), np.full(shape, np.inf), np.zeros(shape))

        # These hold for a home that has its node to itself, and are corrected for the others.
        node = homes.home_node
        self.home_arrived = arrived[node]
        self.home_stranded = (wanted - arrived)[node]
        self.home_travel_time = (arrived * arrays["origin_travel_time"])[node]

        is_alone = np.bincount(node)[node] == 1
        for zone in np.unique(homes.home_zone[is_alone]):
            nodes = node[is_alone & (homes.home_zone == zone)]
            self._add(zone, self._arrivals_from(nodes))
        for shared_node in np.unique(node[~is_alone]):
            self._divide(shared_node, np.arange(*node.searchsorted([shared_node, shared_node + 1])))
        self.home_stranded[self.home_stranded <= self._negligible] = 0.0

    def _arrivals_from(self, nodes: Ints) -> _Arrivals:
        """The arrivals of all who start at some nodes."""
        first_departure = self._ds * (np.argmax(self._departures[:, nodes] > 0, axis=0) - 1)
        earliest = first_departure + self._shortest_trip[nodes]
        return _Arrivals(
            vehicles=self._ds * self._q[:, nodes],
            first=np.maximum(self._step_first[:, None], earliest),
            last=np.minimum(self._step_last[:, None], self._origin_last[nodes]),
        )

    def _add(self, zone: int, arrivals: _Arrivals) -> None:
        """Count the arrivals of some homes for their zone."""
        vehicles, first, last = (values[zone] for values in self._by_zone)
        is_real = arrivals.vehicles > self._negligible
        vehicles += arrivals.vehicles.sum(axis=1)
        np.minimum(first, arrivals.first.min(axis=1, where=is_real, initial=np.inf), out=first)
        np.maximum(last, arrivals.last.max(axis=1, where=is_real, initial=0.0), out=last)

    def _divide(self, node: int, at_node: Ints) -> None:
        """Share out a node's arrivals, its stranded vehicles and its travel time among its homes.

        A vehicle's place is the number of the node's vehicles that leave before it.
        """
        homes = self._homes
        clock = self._ds * np.arange(len(self._departures), dtype=np.float64)
        gone = self._ds * self._departures[:, node].cumsum()
        of_step = self._ds * self._q[:, node]
        place_after = of_step.cumsum()
        place_before = place_after - of_step
        first, last = self._windows_of(node, *self._leaving(clock, gone, place_before, place_after))

        def arrival_of(departure: Floats) -> Floats:
            """When each step's vehicle arrives that left at a time, if they arrive evenly."""
            ahead = np.interp(departure, clock, gone) - place_before
            share = np.divide(ahead, of_step, out=np.zeros_like(ahead), where=of_step > 0)
            return np.asarray(first + share.clip(0.0, 1.0) * (last - first))

        travel_time = np.zeros(len(at_node))
        for column, home in enumerate(at_node):
            shares = slice(*homes.share_home.searchsorted([home, home + 1]))
            leaving = np.bincount(
                homes.share_departure[shares], homes.share_vehicles[shares], len(clock)
            )
            own_gone = leaving.cumsum()
            before = np.interp(place_before, gone, own_gone)
            after = np.interp(place_after, gone, own_gone)
            first_left, last_left = self._leaving(clock, own_gone, before, after)
            own = _Arrivals(after - before, arrival_of(first_left), arrival_of(last_left))
            self._add(homes.home_zone[home], _Arrivals._make(values[:, None] for values in own))
            self.home_arrived[home] = after[-1]
            self.home_stranded[home] = own_gone[-1] - after[-1]

            # A step's vehicles may have left with a pause between, so departures are summed apart.
            travelling = np.diff(np.minimum(own_gone, after[-1]), prepend=0.0)
            part = np.divide(travelling, leaving, out=np.zeros_like(clock), where=leaving > 0)
            departed = travelling @ (clock - self._ds * (1 - part / 2))
            estimate = own.vehicles @ (own.first + own.last) / 2 - departed
            if after[-1] > 0:
                travel_time[column] = max(estimate, after[-1] * self._shortest_trip[node])

        # The node's total is known more closely than the times within its steps, so it is kept.
        weights = travel_time if travel_time.any() else self.home_arrived[at_node]
        self.home_travel_time[at_node] *= weights / (weights.sum() or 1.0)

    def _leaving(
        self, clock: Floats, gone: Floats, before: Floats, after: Floats
    ) -> tuple[Floats, Floats]:
        """When the first and the last of the vehicles between two counts leave."""
        # Rounding must not carry a time across a pause in the departures.
        nudge = self._negligible / 2
        first = np.interp(before + nudge, gone, clock)
        last = np.interp(after - nudge, gone, clock)
        return first, last

    def _windows_of(
        self, node: int, first_left: Floats, last_left: Floats
    ) -> tuple[Floats, Floats]:
        """By step, when a node's first and last vehicle arrive, given when they left."""
        trip = self._pi[:, node]
        longer_trip = np.maximum(trip, np.append(trip[0], trip[:-1]))
        latest = np.minimum(self._step_last, self._origin_last[node])
        # Before a pause in the departures, the last vehicle arrives before its step ends.
        last = np.minimum(latest, np.maximum(last_left + longer_trip, self._step_first))
        last = np.where(self._step_last >= self._origin_last[node], latest, last)
        first = np.maximum(self._step_first, first_left + self._shortest_trip[node])
        return np.minimum(first, last), last

    def indicators(self) -> dict[str, Floats]:
        """`ZONE_INDICATORS` by zone. They mean what a run's do, and are NaN without vehicles."""
        homes = self._homes
        n_zones = len(homes.zone)

        def by_zone(values: Floats) -> Floats:
            return np.bincount(homes.home_zone, values, n_zones).astype(np.float64)

        columns = {name: np.full(n_zones, np.nan) for name in ZONE_INDICATORS}
        arrived = columns["vehicles"] = by_zone(self.home_arrived)
        stranded = columns["stranded_vehicles"] = by_zone(self.home_stranded)
        travel_time = by_zone(self.home_travel_time)
        np.divide(travel_time, arrived, out=columns["mean_travel_time"], where=arrived > 0)

        # Some zone has each step's first vehicle, and some zone its last.
        vehicles, first, last = self._by_zone
        vehicles = np.where(np.isfinite(first), vehicles, 0.0)
        last = np.where(last == last.max(axis=0, initial=0.0), self._step_last, last)
        first = np.where(first == first.min(axis=0, initial=np.inf), self._step_first, first)
        first = np.minimum(first, last)
        for zone in range(n_zones):
            times = arrival_times_of_windows(
                first[zone], last[zone], vehicles[zone], stranded[zone]
            )
            for name, time in times.items():
                columns[name][zone] = time
        return columns
