"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from due_core.model.arrays import Flags, Floats
from due_core.solvers.lp import FEASIBILITY, LinearProgram, NoOptimumError

_DUAL, _PRIMAL = 1, 4  # values of the option simplex_strategy

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",  # both strategies above are serial
    "primal_feasibility_tolerance": FEASIBILITY,
    "dual_feasibility_tolerance": FEASIBILITY,
    "small_matrix_value": 1e-12,
    # Scaling by the largest entry, and factorising afresh before a vertex is returned, keep its
    # accuracy where capacities span many orders of magnitude.
    "simplex_scale_strategy": 4,
    "no_unnecessary_rebuild_refactor": False,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights are costly to restart
}


def _check(status: highspy.HighsStatus, what: str) -> None:
    """HiGHS raises nothing: it reports an error, and goes on with the model as it was."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}")


class Program(LinearProgram):
    """A persistent HiGHS model."""

    def __init__(self, matrix: csc_array, equal: Flags) -> None:
        self._highs: Any = highspy.Highs()  # its stubs lack some methods
        for option, value in _OPTIONS.items():
            _check(self._highs.setOptionValue(option, value), f"the option {option}")
        rows, columns = matrix.shape
        self._equal = equal
        self._rows = np.arange(rows, dtype=np.int32)
        self._columns = np.arange(columns, dtype=np.int32)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = rows, columns
        model.col_cost_ = model.col_lower_ = model.col_upper_ = np.zeros(columns)
        model.row_lower_ = model.row_upper_ = np.zeros(rows)
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        _check(self._highs.passModel(model), "the model")
        self._strategy = _DUAL

    def set_bounds(self, rhs: Floats, lower: Floats, upper: Floats) -> None:
        """Replace the right-hand side and the bounds on x."""
        ceiling = np.where(self._equal, rhs, np.inf)
        _check(self._highs.changeRowsBounds(len(rhs), self._rows, rhs, ceiling), "a row bound")
        _check(self._highs.changeColsBounds(len(lower), self._columns, lower, upper), "a bound")
        self._strategy = _DUAL

    def minimise(self, cost: Floats) -> Floats:
        """Return an optimal x. A warm basis that leads to none is dropped, once."""
        highs = self._highs
        _check(highs.changeColsCost(len(cost), self._columns, cost), "a cost")
        for strategy in (self._strategy, _DUAL):
            highs.setOptionValue("simplex_strategy", strategy)
            if highs.run() == highspy.HighsStatus.kError:
                # HiGHS refuses to run if an earlier model started another number of threads.
                highspy.Highs.resetGlobalScheduler(True)
                highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                self._strategy = _PRIMAL  # the basis stays feasible while only costs change
                return np.array(highs.getSolution().col_value)
            if status == highspy.HighsModelStatus.kMemoryLimit:
                raise MemoryError("HiGHS ran out of memory")
            highs.clearSolver()
        raise NoOptimumError(f"HiGHS: {highs.modelStatusToString(status)}")
