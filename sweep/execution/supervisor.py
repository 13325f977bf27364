"""The Dask task: see a job's runs through, enforcing their limits and counting attempts."""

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
from sweep.config.spec import Limits
from sweep.execution.budget import MemoryBudget
from sweep.execution.child import keep_child, take_child
from sweep.execution.job import Job, Result
from sweep.execution.progress import NO_RUN
from sweep.storage.outcome import Outcome, Status
from sweep.storage.ownership import discard

_POLL_SECONDS = 0.05

# A worker that retires before its walltime is not lost, so that costs no retry. But a run that
# outlasts this many workers will outlast them all.
_MOST_RETIREMENTS = 3

_budget = MemoryBudget()  # among the threads of this worker


class _StoppedError(Exception):
    """The run was cancelled, or its worker is closing."""


def supervise(job: Job) -> Result:
    """Return how the job went."""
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
        return _marked(job, check_wanted)
    except _StoppedError:
        return Result(unfinished=np.arange(len(job.runs)), was_lost=True)
    finally:
        _budget.release(key)


def _is_closing(worker: Worker) -> bool:
    return worker.status.name in ("closing_gracefully", "closing", "closed")


class _Loss(NamedTuple):
    """A solver process that died, with the status `PENDING`, or that had to be killed."""

    position: int
    outcome: Outcome


def _marked(job: Job, check_wanted: Callable[[], None]) -> Result:
    """Count attempts in files, because Dask reruns a lost worker's tasks without telling."""
    scratch, settings, first = job.scratch, job.settings, job.runs.id(0)
    markers = list(scratch.attempts.glob(f"{first}.*"))
    retired = sum(path.suffix == ".retired" for path in markers)
    is_redone = settings.force or settings.metrics or len(job.runs) > 1
    if not is_redone and scratch.folder.store(first).exists():
        result = Result()
    elif markers and len(job.runs) > 1:  # it cannot be told which run was to blame, if any
        result = Result(unfinished=np.arange(len(job.runs)), was_lost=True)
    elif retired >= _MOST_RETIREMENTS:
        cause = f"{retired} workers retired before it ended; raise cluster.walltime"
        result = Result({0: Outcome(Status.FAILED, cause)})
    else:
        marker = scratch.attempts / f"{first}.{uuid.uuid4().hex}"
        marker.write_text(ids_as_text(job.runs.ids))
        try:
            result = _until_ended(job, len(markers) - retired, check_wanted)
        except _StoppedError:
            with contextlib.suppress(OSError):
                if len(job.runs) == 1:
                    marker.with_name(f"{marker.name}.retired").touch()
                discard(marker)
            raise
        markers.append(marker)
    for path in markers:
        discard(path)
    return result


def _until_ended(job: Job, lost: int, check_wanted: Callable[[], None]) -> Result:
    """When a process is lost, redo the runs before the one at hand, and set that one apart."""
    parts, losses = deque([np.arange(len(job.runs))]), Counter({0: lost})
    failures, unfinished, seconds, cause = {}, [np.arange(0)], 0.0, "its worker was lost"
    while parts:
        if not len(rows := parts.popleft()):
            continue
        retries = job.runs.keys["run.retries"][rows[0]]
        if len(rows) == 1 and (count := losses[rows[0]]) > retries:
            reason = f"{cause}; gave up after attempt {count} (run.retries={retries})"
            failures[int(rows[0])] = Outcome(Status.FAILED, reason)
            continue
        started, ended = time.monotonic(), _attempt(job.part(rows), check_wanted)
        if isinstance(ended, Result):
            failures |= {int(rows[k]): outcome for k, outcome in ended.failures.items()}
            unfinished.append(rows[ended.unfinished])
            seconds += ended.seconds
            continue
        seconds, position = seconds + time.monotonic() - started, max(ended.position, 0)
        if ended.position == NO_RUN and len(rows) > 1:  # while starting or writing
            parts += np.array_split(rows, 2)
            continue
        unfinished.append(rows[position + 1 :])
        parts.append(rows[:position])
        # With others' results in memory, a run is not to blame for passing the limit.
        is_shared = ended.outcome.status is Status.FAILED and position > 0
        if ended.outcome.status is Status.PENDING or is_shared:
            losses[rows[position]] += not is_shared
            cause = str(ended.outcome.cause)
            parts.append(rows[position : position + 1])
        else:
            failures[int(rows[position])] = ended.outcome
    return Result(failures, np.concatenate(unfinished), seconds)


def _attempt(job: Job, check_wanted: Callable[[], None]) -> Result | _Loss:
    """Run the job in a child, which is kept for the next job only if all went well."""
    child = take_child(job.scratch.path)
    child.send(job)
    try:
        while not (result := child.receive(_POLL_SECONDS)):
            check_wanted()
            position, steps_done, seconds, cpu_before = child.board.read()
            keys, (cpu, resident) = row_of(job.runs.keys, max(position, 0)), child.usage()
            limits = Limits.of(keys)
            if resident > (limit := limits.memory or job.memory_limit or MEMORY_LIMIT):
                status, cause = (
                    Status.FAILED,
                    f"out of memory: it passed {format_bytes(int(limit))}",
                )
            elif seconds > (limits.timeout or math.inf):
                status, cause = Status.TIMEOUT, f"stopped by run.timeout={limits.timeout:g}"
            else:
                continue
            gap = child.board.gap
            child.kill()
            job.scratch.forget_gap(job.runs.id(max(position, 0)))
            if math.isnan(gap):
                cause += f" after {steps_done} of {round(keys['horizon'] / keys['ds'])} steps"
            else:
                cause += f" at a gap of {gap:.1e}"
            return _Loss(
                position, Outcome(status, cause, None, steps_done, max(cpu - cpu_before, 0.0))
            )
    except EOFError:
        cause = f"its process {child.kill(patience=1.0)}"
        return _Loss(child.board.read()[0], Outcome(Status.PENDING, cause))
    except BaseException:
        child.kill()
        raise
    keep_child(child)
    assert isinstance(result, Result)
    return result
