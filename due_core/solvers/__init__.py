"""Solvers. Each is a module here, named as users name it, that defines `SOLVER`."""

import importlib
import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from due_core.errors import InputError
from due_core.step import Answer, Step

__all__ = ["Solver", "make_solver"]


class Solver(ABC):
    """Finds the inflows of steps with demand. One instance serves the steps of one run, in order.

    Attributes
    ----------
    tolerance : float
        What the time loop holds every step's certificate to.
    trace : sequence of tuple
        Rows for `Solution.trace`.
    """

    tolerance: ClassVar[float]
    trace: Sequence[tuple[int, int, float, float, float]] = ()

    @abstractmethod
    def solve(self, step: Step) -> Answer:
        """Return the best inflows found. The time loop decides whether they pass."""


def make_solver(name: str, options: Mapping[str, Any]) -> Solver:
    """Create a solver, which checks its options and imports what it needs.

    Parameters
    ----------
    name : str
        A module of this package.
    options : mapping
        Keyword arguments for its `SOLVER`.

    Returns
    -------
    Solver
    """
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    if name not in names:
        raise InputError(f"unknown solver {name!r}; choose from {', '.join(names)}")
    create = importlib.import_module(f"{__name__}.{name}").SOLVER
    known = inspect.signature(create).parameters
    if unknown := sorted(set(options) - set(known)):
        raise InputError(
            f"solver {name} has no option {unknown[0]!r}; it has: {', '.join(known) or 'none'}"
        )
    solver: Solver = create(**options)
    return solver
