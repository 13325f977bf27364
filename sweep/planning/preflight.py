"""Finding bad input before any run starts, and sizing the runs."""

from collections.abc import Sequence
from typing import NamedTuple

import due_core
from sweep.config.problem import build_problem, solver_options
from sweep.config.spec import Run, RunSpec

_PROCESS_BYTES = 300e6  # Python with its libraries
_STORE_BYTES = 30e3  # Zarr's metadata

# By solver: working memory per link, and the power of the links with which its time grows.
# Rough on purpose. They only order the runs and keep large ones apart.
_SOLVER_COSTS = {"fast": (600, 1), "fw": (8000, 2), "merit": (2000, 3)}
_BFGS_MATRICES = 7  # dense ones, alive at once in SciPy's update


class Sized(NamedTuple):
    """A checked run with its estimated needs. `disk` is before compression."""

    run: Run
    nodes: int
    links: int
    memory: float
    disk: float
    effort: float


def preflight(runs: Sequence[Run]) -> tuple[list[Sized], list[str]]:
    """Read and check all inputs. Return the runs, largest first, and the readers' notes."""
    sized, notes = [], dict[str, None]()
    for solver in {run.spec.solver for run in runs}:
        due_core.check_solver(**solver_options(solver))
    for run in sorted(runs, key=lambda run: repr((run.spec.network, run.spec.demand))):
        problem = build_problem(run.spec)
        # A closure that cuts off a destination is a finding of its run, not bad input.
        problem.demand.check(problem.unchanged, run.spec.horizon)
        notes |= dict.fromkeys((*problem.notes, *_untraceable(run.spec)))
        sized.append(_size(run, problem.network.n_nodes, problem.network.n_links))
    return sorted(sized, key=lambda item: -item.effort), list(notes)


def _untraceable(spec: RunSpec) -> list[str]:
    steps = due_core.count_steps(spec.ds, spec.horizon)
    beyond = [k for k in spec.solver.options.get("trace_steps") or () if not 0 < k <= steps]
    return [
        f"warning: solver.trace_steps has {k}, and a run only {steps} steps" for k in beyond[:1]
    ]


def _size(run: Run, nodes: int, links: int) -> Sized:
    solver = run.spec.solver
    steps = due_core.count_steps(run.spec.ds, run.spec.horizon, links)
    tensors = 16 * (steps + 1) * (links + nodes)
    per_link, power = _SOLVER_COSTS.get(solver.name, _SOLVER_COSTS["fw"])
    memory = _PROCESS_BYTES + 1.2 * tensors + per_link * links
    if solver.name == "merit" and solver.options["method"].lower() == "bfgs":
        memory += _BFGS_MATRICES * 8 * (2 * links + nodes) ** 2
    return Sized(run, nodes, links, memory, tensors + _STORE_BYTES, steps * float(links) ** power)
