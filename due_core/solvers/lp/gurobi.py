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
_PRIMAL, _DUAL = 0, 1  # values of the parameter Method
_STATUS = {getattr(GRB.Status, name): name for name in dir(GRB.Status) if name.isupper()}


@contextlib.contextmanager
def _explained() -> Iterator[None]:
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
    """One per process, because each environment takes a licence token."""
    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})


class Program(LinearProgram):
    """A persistent Gurobi model."""

    def __init__(self, matrix: csc_array, equal: Flags) -> None:
        with _explained():
            self._model = gurobipy.Model(env=_environment())
            self._model.Params.FeasibilityTol = self._model.Params.OptimalityTol = FEASIBILITY
            self._x: Any = self._model.addMVar(matrix.shape[1])
            sense = np.where(equal, GRB.EQUAL, GRB.GREATER_EQUAL)
            self._rows = self._model.addMConstr(
                csr_matrix(matrix), self._x, sense, np.zeros(len(equal))
            )
        self._method = _DUAL

    def set_bounds(self, rhs: Floats, lower: Floats, upper: Floats) -> None:
        """Replace the right-hand side and the bounds on x."""
        self._rows.setAttr("RHS", rhs)
        self._x.LB, self._x.UB = lower, upper
        self._method = _DUAL

    def minimise(self, cost: Floats) -> Floats:
        """Return an optimal x. A warm basis that leads to none is dropped, once."""
        self._x.Obj = cost
        for method in (self._method, _DUAL):
            self._model.Params.Method = method
            with _explained():
                self._model.optimize()
            status = self._model.Status
            if status == GRB.OPTIMAL:
                self._method = _PRIMAL  # the basis stays feasible while only costs change
                return np.array(self._x.X)
            self._model.reset()
        raise NoOptimumError(f"Gurobi: {_STATUS.get(status, status)}")
