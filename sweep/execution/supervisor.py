"""The Dask task. It has a solver process do a job, enforces the runs' limits, and retries."""

import contextlib
import math
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from dask.utils import format_bytes
from distributed import Worker, get_worker
from distributed.system import MEMORY_LIMIT

from sweep.config.columns import ids_as_text, row_of
from sweep.config.problem import ARRIVAL_HINT
from sweep.config.spec import Limits
from sweep.execution.budget import MemoryBudget
from sweep.execution.child import Child, keep_child, take_child
from sweep.execution.job import Job, Result
from sweep.execution.progress import NO_RUN
from sweep.storage.outcome import Outcome, Status
from sweep.storage.ownership import discard

_POLL_SECONDS = 0.05
_EXIT_SECONDS = 1.0  # for a dying process to end by itself, so that its own exit code is reported

# A worker that retires before its walltime is not lost, so that costs no retry. But a run that
# outlasts this many workers will outlast them all.
_MAX_RETIREMENTS = 3

_budget = MemoryBudget()  # among the threads of this worker


class _StoppedError(Exception):
    """The task was cancelled, or its worker is closing."""


class _Interruption(NamedTuple):
    """The end of a solver process in the middle of a job.

    Attributes
    ----------
    position
        The run that it was working on, or `NO_RUN`.
    outcome
        Its status is `PENDING` if the process died, `FAILED` if it was killed for its memory, and
        `TIMEOUT` if it was killed for its time.
    """

    position: int
    outcome: Outcome


def supervise(job: Job) -> Result:
    """Wait until the worker has memory for a job, do the job, and return how it went."""
    worker = get_worker()
    # Dask has no public way for a task to learn that it was cancelled. A test guards this one.
    task = worker.state.tasks.get(worker.get_current_task())

    def raise_if_stopped() -> None:
        is_cancelled = task is not None and task.state == "cancelled"
        if is_cancelled or _is_closing(worker):
            raise _StoppedError

    reservation = uuid.uuid4().hex
    worker_memory = worker.memory_manager.memory_limit or math.inf
    try:
        while not _budget.take(reservation, job.memory, worker_memory):
            raise_if_stopped()
            time.sleep(_POLL_SECONDS)
        return _run_with_marker(job, raise_if_stopped)
    except _StoppedError:
        return Result.lost(len(job.runs))
    finally:
        _budget.release(reservation)


def _is_closing(worker: Worker) -> bool:
    return worker.status.name in ("closing_gracefully", "closing", "closed")


def _run_with_marker(job: Job, raise_if_stopped: Callable[[], None]) -> Result:
    """Do a job, with a marker file for as long as it runs.

    Dask reruns a lost worker's tasks without telling. The markers that such workers left behind
    are the only count of the earlier attempts.
    """
    scratch = job.scratch
    first_id = job.runs.id(0)
    markers = list(scratch.attempts.glob(f"{first_id}.*"))
    retirements = sum(path.suffix == ".retired" for path in markers)
    is_single_run = len(job.runs) == 1
    store_means_done = is_single_run and not job.settings.force and not job.settings.metrics

    if store_means_done and scratch.folder.store(first_id).exists():
        # An earlier attempt stored the run, but its worker was lost before it could say so.
        result = Result()
    elif markers and not is_single_run:
        # It cannot be told which run was to blame, if any. The driver splits the job.
        result = Result.lost(len(job.runs))
    elif retirements >= _MAX_RETIREMENTS:
        cause = f"{retirements} workers retired before it ended; raise cluster.walltime"
        result = Result(failures={0: Outcome(Status.FAILED, cause)})
    else:
        marker = scratch.attempts / f"{first_id}.{uuid.uuid4().hex}"
        marker.write_text(ids_as_text(job.runs.ids))
        workers_lost = len(markers) - retirements
        try:
            result = _run_with_retries(job, workers_lost, raise_if_stopped)
        except _StoppedError:
            with contextlib.suppress(OSError):
                if is_single_run:
                    marker.with_name(f"{marker.name}.retired").touch()
                discard(marker)
            raise
        markers.append(marker)

    for path in markers:
        discard(path)
    return result


def _run_with_retries(job: Job, workers_lost: int, raise_if_stopped: Callable[[], None]) -> Result:
    """Do a job, and retry the parts of it that are lost with a solver process.

    `workers_lost` attempts at the job's first run have been made already.
    """
    parts = deque([np.arange(len(job.runs))])  # each is some positions in the job
    failed_attempts = Counter({0: workers_lost})
    last_cause = "its worker was lost"
    failures: dict[int, Outcome] = {}
    unfinished = [np.arange(0)]
    seconds = 0.0
    while parts:
        rows = parts.popleft()
        if not len(rows):
            continue
        retries = job.runs.keys["run.retries"][rows[0]]
        attempts = failed_attempts[rows[0]]
        if len(rows) == 1 and attempts > retries:
            cause = f"{last_cause}; gave up after attempt {attempts} (run.retries={retries})"
            failures[int(rows[0])] = Outcome(Status.FAILED, cause)
            continue

        started = time.monotonic()
        ending = _attempt(job.part(rows), raise_if_stopped)
        if isinstance(ending, Result):
            for position, outcome in ending.failures.items():
                failures[int(rows[position])] = outcome
            unfinished.append(rows[ending.unfinished])
            seconds += ending.seconds
            continue

        seconds += time.monotonic() - started
        if ending.position == NO_RUN and len(rows) > 1:
            # The process ended while starting or writing, so no one run is to blame.
            parts += np.array_split(rows, 2)
            continue

        # The later runs go back to the driver. The earlier ones are solved again here, since
        # their results may have been lost with the process.
        position = max(ending.position, 0)
        unfinished.append(rows[position + 1 :])
        parts.append(rows[:position])

        has_crashed = ending.outcome.status is Status.PENDING
        # With others' results in memory, a run is not to blame for passing the memory limit.
        has_shared_memory = ending.outcome.status is Status.FAILED and position > 0
        if has_crashed:
            failed_attempts[rows[position]] += 1
        if has_crashed or has_shared_memory:
            last_cause = str(ending.outcome.cause)
            parts.append(rows[position : position + 1])
        else:
            failures[int(rows[position])] = ending.outcome
    return Result(failures=failures, unfinished=np.concatenate(unfinished), seconds=seconds)


def _attempt(job: Job, raise_if_stopped: Callable[[], None]) -> Result | _Interruption:
    """Do a job in a solver process, which is kept for the next job only if all went well."""
    child = take_child(job.scratch.path)
    child.send(job)
    try:
        while True:
            result = child.receive(_POLL_SECONDS)
            if result is not None:
                break
            raise_if_stopped()
            interruption = _enforce_limits(job, child)
            if interruption is not None:
                return interruption
    except EOFError:
        cause = f"its process {child.kill(patience=_EXIT_SECONDS)}"
        return _Interruption(child.progress.read().position, Outcome(Status.PENDING, cause))
    except BaseException:
        child.kill()
        raise
    keep_child(child)
    assert isinstance(result, Result)
    return result


def _enforce_limits(job: Job, child: Child) -> _Interruption | None:
    """Kill a solver process if its current run has passed its limit of memory or of time."""
    progress = child.progress.read()
    position = max(progress.position, 0)  # between runs, the first one's limits hold
    keys = row_of(job.runs.keys, position)
    usage = child.usage()
    limits = Limits.of(keys)
    memory_limit = limits.memory or job.memory_limit or MEMORY_LIMIT
    if usage.resident_bytes > memory_limit:
        status = Status.FAILED
        cause = f"out of memory: it passed {format_bytes(int(memory_limit))}"
    elif limits.timeout and progress.seconds > limits.timeout:
        status = Status.TIMEOUT
        cause = f"stopped by run.timeout={limits.timeout:g}"
    else:
        return None

    gap = child.progress.gap
    is_iterated_needlessly = child.progress.is_iterated_needlessly
    child.kill()
    job.scratch.forget_gap(job.runs.id(position))
    if not math.isnan(gap):
        cause += f" at a gap of {gap:.1e}"
    elif keys["steps_by"] == "arrival":
        minute = progress.steps_done * keys["ds"]
        cause += f" after {progress.steps_done} steps, at the arrivals of minute {minute:g}"
    else:
        steps = round(keys["horizon"] / keys["ds"])
        cause += f" after {progress.steps_done} of {steps} steps"
    if is_iterated_needlessly:
        cause += f"; {ARRIVAL_HINT}"
    outcome = Outcome(
        status,
        cause,
        steps_done=progress.steps_done,
        cpu_time_at_least=max(usage.cpu_seconds - progress.cpu_at_start, 0.0),
    )
    return _Interruption(progress.position, outcome)
