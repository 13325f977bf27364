"""The Dask task: see one run through, enforcing its limits and counting its attempts."""

import contextlib
import math
import time
import uuid
from collections.abc import Callable

from dask.utils import format_bytes
from distributed import Worker, get_worker
from distributed.system import MEMORY_LIMIT

from sweep.execution.budget import MemoryBudget
from sweep.execution.child import keep_child, take_child
from sweep.execution.job import Job, Progress
from sweep.storage.outcome import Outcome, Status
from sweep.storage.ownership import discard

_POLL_SECONDS = 0.05

# A worker that retires before its walltime is not lost, so that costs no retry. But a run that
# outlasts this many workers will outlast them all.
_MOST_RETIREMENTS = 3

_budget = MemoryBudget()  # among the threads of this worker


class _StoppedError(Exception):
    """The run was cancelled, or its worker is closing."""


def supervise(job: Job) -> Outcome:
    """Return how the run ended."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def check_wanted() -> None:
        cancelled = task is not None and task.state == "cancelled"
        if cancelled or _is_closing(worker):
            raise _StoppedError

    key = uuid.uuid4().hex
    try:
        while not _budget.take(key, job.memory, worker.memory_manager.memory_limit or math.inf):
            check_wanted()
            time.sleep(_POLL_SECONDS)
        return _attempt_until_ended(job, check_wanted)
    except _StoppedError:
        return Outcome(Status.PENDING)
    finally:
        _budget.release(key)


def _is_closing(worker: Worker) -> bool:
    return worker.status.name in ("closing_gracefully", "closing", "closed")


def _attempt_until_ended(job: Job, check_wanted: Callable[[], None]) -> Outcome:
    """Count attempts in files, because Dask reruns a lost worker's tasks without telling."""
    scratch, run, retries = job.scratch, job.run, job.run.limits.retries
    loss = "its worker was lost"
    while True:
        earlier = list(scratch.attempts.glob(f"{run.id}.*"))
        retired = sum(path.suffix == ".retired" for path in earlier)
        lost = len(earlier) - retired
        if not (job.force or job.metrics) and scratch.folder.store(run.id).exists():
            outcome = Outcome(Status.CONVERGED)
        elif lost > retries:
            cause = f"{loss}; gave up after attempt {lost} (run.retries={retries})"
            outcome = Outcome(Status.FAILED, cause)
        elif retired >= _MOST_RETIREMENTS:
            cause = f"{retired} workers retired before it ended; raise cluster.walltime"
            outcome = Outcome(Status.FAILED, cause)
        else:
            marker = scratch.attempts / f"{run.id}.{uuid.uuid4().hex}"
            marker.touch()
            earlier.append(marker)
            try:
                outcome = _attempt(job, check_wanted)
            except _StoppedError:
                with contextlib.suppress(OSError):
                    marker.with_name(f"{marker.name}.retired").touch()
                    discard(marker)
                raise
            if outcome.status is Status.PENDING:
                loss = str(outcome.cause)
                continue
        for path in earlier:
            discard(path)
        return outcome


def _attempt(job: Job, check_wanted: Callable[[], None]) -> Outcome:
    """Run the job in a child, which is kept for the next job only if all went well."""
    child, spec = take_child(job.scratch.path), job.run.spec
    child.send(job)
    timeout, limit = job.run.limits.timeout or math.inf, job.memory_limit or MEMORY_LIMIT
    deadline, progress = math.inf, Progress(is_timed=False)
    try:
        while True:
            message = child.receive(_POLL_SECONDS)
            if isinstance(message, Outcome):
                keep_child(child)
                return message
            if message and message.is_timed != progress.is_timed:
                deadline = time.monotonic() + timeout if message.is_timed else math.inf
            progress = message or progress
            check_wanted()
            cpu, resident = child.usage()
            if resident > limit:
                status, cause = (
                    Status.FAILED,
                    f"out of memory: it passed {format_bytes(int(limit))}",
                )
            elif time.monotonic() > deadline:
                status, cause = Status.TIMEOUT, f"stopped by run.timeout={timeout:g}"
            else:
                continue
            child.kill()
            cause += f" after {progress.steps_done} of {round(spec.horizon / spec.ds)} steps"
            spent = max(cpu - (progress.cpu_before or cpu), 0.0)
            return Outcome(status, cause, None, progress.steps_done, spent)
    except EOFError:
        return Outcome(Status.PENDING, f"its process {child.kill(patience=1.0)}")
    except BaseException:
        child.kill()
        raise
