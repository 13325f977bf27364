"""All traffic goes to one destination, from any number of origins. It is solved exactly."""

from __future__ import annotations

import math
from collections.abc import Mapping
from time import process_time
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from due_core.assignment.base import ArraySpec, Flows, Model, Size, Task
from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.arrivals import arrival_times_of_windows
from due_core.model.ids import listing
from due_core.model.limits import check_arrival_steps
from due_core.model.queues import CONGESTED

if TYPE_CHECKING:
    from due_core.equilibrium.by_arrival.passage import Experience
    from due_core.equilibrium.by_arrival.problem import ArrivalProblem, DestinationSubgraph
    from due_core.equilibrium.by_arrival.solution import ArrivalSolution
    from due_core.equilibrium.by_arrival.stepper import Rows
    from due_core.equilibrium.solution import Solution
    from due_core.model.demand import Demand
    from due_core.model.network import Network

# If fewer than this share of all vehicles are missing at an origin, that is rounding.
_NEGLIGIBLE_SHARE = 1e-11

# Arrivals are expected to last at most so many times as long as the departures, and room is made
# for this many times the expected steps. The tensors grow if that is too few.
_MOST_STRETCH = 100
_SPARE_STEPS = 1.25


class OneDestination(Model):
    """Later arrivals never delay earlier ones, so steps of arrival time are solved in turn."""

    name = "one_destination"
    steps_by = "arrival"
    is_exact = True
    tensors: ClassVar[Mapping[str, ArraySpec]] = {
        "w": ArraySpec(("time", "link"), "min", "queue delay"),
        "y": ArraySpec(("time", "link"), "veh/min", "inflow per minute of arrival time"),
        "pi": ArraySpec(("time", "node"), "min", "travel time to the destination"),
        "q": ArraySpec(("time", "node"), "veh/min", "arrivals that started at the node"),
        "departures": ArraySpec(("departure", "node"), "veh/min", "departure rate"),
        "first_arrival": ArraySpec(("time",), "min", "when the step's first vehicle arrives"),
        "last_arrival": ArraySpec(("time",), "min", "when the step's last vehicle arrives"),
        "origin_travel_time": ArraySpec(("node",), "min", "mean trip from the node"),
        "origin_last_arrival": ArraySpec(("node",), "min", "last arrival from the node"),
        "link_delay": ArraySpec(("link",), "veh min", "total delay"),
    }
    axes: ClassVar[Mapping[str, ArraySpec]] = {
        "time": ArraySpec(("time",), "min", "arrival time"),
        "departure": ArraySpec(("departure",), "min", "departure time"),
    }

    def check(self, task: Task) -> None:
        """Refuse other solvers, several destinations, and too few spaces."""
        from due_core.solvers.fast.solver import FastSolver

        if type(task.solver) is not FastSolver:
            raise InputError(
                f"solver {task.solver_name} solves departure steps only; use solver=fast with "
                "steps_by=arrival, or leave those runs out with plan.exclude"
            )
        network = task.network
        demand = task.demand
        destination = destination_of(network, demand)
        demand.check(network, math.inf)
        if demand.zones is not None and len(demand.zones.of_group) != len(demand.vehicles):
            raise InputError(
                f"the demand has {len(demand.vehicles):,} groups, but zones for "
                f"{len(demand.zones.of_group):,}"
            )
        if network.spaces is None or demand.unreachable or destination != network.way_back.outside:
            return
        spaces = network.spaces[network.way_back.exit_links].sum()
        vehicles = demand.vehicles.sum()
        if spaces < vehicles * (1 - _NEGLIGIBLE_SHARE):
            raise InputError(
                f"the exits have {spaces:,.10g} spaces for {vehicles:,.10g} vehicles; "
                "demand.unreachable=strand leaves out those who find none"
            )

    def size(self, task: Task) -> Size:
        """A rough estimate, since the number of steps is not known before the solve."""
        network = task.network
        steps = _expected_steps(task)
        tensor_bytes = 8 * steps * (2 * network.n_links + 3 * network.n_nodes)
        # The tensors grow as needed, and the solver has some hundred bytes for each link.
        working_bytes = tensor_bytes / 2 + 400 * network.n_links
        return Size(tensor_bytes, working_bytes, passes=2 * steps)

    def call_kernels(self) -> None:
        """Solve and recheck a tiny problem."""
        from due_core.model.demand import Demand
        from due_core.model.network import Network
        from due_core.solvers.fast.solver import FastSolver

        network = Network.from_arrays([1], [2], 1.0, 1.0)
        demand = Demand.from_arrays([2], 0, 1, 2, origin=1)
        demand.check(network, math.inf)
        self.recheck(self.solve(Task(network, demand, 1.0, 1.0, FastSolver(), "fast")))

    def solve(self, task: Task) -> Solution:
        """Solve steps until everyone has arrived who can."""
        from due_core.equilibrium.by_arrival.problem import problem_of, subgraph_to
        from due_core.equilibrium.by_arrival.stepper import columns_of
        from due_core.model.demand import departure_rates
        from due_core.solvers.by_arrival.loop import TOLERANCE, solve_arrival_steps

        started = process_time()
        network = task.network
        departures = departure_rates(network, task.demand, task.ds)
        subgraph = subgraph_to(network, destination_of(network, task.demand))
        problem = problem_of(network, subgraph, task.ds, departures)
        rows, steps, experience = solve_arrival_steps(
            network, problem, columns_of(subgraph), _expected_steps(task), task.on_step
        )
        return self.new_solution(
            **self.event_fields(task, subgraph, problem, departures, rows, experience),
            tolerance=TOLERANCE,
            steps=steps,
            cpu_time=process_time() - started,
        )

    def event_fields(
        self,
        task: Task,
        subgraph: DestinationSubgraph,
        problem: ArrivalProblem,
        departures: Floats,
        rows: Rows,
        experience: Experience,
    ) -> dict[str, Any]:
        """The fields of a solution that describe the traffic to the destination."""
        from due_core.equilibrium.by_arrival.shelters import filled_links, with_closures
        from due_core.equilibrium.solution import TRACE_FIELDS

        network = task.network

        def by_link(values: Floats) -> Floats:
            return np.bincount(subgraph.links, values, network.n_links).astype(np.float64)

        def by_node(values: Floats) -> Floats:
            origins = subgraph.nodes[problem.origins]
            return np.bincount(origins, values, network.n_nodes).astype(np.float64)

        wanted = task.ds * departures.sum(axis=0)
        arrived = task.ds * rows.q.sum(axis=0)
        filled = filled_links(network, task.ds, rows.y)
        travel_time = by_node(experience.origin_travel_time)
        return {
            "network": with_closures(network, filled, by_link(experience.last_exit)[filled]),
            "destination": network.node_ids.item(subgraph.nodes[0]),
            "ds": task.ds,
            "solver": task.solver_name,
            "w": rows.w,
            "y": rows.y,
            "pi": rows.pi,
            "q": rows.q,
            "departures": departures,
            "first_arrival": rows.first_arrival,
            "last_arrival": rows.last_arrival,
            "origin_travel_time": travel_time / np.where(arrived > 0, arrived, 1.0),
            "origin_last_arrival": by_node(experience.origin_last_arrival),
            "link_delay": by_link(experience.link_delay),
            "trace": np.zeros(0, TRACE_FIELDS),
            "stranded_vehicles": _count_stranded(task, wanted, arrived, len(filled)),
        }

    def recheck(self, solution: Solution) -> float:
        """Apply the certificate afresh."""
        from due_core.equilibrium.by_arrival.recheck import recheck_arrival_steps

        return recheck_arrival_steps(_by_arrival(solution))

    def trip_totals(self, solution: Solution, of_background: bool) -> dict[str, float]:
        """Sum up what the vehicles experience."""
        from due_core.equilibrium.by_arrival.problem import subgraph_to

        solution = _by_arrival(solution)
        network = solution.network
        destination = solution.destination_position
        subgraph = subgraph_to(network, destination)
        arrived = solution.ds * solution.q.sum(axis=0)
        vehicles = float(arrived.sum())
        travel_time = float(arrived @ solution.origin_travel_time)
        delay = solution.origin_travel_time[subgraph.nodes] - subgraph.free_flow
        longest_wait = np.max(solution.w, axis=0, where=solution.y > 0, initial=0.0)
        is_timed = (solution.q > 0) & np.isfinite(solution.pi)
        totals = {
            "vehicles": vehicles,
            "total_travel_time": travel_time,
            "total_delay": float(arrived[subgraph.nodes] @ delay.clip(min=0.0)),
            "congested_share": np.count_nonzero(longest_wait > CONGESTED) / network.n_links,
            "max_travel_time": float(np.max(solution.pi, where=is_timed, initial=0.0)),
        }
        if vehicles:
            totals["mean_travel_time"] = travel_time / vehicles
        return totals | arrival_times_of_windows(
            solution.first_arrival,
            solution.last_arrival,
            solution.ds * solution.q.sum(axis=1),
            solution.stranded_vehicles,
        )

    def waits_of_traffic(self, solution: Solution) -> Floats:
        """A step without traffic on a link may have a delay there that nobody meets."""
        return np.where(solution.y > 0, solution.w, 0.0)

    def passing_times(self, solution: Solution, node: int) -> Floats:
        """Those who arrive at t passed a node at t - π."""
        return solution.time - solution.pi[:, node]

    def coordinates(self, solution: Solution) -> dict[str, Any]:
        """The arrival times and the departure times."""
        return {"time": solution.time, "departure": _by_arrival(solution).departure}

    def attributes(self, solution: Solution) -> dict[str, Any]:
        """The destination."""
        return {"destination": _by_arrival(solution).destination}

    def new_solution(self, **fields: Any) -> Solution:
        """Its solutions have more fields than those by departure time."""
        from due_core.equilibrium.by_arrival.solution import ArrivalSolution

        return ArrivalSolution(model=self.name, **fields)

    def restore(
        self, network: Network, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The network and the destination."""
        return {"network": network, "destination": attributes["destination"]}

    def roots(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> list[Any]:
        """The destination."""
        return [attributes["destination"]]

    def flows(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Flows:
        """All traffic is one class, whose clock is the destination's."""
        return Flows(
            roots=self.roots(arrays, attributes),
            w=arrays["w"][np.newaxis],
            y=arrays["y"][np.newaxis],
            q=arrays["q"][np.newaxis],
            offset=-arrays["pi"][np.newaxis],
            q_background=None,
            is_whole=True,
            n_by_arrival=1,
        )


def _by_arrival(solution: Solution) -> ArrivalSolution:
    return cast("ArrivalSolution", solution)


def destination_of(network: Network, demand: Demand) -> int:
    """The position of the one node to which a demand's vehicles go, apart from its background."""
    from due_core.model.street_map import locate_nodes

    destinations = locate_nodes(network, demand.destination, "destination")
    if not len(destinations):
        raise InputError("steps_by=arrival needs a destination, and the demand has no rows")
    used = np.unique(destinations[demand.vehicles > 0])
    if len(used) > 1:
        raise InputError(
            f"steps_by=arrival needs one destination, and the demand has {len(used):,} "
            f"({listing(network.node_ids[used])}); set demand.exits if any of them will do, or "
            "use steps_by=departure"
        )
    return int(used[0] if len(used) else destinations[0])


def _expected_steps(task: Task) -> int:
    """Guess the number of arrival steps, from the last departure and the last roads' capacity."""
    from due_core.model.demand import departure_steps

    network = task.network
    demand = task.demand
    steps = departure_steps(demand, task.ds)
    check_arrival_steps(steps, task.ds, network.n_links)

    # The last roads before the destination, or before the exits, must serve everyone.
    ends = [destination_of(network, demand)]
    if ends == [network.way_back.outside]:
        ends = network.way_back.exits.tolist()
    capacity = network.capacity[np.isin(network.head, ends)].sum()
    if capacity > 0:
        steps = max(steps, min(demand.vehicles.sum() / capacity / task.ds, _MOST_STRETCH * steps))
    return math.ceil(_SPARE_STEPS * steps) + 1


def _count_stranded(task: Task, wanted: Floats, arrived: Floats, n_filled: int) -> float:
    """Count those who never arrive, given both numbers by node. Raise if the demand forbids any."""
    missing = wanted - arrived
    is_stranded = missing > _NEGLIGIBLE_SHARE * wanted.sum()
    stranded = float(missing[is_stranded].sum())
    if not stranded or task.demand.unreachable:
        return stranded
    causes = []
    if task.network.incidents is not None:
        causes.append("a closure without an end")
    if n_filled:
        causes.append("a lack of spaces at the exits within their reach")
    raise InputError(
        f"{' or '.join(causes)} cuts off {stranded:,.1f} vehicles from "
        f"{listing(task.network.node_ids[is_stranded])}; demand.unreachable=strand leaves such "
        "vehicles out"
    )
