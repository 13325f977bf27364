"""Driving vehicles along their routes in UXsim."""

import gc
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from due_core.model.arrays import Flags, Floats
from due_core.model.incidents import Service
from sweep.console import size
from sweep.errors import SweepError
from sweep.simulation.roads import REACTION_TIME, UNLIMITED, Links

# A vehicle enters UXsim's network in the step after its departure, so that clock is a step ahead.
_LAG = REACTION_TIME

_CHECK_EVERY = 300  # seconds, whether anyone still moves
_NEVER = 1e9  # seconds between the updates of UXsim's own routes and statistics

# What UXsim 1.15 allocates.
_BYTES_PER_PAIR_OF_NODES = 56
_BYTES_PER_NODE_AND_LINK = 8
_BYTES_PER_LINK_AND_STEP = 48
_BYTES_PER_VEHICLE = 3000


class Trips(NamedTuple):
    """Each vehicle's departure in minutes, and its route as positions of the run's links."""

    departure: Floats
    routes: Sequence[Sequence[int]]


class Arrivals(NamedTuple):
    """Each vehicle's arrival in minutes, which is infinite if it is stuck.

    A stuck vehicle `is_cut_off` if the rest of its route has a link that is closed for good.
    """

    minute: Floats
    is_cut_off: Flags


def drive(
    links: Links, services: Mapping[int, Service], trips: Trips, minutes: float, memory: float
) -> Arrivals:
    """Simulate until everyone has arrived, or nobody can move any more.

    `services` has every link's capacity, `minutes` is how long that is expected to take, and
    `memory` the bytes that it may use.
    """
    # UXsim allocates its whole duration at the start. If that was too short, it starts again.
    horizon = 60 * math.ceil(2 * minutes) + 4 * _CHECK_EVERY
    while True:
        _check_memory(links, len(trips.routes), horizon, memory)
        world = _World(links, services, trips, horizon)
        if world.run():
            return world.arrivals()
        world.close()
        horizon *= 3


def _check_memory(links: Links, n_vehicles: int, horizon: int, memory: float) -> None:
    n_links = len(links.position)
    n_nodes = len(np.union1d(links.tail, links.head))
    needed = (
        _BYTES_PER_PAIR_OF_NODES * n_nodes**2
        + _BYTES_PER_NODE_AND_LINK * n_nodes * n_links
        + _BYTES_PER_LINK_AND_STEP * n_links * horizon / REACTION_TIME
        + _BYTES_PER_VEHICLE * n_vehicles
    )
    if needed > memory:
        raise SweepError(
            f"UXsim would need about {size(needed)} for {n_vehicles:,} vehicles, {n_nodes:,} nodes "
            f"and {n_links:,} links over {horizon / 60:,.0f} minutes, and {size(memory)} is there; "
            "use fewer cluster.workers, or more cluster.memory"
        )


class _World:
    """One simulation, of at most `horizon` seconds."""

    def __init__(
        self, links: Links, services: Mapping[int, Service], trips: Trips, horizon: int
    ) -> None:
        import uxsim

        self._trips = trips
        self._services = services
        self._horizon = horizon
        self._world = uxsim.World(
            cpp=True,
            deltan=1,
            reaction_time=REACTION_TIME,
            tmax=horizon + _CHECK_EVERY,  # at its own end, UXsim would analyse every trip
            random_seed=0,
            duo_update_time=_NEVER,
            eular_dt=_NEVER,
            vehicle_logging_timestep_interval=-1,
            print_mode=0,
            save_mode=0,
            show_progress=0,
        )
        tail = dict(zip(links.position.tolist(), links.tail.tolist(), strict=True))
        head = dict(zip(links.position.tolist(), links.head.tolist(), strict=True))
        routes = [[link for link in route if link in tail] for route in trips.routes]
        self._routes = {number: route for number, route in enumerate(routes) if route}
        ends = sorted({head[route[-1]] for route in self._routes.values()})
        for node in np.union1d(links.tail, links.head).tolist():
            self._world.addNode(str(node), 0, 0)
        for node in ends:
            self._world.addNode(f"beyond {node}", 0, 0)

        # Vehicles come before links, since each allocates a number for every link there is.
        self._vehicles = {}
        for number, route in self._routes.items():
            second = math.floor(60 * trips.departure[number])
            destination = f"beyond {head[route[-1]]}"
            self._vehicles[number] = self._world.addVehicle(
                str(tail[route[0]]), destination, second
            )
        self._links = {link: self._add_link(links, row) for row, link in enumerate(tail)}
        sinks = {node: self._add_sink(node, links.lanes[links.head == node].sum()) for node in ends}
        for number, route in self._routes.items():
            on_the_way = [self._links[link] for link in route]
            self._vehicles[number].enforce_route([*on_the_way, sinks[head[route[-1]]]])

    def _add_link(self, links: Links, row: int) -> Any:
        position = int(links.position[row])
        return self._world.addLink(
            str(position),
            str(links.tail[row]),
            str(links.head[row]),
            length=links.length[row],
            free_flow_speed=links.speed[row],
            jam_density=links.jam_density[row],
            number_of_lanes=links.lanes[row],
            merge_priority=links.merge_priority[row],
            capacity_out=_per_second(self._services[position].rates[0]),
            capacity_in=links.capacity_in[row],
        )

    def _add_sink(self, node: int, lanes: int) -> Any:
        """A link that takes all that comes. UXsim ignores the capacity of a trip's last link."""
        return self._world.addLink(
            f"sink {node}",
            str(node),
            f"beyond {node}",
            length=1.0,
            free_flow_speed=10.0,
            jam_density=1e6,
            number_of_lanes=lanes,
            capacity_out=UNLIMITED,
            capacity_in=UNLIMITED,
        )

    def run(self) -> bool:
        """Go on until nothing more can happen. Return False if the horizon comes first."""
        changes = defaultdict(list)
        last_event = 60 * self._trips.departure.max() + _LAG
        slowest = math.inf
        for link in self._links:
            times, rates = self._services[link]
            for minute, rate, before in zip(times[1:], rates[1:], rates, strict=False):
                second = math.ceil(60 * minute + _LAG)
                changes[second].append((self._links[link], _per_second(rate)))
                if before == 0:
                    last_event = max(last_event, second)
            slowest = min([slowest, *(_per_second(rate) for rate in rates if rate > 0)])
        # The link with the least capacity must have had the time to let a vehicle out.
        patience = max(_CHECK_EVERY, 2 / slowest)

        checks = range(_CHECK_EVERY, self._horizon + 1, _CHECK_EVERY)
        stops = sorted({*checks, *(second for second in changes if second < self._horizon)})
        progress = None
        last_moved = 0
        for second in stops:
            self._world.exec_simulation(until_t=second - REACTION_TIME)
            for link, rate in changes.get(second, ()):
                link.capacity_out = rate
                # What an idle link has saved up must not let vehicles through a closure.
                link.capacity_out_remain = min(link.capacity_out_remain, float(rate > 0))
            on_the_way = self._world.VEHICLES_LIVING.values()
            if not on_the_way:
                return True
            if second in checks and second > last_event:
                now = (len(on_the_way), sum(vehicle.distance_traveled for vehicle in on_the_way))
                if now != progress:
                    progress = now
                    last_moved = second
                elif second - last_moved >= patience:
                    return True
        return False

    def arrivals(self) -> Arrivals:
        """What became of each vehicle. The world is closed afterwards."""
        minute = self._trips.departure.copy()  # of those who start where they are going
        is_cut_off = np.zeros(len(minute), bool)
        closed = {link for link in self._links if self._services[link].rates[-1] == 0}
        for number, vehicle in self._vehicles.items():
            if vehicle.state == "end":
                minute[number] = (vehicle.arrival_time * REACTION_TIME - _LAG) / 60
                continue
            minute[number] = math.inf
            route = self._routes[number]
            reached = 0 if vehicle.link is None else route.index(int(vehicle.link.name))
            is_cut_off[number] = not closed.isdisjoint(route[reached:])
        self.close()
        return Arrivals(minute, is_cut_off)

    def close(self) -> None:
        """Free the memory now. UXsim's objects refer to each other, so it takes a collection."""
        self._vehicles.clear()
        self._links.clear()
        self._world = None
        gc.collect()


def _per_second(rate: float) -> float:
    return min(rate / 60, UNLIMITED)
