"""A worker's handle on its solver process."""

import contextlib
import dataclasses
import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from typing import Any

import psutil

from sweep.execution.job import Job

# One thread per run, so that a process's CPU time is its run's and cores are not shared.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Dask sets this for its workers. It makes every large temporary array cost page faults, which
# slows BFGS fourfold.
_DASK_MALLOC = "MALLOC_TRIM_THRESHOLD_"


class Child:
    """A running `sweep.execution.solver_process`. It exits by itself when this process does."""

    def __init__(self) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  (lives as long as the process)
        self._process = subprocess.Popen(
            # -P: a sweep.py in the user's folder must not stand in for this package.
            [sys.executable, "-P", "-X", "faulthandler", "-m", "sweep.execution.solver_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env={k: v for k, v in os.environ.items() if k != _DASK_MALLOC} | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is for the driver to handle
        )
        self._events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                with contextlib.suppress(ValueError):  # cut off, or printed on start-up
                    self._events.put(json.loads(line))
        self._events.put({"event": "died"})

    @property
    def is_alive(self) -> bool:
        """Whether the process is still there."""
        return self._process.poll() is None

    def send(self, job: Job) -> None:
        """Hand over a job. If the process has died, the next event says so."""
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.write(json.dumps(dataclasses.asdict(job)).encode() + b"\n")
            self._process.stdin.flush()

    def next_event(self, seconds: float) -> dict[str, Any]:
        """Wait for an event; it is named ``none`` if none came."""
        try:
            return self._events.get(timeout=seconds)
        except queue.Empty:
            return {"event": "none"}

    def usage(self) -> tuple[float, int]:
        """CPU seconds so far and resident bytes; zeros if the process is gone."""
        try:
            process = psutil.Process(self._process.pid)
            return sum(process.cpu_times()[:2]), process.memory_info().rss
        except psutil.NoSuchProcess:
            return 0.0, 0

    def kill(self) -> str:
        """End the process if it has not ended, and describe how it did."""
        assert self._process.stdin is not None
        self._process.kill()
        code = self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        with self._errors as errors:
            errors.seek(0)
            last_words = errors.read().decode(errors="replace").strip().splitlines()[-1:]
        if code < 0:
            return f"ended by {signal.Signals(-code).name}"
        return ": ".join([f"exited with code {code}", *last_words])
