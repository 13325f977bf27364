"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from due_core.model.arrays import Flags, Floats
from due_core.solvers.lp import FEASIBILITY, LinearProgram, NoOptimumError

# Values of the option simplex_strategy.
_DUAL_SIMPLEX = 1
_PRIMAL_SIMPLEX = 4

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
    """Raise if a call failed. HiGHS itself would go on with the model as it was."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}")


class Program(LinearProgram):
    """A persistent HiGHS model."""

    def __init__(self, matrix: csc_array, is_equation: Flags) -> None:
        self._highs: Any = highspy.Highs()  # its stubs lack some methods
        for option, value in _OPTIONS.items():
            _check(self._highs.setOptionValue(option, value), f"the option {option}")
        n_rows, n_columns = matrix.shape
        self._is_equation = is_equation
        self._rows = np.arange(n_rows, dtype=np.int32)
        self._columns = np.arange(n_columns, dtype=np.int32)

        # Costs and bounds are set before each solve.
        model = highspy.HighsLp()
        model.num_row_ = n_rows
        model.num_col_ = n_columns
        model.col_cost_ = np.zeros(n_columns)
        model.col_lower_ = np.zeros(n_columns)
        model.col_upper_ = np.zeros(n_columns)
        model.row_lower_ = np.zeros(n_rows)
        model.row_upper_ = np.zeros(n_rows)
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        _check(self._highs.passModel(model), "the model")
        self._strategy = _DUAL_SIMPLEX

    def set_bounds(self, rhs: Floats, lower: Floats, upper: Floats) -> None:
        """Replace the right-hand side and the bounds on x."""
        row_upper = np.where(self._is_equation, rhs, np.inf)
        _check(self._highs.changeRowsBounds(len(rhs), self._rows, rhs, row_upper), "a row bound")
        _check(self._highs.changeColsBounds(len(lower), self._columns, lower, upper), "a bound")
        # The basis stays dual feasible when only bounds change.
        self._strategy = _DUAL_SIMPLEX

    def minimise(self, cost: Floats) -> Floats:
        """Return an optimal x. If the last basis leads to none, try once more without it."""
        highs = self._highs
        _check(highs.changeColsCost(len(cost), self._columns, cost), "a cost")
        for strategy in (self._strategy, _DUAL_SIMPLEX):
            highs.setOptionValue("simplex_strategy", strategy)
            if highs.run() == highspy.HighsStatus.kError:
                # HiGHS refuses to run if an earlier model started another number of threads.
                highspy.Highs.resetGlobalScheduler(True)
                highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                # The basis stays feasible while only costs change.
                self._strategy = _PRIMAL_SIMPLEX
                return np.array(highs.getSolution().col_value)
            if status == highspy.HighsModelStatus.kMemoryLimit:
                raise MemoryError("HiGHS ran out of memory")
            highs.clearSolver()
        raise NoOptimumError(f"HiGHS: {highs.modelStatusToString(status)}")
