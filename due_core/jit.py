"""How kernels are compiled."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from due_core.cache import CACHE_FOLDER

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: bool) -> Function:
    # numba reads this setting when it wraps a function; other packages keep their own.
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(CACHE_FOLDER)
    try:
        # Kernels never allocate, so reference counting (_nrt) would only slow their calls.
        njit: Any = numba.njit
        return cast(
            Function, njit(nogil=True, error_model="numpy", _nrt=False, **options)(function)
        )
    finally:
        config.CACHE_DIR = before


def kernel(function: Function) -> Function:
    """Compile a function for Python and other kernels. It frees the GIL and is cached on disk."""
    return _compile(function, cache=True)


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call, to be inlined into them."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


_clock_gettime: Any = numba.types.ExternalFunction(
    "clock_gettime", numba.types.intc(numba.types.intc, numba.types.voidptr)
)
CPU_CLOCK, WALL_CLOCK = time.CLOCK_THREAD_CPUTIME_ID, time.CLOCK_MONOTONIC


@subkernel
def seconds(clock: int, room: Any) -> float:
    """Read a clock. `room` holds two 64-bit integers."""
    _clock_gettime(np.int32(clock), room.ctypes)
    return room[0] + 1e-9 * room[1]
