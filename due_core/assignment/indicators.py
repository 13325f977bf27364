"""The indicators: the numbers that sum up a run. Each is declared here, and nowhere else."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from due_core.assignment.models import model_named
from due_core.model.arrays import Floats, Ints
from due_core.model.queues import peak_queues, room_for_queues

if TYPE_CHECKING:
    from due_core.equilibrium.solution import Solution


class Run:
    """A solution, with the totals that several indicators share."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.network = solution.network
        self.model = model_named(solution.model)

    @cached_property
    def trips(self) -> dict[str, float]:
        """The totals of the event's vehicles, which without background traffic are all."""
        totals = self.model.trip_totals(self.solution, of_background=False)
        return totals | {"stranded_vehicles": self.solution.stranded_vehicles}

    @cached_property
    def background_trips(self) -> dict[str, float]:
        """The totals of the background's vehicles, if there are any."""
        if not self.model.has_background(self.solution):
            return {}
        totals = self.model.trip_totals(self.solution, of_background=True)
        return totals | {"stranded_vehicles": self.solution.background_stranded_vehicles}


@dataclass(frozen=True)
class Indicator:
    """One number that sums up a run.

    Attributes
    ----------
    name, units, long_name
        As a cube shows them.
    measure
        Gives its value, or None if the run has none.
    is_count
        Whether it is a whole number.
    needs
        A cube leaves it out unless some run has a value for the indicator of this name.
    """

    name: str
    units: str
    long_name: str
    measure: Callable[[Run], float | None]
    is_count: bool = False
    needs: str | None = None


def _of_trips(name: str, units: str, long_name: str) -> Indicator:
    return Indicator(name, units, long_name, lambda run: run.trips.get(name))


def _of_background(of_event: Indicator) -> Indicator:
    return replace(
        of_event,
        name=f"background_{of_event.name}",
        long_name=f"background: {of_event.long_name}",
        measure=lambda run: run.background_trips.get(of_event.name),
        needs="background_vehicles",
    )


def _of_worst_step(name: str, units: str, long_name: str) -> Indicator:
    def measure(run: Run) -> float | None:
        largest = float(run.solution.steps[name].max())
        return largest if largest == largest else None  # NaN: the model has no such error

    return Indicator(name, units, long_name, measure)


def _iterations(run: Run) -> int:
    if run.model.is_exact:
        return int(run.solution.steps["iterations"].sum())
    return int(run.solution.sweeps["number"][-1])


def _timing_error(run: Run) -> float | None:
    if run.model.is_exact:
        return None
    return float(run.solution.sweeps["timing_error"][-1])


def _overflowing_links(run: Run) -> int | None:
    network = run.network
    if network.lengths is None or network.lanes is None:
        return None

    def joining(links: Ints) -> Floats:
        passing = [run.model.passing_times(run.solution, node) for node in network.tail[links]]
        return np.asarray(np.stack(passing, axis=-1) + network.free_flow_time[links])

    waits = run.model.waits_of_traffic(run.solution)
    peak = peak_queues(waits, network.capacity, joining, network.services)
    room = room_for_queues(network.lengths, network.lanes, network.jam_density)
    way_back = network.way_back
    overflows = way_back.by_road(peak > room, np.logical_or)
    return int(np.count_nonzero(overflows & way_back.is_road[: len(overflows)]))


def _congested_share(run: Run) -> float | None:
    """A model gives the share of the links as solved, among which connectors never queue."""
    share = run.trips.get("congested_share")
    if share is None or run.network.expansion is None:
        return share
    return min(round(share * run.network.n_links) / _links(run), 1.0)


def _nodes(run: Run) -> int:
    return len(run.network.way_back.nodes_before_turns)


def _links(run: Run) -> int:
    return run.network.way_back.n_links_before_turns


_OF_THE_SOLVE = (
    Indicator("cpu_time", "s", "CPU time", lambda run: run.solution.cpu_time),
    Indicator("nodes", "1", "nodes", _nodes, is_count=True),
    Indicator("links", "1", "links", _links, is_count=True),
    Indicator("iterations", "1", "iterations", _iterations, is_count=True),
    _of_worst_step("gap", "1", "largest relative gap"),
    Indicator("tolerance", "1", "gap asked for", lambda run: run.solution.tolerance),
    Indicator("timing_error", "1", "timing error", _timing_error, needs="timing_error"),
    _of_worst_step("conservation_error", "1", "largest conservation error"),
    _of_worst_step("residual_w", "veh", "largest E_w"),
    _of_worst_step("residual_y", "veh", "largest E_y"),
    _of_worst_step("residual_pi", "veh", "largest E_pi"),
)

_OF_THE_TRAFFIC = (
    _of_trips("vehicles", "veh", "vehicles"),
    _of_trips("stranded_vehicles", "veh", "stranded vehicles"),
    _of_trips("mean_travel_time", "min", "mean travel time"),
    _of_trips("max_travel_time", "min", "longest travel time"),
    _of_trips("total_travel_time", "veh min", "total travel time"),
    _of_trips("total_delay", "veh min", "total delay"),
    Indicator("congested_share", "1", "congested share of links", _congested_share),
    Indicator(
        "overflowing_links",
        "1",
        "links whose queue would not fit",
        _overflowing_links,
        is_count=True,
        needs="overflowing_links",
    ),
    _of_trips("arrival_time_50", "min", "time by which 50 % have arrived"),
    _of_trips("arrival_time_90", "min", "time by which 90 % have arrived"),
    _of_trips("last_arrival_time", "min", "last arrival time"),
)

# The background has these indicators too, under a prefix. The others describe the roads.
_ALSO_OF_THE_BACKGROUND = (
    "vehicles",
    "stranded_vehicles",
    "mean_travel_time",
    "total_travel_time",
    "total_delay",
    "arrival_time_50",
    "arrival_time_90",
    "last_arrival_time",
)

INDICATORS: tuple[Indicator, ...] = (
    *_OF_THE_SOLVE,
    *_OF_THE_TRAFFIC,
    *(_of_background(each) for each in _OF_THE_TRAFFIC if each.name in _ALSO_OF_THE_BACKGROUND),
)


def indicators(solution: Solution) -> dict[str, float]:
    """Sum up a solution, in the numbers that a sweep's cube has for each run.

    Parameters
    ----------
    solution : Solution

    Returns
    -------
    dict
        By name, such as ``mean_travel_time`` or ``arrival_time_90``. Times are in minutes. One
        that does not apply to the solution is left out.

    Examples
    --------
    >>> from due_core import builtin_demand, five_node_network, solve
    >>> network = five_node_network()
    >>> round(indicators(solve(network, builtin_demand(network)))["vehicles"])
    640
    """
    run = Run(solution)
    values = {indicator.name: indicator.measure(run) for indicator in INDICATORS}
    return {name: value for name, value in values.items() if value is not None}
