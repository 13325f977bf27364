"""Traffic to one destination, among background traffic. Together they are iterated to a gap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from time import process_time
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from due_core.assignment.base import ArraySpec, Flows, Size, Task
from due_core.assignment.by_departure import Rates
from due_core.assignment.one_destination import OneDestination, destination_of
from due_core.assignment.several_origins import SeveralOrigins, subgraphs_from
from due_core.errors import InputError
from due_core.model.arrays import Floats, largest_difference
from due_core.model.ids import as_ids
from due_core.model.queues import CONGESTED

if TYPE_CHECKING:
    from due_core.equilibrium.by_arrival.solution import SolutionWithBackground
    from due_core.equilibrium.solution import Solution
    from due_core.model.network import Network

_BY_LINK = ("background_origin", "background_time", "link")
_BY_NODE = ("background_origin", "background_time", "node")

# A response of the event takes about as long as this many exact solves without background.
_USUAL_SOLVES = 100


class OneDestinationWithBackground(OneDestination):
    """The event has arrival steps, and each origin of the background its own departure steps."""

    name = "one_destination_with_background"
    is_exact = False
    builds_on = ("several_origins", "one_destination")
    tensors: ClassVar[Mapping[str, ArraySpec]] = {
        **OneDestination.tensors,
        "passing_time": ArraySpec(("time", "node"), "min", "when the step's last vehicles pass"),
        "background_w": ArraySpec(_BY_LINK, "min", "background: queue delay"),
        "background_y": ArraySpec(_BY_LINK, "veh/min", "background: inflow rate"),
        "background_pi": ArraySpec(_BY_NODE, "min", "background: travel time from the origin"),
        "background_q": ArraySpec(_BY_NODE, "veh/min", "background: demand rate"),
    }
    axes: ClassVar[Mapping[str, ArraySpec]] = {
        **OneDestination.axes,
        "background_origin": ArraySpec(("background_origin",), "1", "background: origin"),
        "background_time": ArraySpec(("background_time",), "min", "background: departure time"),
    }

    def check(self, task: Task) -> None:
        """Also refuse background traffic that would take the shelters' spaces."""
        super().check(task)
        network = task.network
        background = _background_task(task).demand
        if network.spaces is not None and network.outside in background.destination.tolist():
            raise InputError("background traffic cannot go to exits that have a number of spaces")

    def size(self, task: Task) -> Size:
        """The event's needs and the background's. The certificate copies the tensors of both."""
        event = super().size(task)
        background = SeveralOrigins().size(_background_task(task))
        tensor_bytes = event.tensor_bytes + background.tensor_bytes
        return Size(
            tensor_bytes,
            working_bytes=2 * event.tensor_bytes + background.working_bytes + tensor_bytes,
            passes=_USUAL_SOLVES * event.passes + background.passes,
        )

    def call_kernels(self) -> None:
        """Solve a tiny problem."""
        from due_core.model.demand import Demand
        from due_core.model.network import Network
        from due_core.solvers.fast.solver import FastSolver

        network = Network.from_arrays([1], [2], 1.0, 10.0)
        demand = Demand.from_arrays([2], 0, 1, 2, origin=1)
        self.solve(Task(network, demand.with_background(demand), 1.0, 1.0, FastSolver(), "fast"))

    def solve(self, task: Task) -> Solution:
        """Let the event and each origin of the background answer the others, until certified."""
        from due_core.equilibrium.by_arrival.problem import subgraph_to
        from due_core.equilibrium.solution import steps_of_whole_run
        from due_core.model.demand import departure_rates
        from due_core.solvers.origins.sweeps import solve_origins
        from due_core.solvers.origins.with_event import IterateWithEvent

        started = process_time()
        network = task.network
        solver: Any = task.solver
        background = _background_task(task)
        origins = background.demand.origins(network)
        origin_ids = network.node_ids[origins]
        rates = Rates.of(background, origins)
        wanted = rates.q.reshape(len(origins), -1, network.n_nodes)
        subgraph = subgraph_to(network, destination_of(network, task.demand))
        departures = departure_rates(network, task.demand, task.ds)

        subgraphs = subgraphs_from(network, origin_ids)
        iterate = IterateWithEvent(
            network, subgraphs, task.ds, wanted, subgraph, departures, solver.gap
        )
        on_iteration = task.on_iteration or (lambda number, gap: None)
        settled = solve_origins(iterate, solver.gap, solver.max_sweeps, on_iteration)
        problem, rows, experience, passing = settled.event
        certificate = settled.certificate
        stranding = rates.stranding(background, settled.q.reshape(rates.q.shape))
        return self.new_solution(
            **self.event_fields(task, subgraph, problem, departures, rows, experience),
            tolerance=solver.gap,
            passing_time=passing,
            background_origins=origin_ids,
            background_w=settled.w,
            background_y=settled.y,
            background_pi=settled.pi,
            background_q=settled.q,
            background_stranded_vehicles=stranding["stranded_vehicles"],
            steps=steps_of_whole_run(len(rows.y), certificate.gap, certificate.conservation_error),
            sweeps=settled.sweeps,
            cpu_time=process_time() - started,
        )

    def recheck(self, solution: Solution) -> float:
        """Rebuild the queues from all flows and times, and apply the certificate afresh."""
        from due_core.equilibrium.by_arrival.among_background import (
            Tensors,
            certify_among_background,
        )
        from due_core.equilibrium.by_arrival.problem import subgraph_to
        from due_core.equilibrium.by_arrival.shelters import as_posed

        solution = _with_background(solution)
        if any(np.isnan(getattr(solution, name)).any() for name in self.tensors):
            return np.inf
        ds = solution.ds
        network = as_posed(solution.network, ds, solution.y)
        destination = solution.destination_position

        def tensors(prefix: str) -> Tensors:
            y, pi, q = (
                np.ascontiguousarray(getattr(solution, prefix + name)) for name in ("y", "pi", "q")
            )
            return Tensors(np.empty(y.shape), y, pi, q)

        event = tensors("")
        background = tensors("background_")
        certificate = certify_among_background(
            network,
            ds,
            subgraph_to(network, destination),
            event,
            solution.passing_time,
            solution.departures,
            subgraphs_from(network, solution.background_origins),
            background,
        )
        time_scale = ds * len(event.y)
        total = ds * solution.departures.sum()
        missing = total - ds * event.q.sum() - solution.stranded_vehicles
        return max(
            certificate.error,
            largest_difference(solution.w, event.w) / time_scale,
            largest_difference(solution.background_w, background.w) / time_scale,
            abs(missing) / (total or 1.0),
        )

    def has_background(self, solution: Solution) -> bool:
        """It always has."""
        return True

    def trip_totals(self, solution: Solution, of_background: bool) -> dict[str, float]:
        """Sum up what the event's vehicles, or the background's, experience."""
        from due_core.equilibrium.trips import outcomes

        solution = _with_background(solution)
        if not of_background:
            waits = self.waits_of_traffic(solution)
            congested = np.count_nonzero(waits.max(axis=0) > CONGESTED) / waits.shape[1]
            return super().trip_totals(solution, False) | {"congested_share": congested}
        subgraphs = subgraphs_from(solution.network, solution.background_origins)
        return outcomes(
            solution.ds,
            solution.background_w,
            solution.background_pi,
            solution.background_q,
            solution.background_y,
            free=np.stack([subgraph.free_flow for subgraph in subgraphs]),
            stranded=solution.background_stranded_vehicles,
        )

    def waits_of_traffic(self, solution: Solution) -> Floats:
        """The event's steps, and then those of each origin of the background."""
        solution = _with_background(solution)
        of_background = np.where(solution.background_y > 0, solution.background_w, 0.0)
        of_background = of_background.reshape(-1, solution.network.n_links)
        return np.concatenate((super().waits_of_traffic(solution), of_background))

    def passing_times(self, solution: Solution, node: int) -> Floats:
        """In the order of `waits_of_traffic`."""
        solution = _with_background(solution)
        of_background = solution.background_time + solution.background_pi[:, :, node]
        return np.concatenate((super().passing_times(solution, node), of_background.ravel()))

    def coordinates(self, solution: Solution) -> dict[str, Any]:
        """The event's times, and the background's origins and departure times."""
        solution = _with_background(solution)
        return super().coordinates(solution) | {
            "background_origin": solution.background_origins,
            "background_time": solution.background_time,
        }

    def attributes(self, solution: Solution) -> dict[str, Any]:
        """Also the number of origins, which tells later whether a user has selected only some."""
        count = len(_with_background(solution).background_origins)
        return super().attributes(solution) | {"background_origins": count}

    def new_solution(self, **fields: Any) -> Solution:
        """Its solutions have the background's tensors too."""
        from due_core.equilibrium.by_arrival.solution import SolutionWithBackground

        return SolutionWithBackground(model=self.name, **fields)

    def restore(
        self, network: Network, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Also the background's origins."""
        origins = as_ids(arrays["background_origin"], "origin")
        return super().restore(network, arrays, attributes) | {"background_origins": origins}

    def roots(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> list[Any]:
        """The destination, and then the background's origins."""
        return [attributes["destination"], *np.ravel(arrays["background_origin"]).tolist()]

    def flows(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Flows:
        """The event is the first class. Those with fewer steps are padded with empty ones."""
        n_steps = max(arrays["y"].shape[-2], arrays["background_y"].shape[-2])

        def classes(name: str, mode: Any) -> Floats:
            padded = []
            for tensor in (arrays[name], arrays[f"background_{name}"]):
                tensor = np.reshape(tensor, (-1, *tensor.shape[-2:]))
                padded.append(
                    np.pad(tensor, ((0, 0), (0, n_steps - tensor.shape[1]), (0, 0)), mode)
                )
            return np.concatenate(padded)

        roots = self.roots(arrays, attributes)
        q = classes("q", "constant")
        q_background = q.copy()
        q_background[0] = 0.0
        offset = classes("pi", "edge")
        offset[0] *= -1
        return Flows(
            roots=roots,
            w=classes("w", "constant"),
            y=classes("y", "constant"),
            q=q,
            offset=offset,
            q_background=q_background,
            is_whole=len(roots) == 1 + attributes["background_origins"],
            n_by_arrival=1,
        )


def _with_background(solution: Solution) -> SolutionWithBackground:
    return cast("SolutionWithBackground", solution)


def _background_task(task: Task) -> Task:
    """The background alone, with as many departure steps as it needs."""
    from due_core.model.demand import departure_steps

    background = task.demand.background
    assert background is not None  # or another model would have been chosen
    horizon = task.ds * departure_steps(background, task.ds)
    return replace(task, demand=background, horizon=horizon)
