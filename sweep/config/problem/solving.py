"""Solving a run's problem with the solver that its keys choose."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import due_core
from sweep.config.problem.build import Problem
from sweep.config.spec import RunSpec, Source
from sweep.config.supplied import arguments_for, searching

if TYPE_CHECKING:  # numba is imported only once a problem is built
    from due_core import Solution


def solve_problem(
    spec: RunSpec,
    problem: Problem,
    progress: Callable[[int], None] | None,
    on_sweep: Callable[[int, float], None],
) -> Solution:
    """Solve a run. A plug-in may import modules that lie beside it while it solves."""
    plug_in = spec.solver.supplied
    with searching(plug_in.folder if plug_in else None):
        return due_core.solve(
            problem.network,
            problem.demand,
            spec.ds,
            spec.horizon,
            steps_by=spec.steps_by,
            progress=progress,
            on_sweep=on_sweep,
            **solver_options(spec.solver),
        )


def solver_options(source: Source) -> dict[str, Any]:
    """The keyword arguments that choose and set up a solver."""
    if source.supplied is None:
        return {"solver": source.name, **source.options}
    solver = source.supplied.load()
    return {"solver": solver, **arguments_for(solver, source.options)}
