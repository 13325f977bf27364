"""A worker's handle on its solver process."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any

import psutil

from sweep.execution.progress import WorkerProgress

# One thread per run, so that a process's CPU time is its run's and cores are not shared.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Dask sets this for its workers. It makes every large temporary array cost page faults, which
# slows BFGS fourfold.
_DASK_MALLOC = "MALLOC_TRIM_THRESHOLD_"

# Imports make many objects and no garbage, so collecting meanwhile only takes time.
_START = """
import gc, importlib, sys
gc.disable()
importlib.import_module(sys.argv[1]).serve(*map(int, sys.argv[2:]))
"""

_idle: list["Child"] = []


class Child:
    """A running `sweep.execution.solver_process`. It exits by itself when this process does."""

    def __init__(self) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115  (lives as long as the process)
        ours, theirs = socket.socketpair()
        # -P: a sweep.py in the user's folder must not stand in for this package.
        python = [sys.executable, "-P", "-X", "faulthandler"]
        with theirs, tempfile.TemporaryFile() as shared:
            self.board, descriptors = (
                WorkerProgress(shared.fileno()),
                [theirs.fileno(), shared.fileno()],
            )
            self._process = subprocess.Popen(
                [*python, "-c", _START, "sweep.execution.solver_process", *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                pass_fds=descriptors,
                env={k: v for k, v in os.environ.items() if k != _DASK_MALLOC} | _ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the driver to handle
            )
        self._line = Connection(ours.detach())
        self.launch: object = None

    @property
    def is_alive(self) -> bool:
        """Whether the process is still there."""
        return self._process.poll() is None

    def send(self, job: object) -> None:
        """Hand over a job. If the process has died, `receive` says so."""
        with contextlib.suppress(OSError):
            self._line.send(job)

    def receive(self, seconds: float) -> Any:
        """Wait for a message; None if none came.

        Raises
        ------
        EOFError
            If the process has died.
        """
        try:
            return self._line.recv() if self._line.poll(seconds) else None
        except OSError:
            raise EOFError from None

    def usage(self) -> tuple[float, int]:
        """CPU seconds so far and resident bytes; zeros if the process is gone."""
        try:
            process = psutil.Process(self._process.pid)
            return sum(process.cpu_times()[:2]), process.memory_info().rss
        except psutil.NoSuchProcess:
            return 0.0, 0

    def kill(self, patience: float = 0.0) -> str:
        """End the process if it does not end within `patience` seconds, and describe how it did."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        self._process.kill()
        code = self._process.wait()
        self._line.close()
        with self._output as output:
            output.seek(max(output.seek(0, os.SEEK_END) - 2000, 0))
            last_words = output.read().decode(errors="replace").strip().splitlines()[-1:]
        if code < 0:
            return f"ended by {signal.Signals(-code).name}"
        return ": ".join([f"exited with code {code}", *last_words])


def take_child(launch: object) -> Child:
    """An idle child, or a new one. None serves two launches, whose plug-ins may differ."""
    with contextlib.suppress(IndexError):
        while not (child := _idle.pop()).is_alive or child.launch not in (None, launch):
            child.kill()
        child.launch = launch
        return child
    child = Child()
    child.launch = launch
    return child


@contextlib.contextmanager
def children_ahead(count: int) -> Iterator[None]:
    """Start children now, so that they load while the driver does. End them afterwards."""
    try:
        _idle.extend(Child() for _ in range(count))
        yield
    finally:
        if count:
            release_children()


def keep_child(child: Child) -> None:
    """Keep a child for the next job, if it lives."""
    if child.is_alive:
        _idle.append(child)


def release_children() -> None:
    """End this process's idle children."""
    with contextlib.suppress(IndexError):
        while True:
            _idle.pop().kill()
