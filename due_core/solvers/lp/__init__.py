"""Linear programmes that are solved many times with the same matrix."""

import importlib
from abc import ABC, abstractmethod

from scipy.sparse import csc_array

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats

__all__ = ["BACK_ENDS", "FEASIBILITY", "LinearProgram", "NoOptimumError", "back_end"]

BACK_ENDS = ("highs", "gurobi")

# The tightest that both back ends accept; their default would miss a certificate at 1e-7.
FEASIBILITY = 1e-9


class NoOptimumError(Exception):
    """The back end ended without an optimal solution; the message is its status."""


class LinearProgram(ABC):
    """Minimise cost·x subject to matrix·x ≥ rhs, and to bounds on x.

    Rows marked `is_equation` hold with equality. The model and its last basis are kept between
    solves. One thread is used.
    """

    @abstractmethod
    def __init__(self, matrix: csc_array, is_equation: Flags) -> None: ...

    @abstractmethod
    def set_bounds(self, rhs: Floats, lower: Floats, upper: Floats) -> None:
        """Replace the right-hand side and the bounds on x."""

    @abstractmethod
    def minimise(self, cost: Floats) -> Floats:
        """Return an optimal x, or raise `NoOptimumError`."""


def back_end(name: str) -> type[LinearProgram]:
    """Import the back end of that name. No other is ever used in its place."""
    if name not in BACK_ENDS:
        raise InputError(f"solver.lp must be {' or '.join(BACK_ENDS)}, not {name!r}")
    program: type[LinearProgram] = importlib.import_module(f"{__name__}.{name}").Program
    return program
