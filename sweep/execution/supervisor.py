"""The Dask task: see one run through, enforcing its limits and counting its attempts."""

import contextlib
import math
import time
import uuid
from collections.abc import Callable
from typing import Any

from dask.utils import format_bytes
from distributed import Worker, get_worker
from distributed.core import Status
from distributed.system import MEMORY_LIMIT

from sweep.execution.budget import MemoryBudget
from sweep.execution.child import Child
from sweep.execution.job import Job
from sweep.results.ownership import discard

_POLL_SECONDS = 0.05

# A worker that retires before its walltime is not lost, so that costs no retry. But a run that
# outlasts this many workers will outlast them all.
_MOST_RETIREMENTS = 3

_idle: list[Child] = []
_budget = MemoryBudget()  # among the threads of this worker


class _StoppedError(Exception):
    """The run was cancelled, or its worker is closing."""


def supervise(job: Job) -> dict[str, Any]:
    """Return the run's status, with the cause and its progress if it failed."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def check_wanted() -> None:
        cancelled = task is not None and task.state == "cancelled"
        if cancelled or _is_closing(worker):
            raise _StoppedError

    try:
        while not _budget.take(job.id, job.memory, worker.memory_manager.memory_limit or math.inf):
            check_wanted()
            time.sleep(_POLL_SECONDS)
        return _attempt_until_ended(job, check_wanted)
    except _StoppedError:
        return {"status": "stopped"}
    finally:
        _budget.release(job.id)


def release_children() -> None:
    """End this worker's idle solver processes."""
    while _idle:
        _idle.pop().kill()


def _is_closing(worker: Worker) -> bool:
    return worker.status in (Status.closing_gracefully, Status.closing, Status.closed)


def _attempt_until_ended(job: Job, check_wanted: Callable[[], None]) -> dict[str, Any]:
    """Count attempts in files, because Dask reruns a lost worker's tasks without telling."""
    scratch, settings = job.scratch, job.config["run"]
    loss = "its worker was lost"
    while True:
        earlier = list(scratch.attempts.glob(f"{job.id}.*"))
        retired = sum(path.suffix == ".retired" for path in earlier)
        lost = len(earlier) - retired
        outcome: dict[str, Any] | None
        if not settings["force"] and scratch.folder.store(job.id).exists():
            outcome = {"status": "converged"}
        elif lost > settings["retries"]:
            cause = f"{loss}; gave up after attempt {lost} (run.retries={settings['retries']})"
            outcome = {"status": "failed", "cause": cause}
        elif retired >= _MOST_RETIREMENTS:
            cause = f"{retired} workers retired before it ended; raise cluster.walltime"
            outcome = {"status": "failed", "cause": cause}
        else:
            marker = scratch.attempts / f"{job.id}.{uuid.uuid4().hex}"
            marker.touch()
            earlier.append(marker)
            try:
                outcome = _attempt(job, check_wanted)
            except _StoppedError:
                with contextlib.suppress(OSError):
                    marker.with_name(f"{marker.name}.retired").touch()
                    discard(marker)
                raise
            if outcome["status"] == "lost":
                loss = outcome["cause"]
                continue
        for path in earlier:
            discard(path)
        return outcome


def _attempt(job: Job, check_wanted: Callable[[], None]) -> dict[str, Any]:
    """Run the job in a child, which is kept for the next job only if all went well."""
    child = _take_child()
    child.send(job)
    timeout, limit = job.config["run"]["timeout"] or math.inf, job.memory_limit or MEMORY_LIMIT
    deadline, cpu_before, steps_done = math.inf, math.inf, 0
    try:
        while True:
            event = child.next_event(_POLL_SECONDS)
            kind = event.pop("event")
            if kind == "ended":
                return event
            if kind == "died":
                return {"status": "lost", "cause": f"its process {child.kill()}"}
            if kind in ("started", "writing"):  # a solved run is never thrown away for time
                deadline = time.monotonic() + timeout if kind == "started" else math.inf
            cpu_before = event.get("cpu_before", cpu_before)
            steps_done = event.get("steps_done", steps_done)
            check_wanted()
            cpu, resident = child.usage()
            if resident > limit:
                status, cause = "failed", f"out of memory: it passed {format_bytes(int(limit))}"
            elif time.monotonic() > deadline:
                status, cause = "timeout", f"stopped by run.timeout={timeout:g}"
            else:
                continue
            child.kill()
            steps = round(job.config["horizon"] / job.config["ds"])
            return {
                "status": status,
                "cause": f"{cause} after {steps_done} of {steps} steps",
                "steps_done": steps_done,
                "cpu_time_at_least": max(cpu - cpu_before, 0.0),
            }
    except BaseException:
        child.kill()
        raise
    finally:
        if child.is_alive:
            _idle.append(child)


def _take_child() -> Child:
    with contextlib.suppress(IndexError):
        while not (child := _idle.pop()).is_alive:
            child.kill()
        return child
    return Child()
