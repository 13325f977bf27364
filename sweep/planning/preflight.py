"""Finding bad input before any run starts, and sizing the runs."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import due_core
from sweep.planning.plan import Run
from sweep.problem import build_problem, solver_options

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
    for solver in {json.dumps(solver_options(run.config)) for run in runs}:
        due_core.check_solver(**json.loads(solver))
    for run in runs:
        steps = due_core.count_steps(run.config["ds"], run.config["horizon"])
        if beyond := [k for k in run.config["solver"].get("trace_steps", ()) if not 0 < k <= steps]:
            notes[f"warning: solver.trace_steps has {beyond[0]}, and a run only {steps} steps"] = (
                None
            )
    for run in sorted(runs, key=lambda run: repr((run.config["network"], run.config["demand"]))):
        problem = build_problem(run.config, run.inputs)
        # A closure that cuts off a destination is a finding of its run, not bad input.
        problem.demand.check(problem.unchanged, run.config["horizon"])
        notes |= dict.fromkeys(problem.notes)
        sized.append(_size(run, problem.network.n_nodes, problem.network.n_links))
    return sorted(sized, key=lambda item: -item.effort), list(notes)


def _size(run: Run, nodes: int, links: int) -> Sized:
    solver = run.config["solver"]
    steps = due_core.count_steps(run.config["ds"], run.config["horizon"], links)
    tensors = 16 * (steps + 1) * (links + nodes)
    per_link, power = _SOLVER_COSTS.get(solver["name"], _SOLVER_COSTS["fw"])
    memory = _PROCESS_BYTES + 1.2 * tensors + per_link * links
    if solver.get("method", "").lower() == "bfgs":
        memory += _BFGS_MATRICES * 8 * (2 * links + nodes) ** 2
    return Sized(run, nodes, links, memory, tensors + _STORE_BYTES, steps * float(links) ** power)
