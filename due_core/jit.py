"""How the numerical kernels are compiled with numba."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from due_core.cache import CACHE_FOLDER

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: bool | str) -> Function:
    """Wrap a function for numba, which compiles it when it is first called.

    This relies on parts of numba that are not public: the option `_nrt`, the options of
    `subkernel`, and the moment at which `CACHE_DIR` is read. So pyproject.toml bounds numba's
    version, and tests/due_core/test_jit.py checks each of them.
    """
    njit: Any = numba.njit
    config: Any = numba.config
    # numba reads this setting when it wraps a function. We restore it afterwards, so that other
    # packages keep their own folder.
    usual_folder = config.CACHE_DIR
    config.CACHE_DIR = str(CACHE_FOLDER)
    try:
        # Kernels never allocate, so reference counting (_nrt) would only slow their calls.
        decorator = njit(nogil=True, error_model="numpy", _nrt=False, **options)
        return cast(Function, decorator(function))
    finally:
        config.CACHE_DIR = usual_folder


def kernel(function: Function) -> Function:
    """Compile a function for Python and other kernels. It frees the GIL and is cached on disk."""
    return _compile(function, cache=True)


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call, to be inlined into them."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inner_kernel(function: Function) -> Function:
    """Compile a large function that only kernels call. It stays a function of its own."""
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def kernel_part(function: Function) -> Function:
    """Mark a function that one kernel calls in one place, and that is compiled as part of it.

    numba compiles a function's callees anew with each caller, so each level spared saves time.
    """
    return _compile(function, inline="always")


CPU_CLOCK = time.CLOCK_THREAD_CPUTIME_ID
WALL_CLOCK = time.CLOCK_MONOTONIC

# Compiled code cannot call Python's `time`, so it calls the C library.
_clock_gettime: Any = numba.types.ExternalFunction(
    "clock_gettime", numba.types.intc(numba.types.intc, numba.types.voidptr)
)


@subkernel
def seconds(clock: int, timespec: Any) -> float:
    """Read a clock. `timespec` is scratch: two 64-bit integers, for seconds and nanoseconds."""
    _clock_gettime(np.int32(clock), timespec.ctypes)
    return timespec[0] + 1e-9 * timespec[1]
