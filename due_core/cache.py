"""Where the kernels' machine code is kept. This module does not import numba, which is slow."""

import hashlib
import os
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parent


def _fingerprint() -> str:
    """Hash all kernels: numba alone does not notice a change in a kernel's callees."""
    digest = hashlib.sha256(f"{_PACKAGE} {metadata.version('numba')} {sys.version}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        # graph.py has no kernels, but its constants and types are compiled into them.
        if b"due_core.jit" in source or path.name in ("jit.py", "graph.py"):
            digest.update(source + str(path.stat().st_mtime).encode())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path:
    """Pick the first usable place, so that a read-only installation works too."""
    name = f"kernels-{_fingerprint()}"
    candidates = (
        os.environ.get("NUMBA_CACHE_DIR"),
        _PACKAGE / "__pycache__",
        platformdirs.user_cache_dir("due-sweep"),
    )
    for parent in candidates:
        if not parent:
            continue
        folder = Path(parent, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()  # it may exist and yet be read-only
        except OSError:
            continue
        return folder
    return Path(tempfile.mkdtemp(prefix="due-sweep-"))


CACHE_FOLDER = _cache_folder()
