"""Gurobi, through gurobipy."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_matrix

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats
from due_core.solvers.lp import FEASIBILITY, LinearProgram, NoOptimumError

try:
    import gurobipy
except ImportError:
    raise InputError(
        "solver.lp=gurobi needs the package gurobipy: install due-sweep with the extra [gurobi], "
        "or use solver.lp=highs"
    ) from None

GRB = gurobipy.GRB

# Values of the parameter Method.
_PRIMAL_SIMPLEX = 0
_DUAL_SIMPLEX = 1

_STATUS_NAMES = {getattr(GRB.Status, name): name for name in dir(GRB.Status) if name.isupper()}


@contextlib.contextmanager
def _explaining_errors() -> Iterator[None]:
    """Turn Gurobi's errors into ours, which say what the user can do."""
    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.OUT_OF_MEMORY:
            raise MemoryError(f"Gurobi: {error}") from None
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            cause = "the model is too large for this Gurobi licence"
        else:
            cause = f"Gurobi cannot run ({error})"
        raise InputError(f"{cause}; use solver.lp=highs, which needs no licence") from None


@functools.cache
def _environment() -> gurobipy.Env:
    """Make one environment per process, because each takes a licence token."""
    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})


class Program(LinearProgram):
    """A persistent Gurobi model."""

    def __init__(self, matrix: csc_array, is_equation: Flags) -> None:
        with _explaining_errors():
            self._model = gurobipy.Model(env=_environment())
            self._model.Params.FeasibilityTol = FEASIBILITY
            self._model.Params.OptimalityTol = FEASIBILITY
            self._x: Any = self._model.addMVar(matrix.shape[1])
            sense = np.where(is_equation, GRB.EQUAL, GRB.GREATER_EQUAL)
            self._rows = self._model.addMConstr(
                csr_matrix(matrix), self._x, sense, np.zeros(len(is_equation))
            )
        self._method = _DUAL_SIMPLEX

    def set_bounds(self, rhs: Floats, lower: Floats, upper: Floats) -> None:
        """Replace the right-hand side and the bounds on x."""
        self._rows.setAttr("RHS", rhs)
        self._x.LB = lower
        self._x.UB = upper
        # The basis stays dual feasible when only bounds change.
        self._method = _DUAL_SIMPLEX

    def minimise(self, cost: Floats) -> Floats:
        """Return an optimal x. If the last basis leads to none, try once more without it."""
        self._x.Obj = cost
        for method in (self._method, _DUAL_SIMPLEX):
            self._model.Params.Method = method
            with _explaining_errors():
                self._model.optimize()
            status = self._model.Status
            if status == GRB.OPTIMAL:
                # The basis stays feasible while only costs change.
                self._method = _PRIMAL_SIMPLEX
                return np.array(self._x.X)
            self._model.reset()
        raise NoOptimumError(f"Gurobi: {_STATUS_NAMES.get(status, status)}")
