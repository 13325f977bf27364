"""All traffic leaves one origin: the model of Wakui, Sakai and Akamatsu (2023), solved exactly."""

from __future__ import annotations

from collections.abc import Mapping
from time import process_time
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from due_core.assignment.base import ArraySpec, Size, Task
from due_core.assignment.by_departure import (
    DEPARTURE_TIME,
    ByDeparture,
    Rates,
    tensor_bytes,
    tensors_by_departure,
)
from due_core.model.arrays import Floats, largest_difference
from due_core.model.limits import count_steps

if TYPE_CHECKING:
    from due_core.equilibrium.solution import Solution
    from due_core.model.network import Network


class OneOrigin(ByDeparture):
    """Later departures never delay earlier ones, so the steps are solved one after another."""

    name = "one_origin"
    is_exact = True
    tensors = tensors_by_departure()
    axes: ClassVar[Mapping[str, ArraySpec]] = {"time": DEPARTURE_TIME}

    def size(self, task: Task) -> Size:
        """Little is needed beside the tensors."""
        steps = count_steps(task.ds, task.horizon, task.network.n_links)
        return Size(tensor_bytes(task, steps + 1), working_bytes=0, passes=steps)

    def call_kernels(self) -> None:
        """Call each of its kernels once."""
        from due_core.solvers.warmup import call_kernels_of_one_origin

        call_kernels_of_one_origin()

    def solve(self, task: Task) -> Solution:
        """Let the task's solver answer each step in turn."""
        from due_core.equilibrium.solution import TRACE_FIELDS, Solution
        from due_core.solvers.loop import solve_steps

        started = process_time()
        network = task.network
        origins = None
        if task.demand.origin is not None or task.demand.background:
            origins = task.demand.origins(network)
        rates = Rates.of(task, origins)
        if origins is not None and len(origins) and network.origin != network.node_ids[origins[0]]:
            network = network.with_origin(network.node_ids.item(origins[0]))
        solved = solve_steps(network, task.ds, rates.q, task.solver, task.solver_name, task.on_step)
        return Solution(
            model=self.name,
            network=network,
            ds=task.ds,
            solver=task.solver_name,
            trace=np.array(list(task.solver.trace), TRACE_FIELDS),
            **solved,
            **rates.stranding(task, solved["q"]),
            cpu_time=process_time() - started,
        )

    def recheck(self, solution: Solution) -> float:
        """Apply the certificate afresh."""
        return recheck_one_origin(
            solution.network, solution.ds, solution.w, solution.y, solution.pi, solution.q
        )

    def free_flow_times(self, solution: Solution) -> Floats | None:
        """Under incidents even step 0 may wait at a closure."""
        from due_core.equilibrium.subgraph import subgraph_of

        if solution.network.incidents is None:
            return None
        return subgraph_of(solution.network).free_flow

    def coordinates(self, solution: Solution) -> dict[str, Any]:
        """The departure times."""
        return {"time": solution.time}

    def attributes(self, solution: Solution) -> dict[str, Any]:
        """Nothing, since the network names the origin."""
        return {}

    def count_origins(self, attributes: Mapping[str, Any]) -> int:
        """There is one."""
        return 1

    def roots(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> list[Any]:
        """The origin."""
        return [attributes["origin"]]

    def restore(
        self, network: Network, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """If it was the demand that named the origin, the network as built has none."""
        if network.origin is None:
            network = network.with_origin(attributes["origin"])
        return {"network": network}


def recheck_one_origin(network: Network, ds: float, w: Any, y: Any, pi: Any, q: Any) -> float:
    """Relabel each step from its `y` and `q`, and return the largest error. See `recheck`."""
    from due_core.equilibrium.stepper import TimeStepper, begin_step, end_step
    from due_core.equilibrium.subgraph import subgraph_of

    subgraph = subgraph_of(network)
    # One row serves all steps, so that the given tensors can be read a step at a time.
    stepper = TimeStepper.start(subgraph, ds, np.zeros((1, network.n_nodes)), network.n_links)
    relabelled = stepper.tensors
    # A link with incidents is in the subgraph once for each period. The first takes its inflow.
    is_first_period = np.diff(subgraph.links, prepend=-1) != 0
    worst = 0.0
    for step in range(len(pi)):
        delay = np.array(w[step], np.float64)
        inflow = np.array(y[step], np.float64)
        travel_time = np.array(pi[step], np.float64)
        demand = np.array(q[step], np.float64)
        if step > 0:
            relabelled.q[0] = demand
            relabelled.w[0] = 0.0
            relabelled.y[0] = 0.0
            begin_step(stepper, step)
            stepper.evaluate(
                np.where(is_first_period, inflow[subgraph.links], 0.0), travel_time[subgraph.nodes]
            )
            end_step(stepper, 0)
        is_reached = np.isfinite(relabelled.pi[0])
        time_scale = max(relabelled.pi[0, is_reached].max(), ds)
        gap, conservation_error = relabelled.errors[0, :2]
        errors = np.array(
            [
                gap,
                conservation_error,
                largest_difference(travel_time, relabelled.pi[0]) / time_scale,
                largest_difference(delay, relabelled.w[0]) / time_scale,
                largest_difference(inflow, relabelled.y[0]) / (demand.sum() or 1.0),
            ]
        )
        if np.isnan(errors).any() or demand[~is_reached].any():
            return np.inf
        worst = max(worst, float(errors.max()))
    return worst
