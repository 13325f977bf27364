"""The default solver: predict from the last step, and pivot to the exact answer if need be."""

from due_core.solvers.fast.solver import FastSolver

__all__ = ["SOLVER", "FastSolver"]

SOLVER = FastSolver
