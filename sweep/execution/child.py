"""Starting, watching and ending solver processes, which are the children of a Dask worker."""

import contextlib
import gc
import os
import queue
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import psutil

from sweep.execution.progress import WorkerProgress

# One thread per run, so that a process's CPU time is its run's and cores are not shared.
_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
# Dask sets this for its workers. It makes every large temporary array cost page faults, which
# slows BFGS fourfold.
_DASK_MALLOC = "MALLOC_TRIM_THRESHOLD_"

# Imports make many objects and no garbage, so collecting meanwhile only takes time.
_START_SCRIPT = """
import gc, importlib, sys
gc.disable()
importlib.import_module(sys.argv[1]).serve(*map(int, sys.argv[2:]))
"""

_SOLVER_PROCESS = "sweep.execution.solver_process"

_OBJECTS_PER_COLLECTION = 20_000  # far above Python's default, since runs leave little garbage

_TAIL_BYTES = 2000  # of a dead child's output, in which to look for its last line

# Children that wait for a job. Threads share the list, so it is popped without a look beforehand.
_idle: list["Child"] = []


class Usage(NamedTuple):
    """The CPU time that a process has used so far, and the memory that it holds now."""

    cpu_seconds: float
    resident_bytes: int


class Child:
    """A process that runs the function `serve` of a module. It exits when this process does.

    Attributes
    ----------
    progress
        How far it is with its job.
    launch
        What identifies the launch that it works for; None before its first job.
    """

    def __init__(self, module: str = _SOLVER_PROCESS) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115  (lives as long as the process)
        parent_socket, child_socket = socket.socketpair()
        # -P: a sweep.py in the user's folder must not stand in for this package.
        python = [sys.executable, "-P", "-X", "faulthandler"]
        command = [*python, "-c", _START_SCRIPT, module]
        environment = os.environ | _ONE_THREAD
        environment.pop(_DASK_MALLOC, None)
        with child_socket, tempfile.TemporaryFile() as progress_file:
            self.progress = WorkerProgress(progress_file.fileno())
            descriptors = [child_socket.fileno(), progress_file.fileno()]
            self._process = subprocess.Popen(
                [*command, *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                pass_fds=descriptors,
                env=environment,
                start_new_session=True,  # Ctrl-C is for the driver to handle
            )
        self._connection = Connection(parent_socket.detach())
        self.module = module
        self.launch: object = None

    @property
    def is_alive(self) -> bool:
        """Whether the process is still there."""
        return self._process.poll() is None

    def send(self, job: object) -> None:
        """Hand over a job. If the process has died, `receive` says so."""
        with contextlib.suppress(OSError):
            self._connection.send(job)

    def receive(self, seconds: float) -> Any:
        """Wait up to `seconds` for a message, and return it; None if none came.

        Raises
        ------
        EOFError
            If the process has died.
        """
        try:
            if self._connection.poll(seconds):
                return self._connection.recv()
        except OSError:
            raise EOFError from None
        return None

    def usage(self) -> Usage:
        """What the process uses; zeros if it is gone."""
        try:
            process = psutil.Process(self._process.pid)
            times = process.cpu_times()
            resident_bytes = process.memory_info().rss
        except psutil.NoSuchProcess:
            return Usage(cpu_seconds=0.0, resident_bytes=0)
        return Usage(cpu_seconds=times.user + times.system, resident_bytes=resident_bytes)

    def kill(self, patience: float = 0.0) -> str:
        """End the process unless it ends within `patience` seconds, and describe how it ended."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        self._process.kill()
        code = self._process.wait()
        self._connection.close()
        with self._output as output:
            size = output.seek(0, os.SEEK_END)
            output.seek(max(size - _TAIL_BYTES, 0))
            lines = output.read().decode(errors="replace").strip().splitlines()
        if code < 0:
            return f"ended by {signal.Signals(-code).name}"
        if lines:
            return f"exited with code {code}: {lines[-1]}"
        return f"exited with code {code}"


def take_child(launch: object, module: str = _SOLVER_PROCESS) -> Child:
    """Return an idle child, or else a new one."""
    while True:
        try:
            child = _idle.pop()
        except IndexError:
            child = Child(module)
            break
        # No child serves two launches, because their plug-ins may differ.
        if child.is_alive and child.module == module and child.launch in (None, launch):
            break
        child.kill()
    child.launch = launch
    return child


@contextlib.contextmanager
def child_started_early() -> Iterator[None]:
    """Start a child now, so that it loads while the driver does. End all idle ones afterwards."""
    try:
        _idle.append(Child())
        yield
    finally:
        release_children()


def keep_child(child: Child) -> None:
    """Keep a child for the next job, if it is alive."""
    if child.is_alive:
        _idle.append(child)


def release_children() -> None:
    """End this process's idle children."""
    while True:
        try:
            child = _idle.pop()
        except IndexError:
            return
        child.kill()


def serve_jobs(
    socket_descriptor: int, work: Callable[[Any], object], prepare: Callable[[], object]
) -> None:
    """In a child, do the `work` of each job until the worker closes the connection or dies."""
    connection = Connection(socket_descriptor)
    jobs: queue.SimpleQueue[object] = queue.SimpleQueue()
    # A thread listens, so that the worker's death is noticed even during a job.
    threading.Thread(target=_listen, args=(connection, jobs), daemon=True).start()
    prepare()

    # The collector was off during the imports. What they made stays, and need never be scanned.
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.enable()
    while True:
        connection.send(work(jobs.get()))


def _listen(connection: Connection, jobs: "queue.SimpleQueue[object]") -> None:
    """Queue the jobs that arrive, and end the process when the connection closes."""
    try:
        while True:
            jobs.put(connection.recv())
    except (EOFError, OSError):
        os._exit(0)  # even in the middle of a job: nobody is waiting for it
    except Exception:
        traceback.print_exc()
        os._exit(1)
