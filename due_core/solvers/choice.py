"""From a solver's name and options to the solver."""

import functools
import importlib
from collections.abc import Mapping
from typing import Any, TypeAlias

from due_core import plugins
from due_core.equilibrium.solver import LOOSEST_TOLERANCE, Solver
from due_core.errors import InputError

SolverLike: TypeAlias = str | Solver | type[Solver]

_BUILT_IN = {"fast": "fast.solver.FastSolver", "fw": "fw.FrankWolfe", "merit": "merit.Merit"}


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
    return str(getattr(solver, "__name__", type(solver).__name__))


def make_solver(solver: SolverLike, options: Mapping[str, Any]) -> Solver:
    """Create a solver, which checks its options and imports what it needs."""
    name = name_of(solver)
    made = _find(solver) if isinstance(solver, str) else solver
    if isinstance(made, Solver):
        if options:
            raise InputError(f"solver {name} is already made, so it takes no {next(iter(options))}")
    elif callable(made):
        made = _create(made, name, options)
    if not isinstance(made, Solver):
        raise InputError(f"solver {name} must be a subclass of due_core.Solver")
    if not (isinstance(made.tolerance, int | float) and 0 <= made.tolerance <= LOOSEST_TOLERANCE):
        raise InputError(
            f"solver {name} has the tolerance {made.tolerance!r}, "
            f"and the loosest that counts as an equilibrium is {LOOSEST_TOLERANCE:g}"
        )
    return made


def _find(name: str) -> Any:
    if name in _BUILT_IN:
        return _built_in(name)
    return plugins.load("solver", name, tuple(_BUILT_IN))


@functools.cache
def _built_in(name: str) -> Any:
    """Import a solver only when it is chosen, since the LP libraries are slow to load."""
    module, _, attribute = _BUILT_IN[name].rpartition(".")
    return getattr(importlib.import_module(f"due_core.solvers.{module}"), attribute)


def _create(create: Any, name: str, options: Mapping[str, Any]) -> Any:
    if options:
        plugins.check_options(create, options, f"solver {name}")
    with plugins.blaming(f"solver {name} could not be set up"):
        return create(**options)
