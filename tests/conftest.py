import atexit
import contextlib
import gc
import os
import subprocess
import tempfile

# Tests run side by side, and threads only slow the small matrices of BFGS.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

_cache = tempfile.TemporaryDirectory()
atexit.register(_cache.cleanup)
os.environ["XDG_CACHE_HOME"] = _cache.name

import psutil
import pytest

import due_core


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    due_core.compile_kernels()
    gc.freeze()  # or every full collection would go through all the libraries again


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file in the test's folder."""

    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def start(tmp_path):
    """Start processes that log to their attribute `log`, and end any that outlive the test."""
    started = []

    def start_process(*command, **options):
        log = tmp_path / f"process{len(started)}.log"
        with log.open("w") as file:
            options |= {"stdout": file, "stderr": subprocess.STDOUT, "start_new_session": True}
            process = psutil.Popen([str(word) for word in command], **options)
        process.log = log
        started.append(process)
        return process

    yield start_process
    for process in started:
        with contextlib.suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
        with process:  # reaps it
            pass
