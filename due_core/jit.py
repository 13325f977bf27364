"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent


def _fingerprint() -> str:
    """Hash all kernels: numba alone does not notice a change in a kernel's callees."""
    digest = hashlib.sha256(f"{_PACKAGE} {numba.__version__} {sys.version}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if b"due_core.jit" in source:
            digest.update(source + str(path.stat().st_mtime).encode())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path:
    """Pick the first usable place, so that a read-only installation works too."""
    name = f"kernels-{_fingerprint()}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for parent in (chosen, _PACKAGE / "__pycache__", platformdirs.user_cache_dir("due-sweep")):
        if parent:
            try:
                Path(parent, name).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=Path(parent, name)).close()
            except OSError:
                continue
            return Path(parent, name)
    return Path(tempfile.mkdtemp(prefix="due-sweep-"))


CACHE_FOLDER = _cache_folder()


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
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _compile(function, cache=True)


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call, to be inlined into them."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
