"""Finding other people's solvers, readers and metrics by name."""

import contextlib
import importlib
import inspect
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from typing import Any

from due_core.errors import InputError


def installed(kind: str) -> dict[str, metadata.EntryPoint]:
    """The entry points in the group ``due_sweep.solvers``, ``.readers`` or ``.metrics``."""
    return {point.name: point for point in metadata.entry_points(group=f"due_sweep.{kind}s")}


def target_of(kind: str, name: str) -> str | None:
    """The ``module:attribute`` that a name stands for, if any. Nothing is imported."""
    if ":" in name:
        return name
    point = installed(kind).get(name)
    if point is None:
        return None
    return f"{point.module}:{point.attr or ''}"


def load(kind: str, name: str, built_in: tuple[str, ...] = ()) -> Any:
    """Import a plug-in. `built_in` are the other names that an error may offer."""
    target = target_of(kind, name)
    if target is None:
        names = ", ".join([*built_in, *installed(kind)])
        offer = "please"
        if names:
            offer = f"choose from {names}, or"
        raise InputError(f"unknown {kind} {name!r}; {offer} give module:attribute")
    module, _, attribute = target.partition(":")
    try:
        plug_in = importlib.import_module(module)
        for part in attribute.split("."):
            plug_in = getattr(plug_in, part)
    except (Exception, SystemExit) as error:  # a user's script may call sys.exit on import
        raise InputError(
            f"the {kind} {name} cannot be imported: {type(error).__name__}: {error}"
        ) from error
    return plug_in


def check_options(function: Callable[..., Any], options: Iterable[str], what: str) -> None:
    """Refuse an option that is no parameter of a function."""
    known = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values())
    unknown = sorted(set(options) - set(known))
    if unknown and not takes_any:
        # A reader's path and notes are given by due-sweep, and not by the user.
        offered = ", ".join(name for name in known if name not in ("path", "notes")) or "none"
        raise InputError(f"{what} has no option {unknown[0]!r}; it has: {offered}")


@contextlib.contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn whatever a plug-in raises into an `InputError` that says whose fault it is."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{what}: {type(error).__name__}: {error}") from error
