"""Several origins share the queues. No exact method is known, so they are iterated to a gap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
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
from due_core.errors import InputError
from due_core.model.arrays import Floats, largest_difference
from due_core.model.ids import as_ids, locate
from due_core.model.limits import count_steps

if TYPE_CHECKING:
    from due_core.equilibrium.solution import Solution
    from due_core.equilibrium.subgraph import OriginSubgraph
    from due_core.model.network import Network

_USUAL_ITERATIONS = 30


class SeveralOrigins(ByDeparture):
    """Each origin has its own tensors, by its own departure time."""

    name = "several_origins"
    is_exact = False
    builds_on = ("one_origin",)
    tensors = tensors_by_departure("origin")
    axes: ClassVar[Mapping[str, ArraySpec]] = {
        "origin": ArraySpec(("origin",), "1", "origin"),
        "time": DEPARTURE_TIME,
    }

    def check(self, task: Task) -> None:
        """Only `fast` can answer the other origins' traffic."""
        from due_core.solvers.fast.solver import FastSolver

        if type(task.solver) is not FastSolver:
            count = len(task.demand.origins(task.network))
            raise InputError(
                f"solver {task.solver_name} takes one origin, and the demand has {count:,}; "
                "use solver=fast"
            )
        super().check(task)

    def size(self, task: Task) -> Size:
        """The iteration keeps about half as much again as the tensors."""
        links = task.network.n_links
        origins = len(task.demand.origins(task.network))
        steps = count_steps(task.ds, task.horizon, links, origins)
        rows = origins * (steps + 1)
        last_changes_and_sorted_times = rows * (4 * links + 36 * task.network.n_nodes)
        subgraphs = 60 * origins * links
        loading = 8 * min(rows, 20 * steps) * links
        return Size(
            tensor_bytes(task, rows),
            working_bytes=last_changes_and_sorted_times + subgraphs + loading,
            passes=_USUAL_ITERATIONS * origins * steps,
        )

    def call_kernels(self) -> None:
        """Call each of its kernels once."""
        from due_core.solvers.warmup import call_kernels_of_several_origins

        call_kernels_of_several_origins()

    def solve(self, task: Task) -> Solution:
        """Let each origin answer the others in turn, until the whole run is certified."""
        from due_core.equilibrium.solution import TRACE_FIELDS, Solution, steps_of_whole_run
        from due_core.solvers.origins.iterate import Iterate
        from due_core.solvers.origins.sweeps import solve_origins

        started = process_time()
        network = task.network
        solver: Any = task.solver
        origins = task.demand.origins(network)
        origin_ids = network.node_ids[origins]
        rates = Rates.of(task, origins)
        iterate = Iterate(network, subgraphs_from(network, origin_ids), task.ds, rates.q)
        on_iteration = task.on_iteration or (lambda number, gap: None)
        settled = solve_origins(iterate, solver.gap, solver.max_sweeps, on_iteration)
        certificate = settled.certificate
        return Solution(
            model=self.name,
            network=replace(network, origin=None),
            ds=task.ds,
            solver=task.solver_name,
            tolerance=solver.gap,
            origins=origin_ids,
            w=settled.w,
            y=settled.y,
            pi=settled.pi,
            q=settled.q,
            steps=steps_of_whole_run(
                settled.q.shape[1], certificate.gap, certificate.conservation_error
            ),
            sweeps=settled.sweeps,
            trace=np.zeros(0, TRACE_FIELDS),
            **rates.stranding(task, settled.q),
            cpu_time=process_time() - started,
        )

    def recheck(self, solution: Solution) -> float:
        """Apply the certificate afresh."""
        tensors = (solution.w, solution.y, solution.pi, solution.q)
        return recheck_several_origins(solution.network, solution.ds, solution.origins, *tensors)

    def free_flow_times(self, solution: Solution) -> Floats:
        """Even step 0 may wait behind another origin's traffic."""
        subgraphs = subgraphs_from(solution.network, solution.origins)
        return np.stack([subgraph.free_flow for subgraph in subgraphs])

    def coordinates(self, solution: Solution) -> dict[str, Any]:
        """The origins and the departure times."""
        return {"origin": solution.origins, "time": solution.time}

    def attributes(self, solution: Solution) -> dict[str, Any]:
        """The number of origins, which tells later whether a user has selected only some."""
        return {"origins": len(solution.q)}

    def count_origins(self, attributes: Mapping[str, Any]) -> int:
        """As `attributes` recorded it."""
        return int(attributes["origins"])

    def roots(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> list[Any]:
        """The origins, or those of them that a user has selected."""
        return list(np.ravel(arrays["origin"]).tolist())

    def restore(
        self, network: Network, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The origins are the solution's, and the network has none."""
        return {
            "network": replace(network, origin=None),
            "origins": as_ids(arrays["origin"], "origin"),
        }


def recheck_several_origins(
    network: Network, ds: float, origins: Any, w: Floats, y: Floats, pi: Floats, q: Floats
) -> float:
    """Rebuild the queues from `y` and `pi`, and return the largest error. See `recheck`."""
    from due_core.equilibrium.shared_certificate import certify

    if any(np.isnan(tensor.sum()) for tensor in (w, y, pi, q)):
        return np.inf
    y, pi, q = map(np.ascontiguousarray, (y, pi, q))
    delays = np.empty(w.shape)
    certificate = certify(network, subgraphs_from(network, origins), ds, y, pi, q, delays)
    time_scale = max(pi[np.isfinite(pi)].max(), ds)
    return max(certificate.error, largest_difference(w, delays) / time_scale)


def subgraphs_from(network: Network, origin_ids: Any) -> list[OriginSubgraph]:
    """The subgraph of each origin."""
    from due_core.equilibrium.subgraph import subgraph_from

    positions = locate(network.node_ids, origin_ids, "origin")
    return [subgraph_from(network, origin) for origin in positions.tolist()]
