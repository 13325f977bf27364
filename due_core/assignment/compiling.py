"""Compiling a model's kernels at once, before any clock starts."""

import contextlib
import functools
import logging

import filelock

from due_core.assignment.base import Model
from due_core.assignment.models import MODELS
from due_core.assignment.one_origin import OneOrigin
from due_core.assignment.several_origins import SeveralOrigins
from due_core.cache import CACHE_FOLDER

# After this long another process's lock is taken to be stuck. Compiling twice only wastes time.
_PATIENCE_SECONDS = 300.0


def compile_kernels(several_origins: bool = False) -> None:
    """Compile the numerical kernels, or load them from disk if that was done before.

    `solve` calls this itself. Compiling takes up to a minute once per installation, and is
    logged. Processes that start together wait for the first.

    Parameters
    ----------
    several_origins : bool, optional
        Also those that only several origins need.
    """
    compile_model(MODELS[SeveralOrigins.name if several_origins else OneOrigin.name])


def is_compiled(model: Model) -> bool:
    """Whether a model's kernels can be loaded from disk. Asking does not import numba."""
    return (CACHE_FOLDER / f"compiled-{model.name}").exists()


@functools.cache
def compile_model(model: Model) -> None:
    """Compile or load a model's kernels, and those of the models on which it builds."""
    is_basic = model.name == OneOrigin.name
    for name in model.builds_on:
        compile_model(MODELS[name])
    with contextlib.ExitStack() as stack:
        if not is_compiled(model):
            with contextlib.suppress(OSError, NotImplementedError):  # no locks on this file system
                lock = filelock.FileLock(CACHE_FOLDER / "lock", timeout=_PATIENCE_SECONDS)
                stack.enter_context(lock)
        if not is_compiled(model):  # the process that held the lock may have done it
            purpose = "" if is_basic else f" for {model.name.replace('_', ' ')}"
            log = logging.getLogger("due_core")
            log.warning("Compiling the solver%s, once per installation", purpose)
        model.call_kernels()
        with contextlib.suppress(OSError):
            (CACHE_FOLDER / f"compiled-{model.name}").touch()
