"""Where the kernels' machine code is kept. Asking does not import numba."""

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
        if b"due_core.jit" in source or path.name in ("jit.py", "graph.py"):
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
