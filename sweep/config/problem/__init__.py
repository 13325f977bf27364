"""From a run's description to its network, its demand and its solution."""

from sweep.config.problem.build import ARRIVAL_HINT, Problem, build_problem, forget_problems
from sweep.config.problem.network import read_source
from sweep.config.problem.solving import solve_problem, solver_options

__all__ = [
    "ARRIVAL_HINT",
    "Problem",
    "build_problem",
    "forget_problems",
    "read_source",
    "solve_problem",
    "solver_options",
]
