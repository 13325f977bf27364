"""From a solver's name and options to the solver."""

import functools
import importlib
from collections.abc import Mapping
from typing import Any, TypeAlias

from due_core import plugins
from due_core.equilibrium.solver import LOOSEST_TOLERANCE, Solver
from due_core.errors import InputError

SolverLike: TypeAlias = str | Solver | type[Solver]

_BUILT_IN = {
    "fast": "due_core.solvers.fast.solver:FastSolver",
    "fw": "due_core.solvers.fw:FrankWolfe",
    "merit": "due_core.solvers.merit:Merit",
}


def check_solver(solver: SolverLike, **options: Any) -> None:
    """Make sure that a solver exists, accepts its options and has the packages it needs.

    Parameters
    ----------
    solver : str or Solver
    **options
        As for `solve`.

    Raises
    ------
    InputError
        If not.
    """
    make_solver(solver, options)


def name_of(solver: SolverLike) -> str:
    """What a solver is called in results and messages."""
    if isinstance(solver, str):
        return solver
    if hasattr(solver, "__name__"):  # a class, or a function that makes a solver
        return str(solver.__name__)
    return type(solver).__name__


def make_solver(solver: SolverLike, options: Mapping[str, Any]) -> Solver:
    """Create a solver, which checks its options and imports what it needs."""
    name = name_of(solver)
    if isinstance(solver, str):
        solver = _find(solver)
    if isinstance(solver, Solver):
        if options:
            first_option = next(iter(options))
            raise InputError(f"solver {name} is already made, so it takes no {first_option}")
    elif callable(solver):
        solver = _create(solver, name, options)
    if not isinstance(solver, Solver):
        raise InputError(f"solver {name} must be a subclass of due_core.Solver")

    tolerance = solver.tolerance
    is_number = isinstance(tolerance, int | float)
    if not (is_number and 0 <= tolerance <= LOOSEST_TOLERANCE):
        raise InputError(
            f"solver {name} has the tolerance {tolerance!r}, "
            f"and the loosest that counts as an equilibrium is {LOOSEST_TOLERANCE:g}"
        )
    return solver


def _find(name: str) -> Any:
    """Import what a name stands for: one of our solvers, or else a plug-in."""
    if name in _BUILT_IN:
        return _built_in(name)
    return plugins.load("solver", name, tuple(_BUILT_IN))


@functools.cache
def _built_in(name: str) -> Any:
    """Import a solver only when it is chosen, since the LP libraries are slow to load."""
    module, _, attribute = _BUILT_IN[name].partition(":")
    return getattr(importlib.import_module(module), attribute)


def _create(factory: Any, name: str, options: Mapping[str, Any]) -> Any:
    """Call a solver's class, or a function that makes a solver, with the user's options."""
    if options:
        plugins.check_options(factory, options, f"solver {name}")
    with plugins.blaming(f"solver {name} could not be set up"):
        return factory(**options)
