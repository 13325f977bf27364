"""Submitting tasks to Dask, a few at a time, and collecting their results."""

import contextlib
import functools
import queue
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from typing import NamedTuple

import numpy as np
from distributed import Future, KilledWorker
from distributed.client import ClosedClientError

from due_core import InputError
from sweep.execution.budget import MemoryBudget
from sweep.execution.job import Job, Result
from sweep.execution.pool import Pool
from sweep.execution.portions import Portion, Portions
from sweep.execution.supervisor import supervise
from sweep.storage.outcome import Outcome, Status

_TICK_SECONDS = 0.5
_FETCH_SECONDS = 30  # for the result of a task that has ended
_TASKS_PER_SLOT = 2  # so that each slot has its next task at hand
_DISCONNECTED = "the connection to the Dask scheduler was lost"

# The supervisor counts attempts. This only ends the case in which it never gets to start.
_MAX_RESUBMISSIONS = 10


class ClusterLostError(RuntimeError):
    """The cluster can solve no more runs."""


class _Task(NamedTuple):
    """A task that was submitted. `retries` is ``run.retries`` of its first run."""

    number: int
    portion: Portion
    retries: int


def run_jobs(
    pool: Pool, portions: Portions, make_job: Callable[[Portion], Job], tick: Callable[[], None]
) -> Generator[tuple[Portion, Result], None, None]:
    """Yield each task's runs and result as it ends. Closing the generator cancels the rest.

    Tasks start in order. Holding most of them back keeps that order, keeps the driver small, and
    lets memory be shared out. `tick` is called about twice a second.
    """
    budget = MemoryBudget()
    submitted: dict[Future, _Task] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    next_tick = 0.0
    slots = 0
    number = 0
    try:
        while portions or submitted:
            if time.monotonic() >= next_tick:
                next_tick = time.monotonic() + _TICK_SECONDS
                slots = _count_slots(pool)
                tick()

            # Submit as many tasks as the slots and the memory allow.
            while portions and len(submitted) < _TASKS_PER_SLOT * slots:
                portion = portions.peek(slots)
                number += 1
                if not budget.take(str(number), portion.memory, pool.memory):
                    break
                portions.remove(portion)
                job = make_job(portion)
                future = _submit(pool, job, number)
                submitted[future] = _Task(number, portion, retries=job.runs.keys["run.retries"][0])
                future.add_done_callback(ended.put)

            # Collect one task, if any ends before the next tick.
            try:
                future = ended.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                continue
            task = submitted.pop(future)
            rows = task.portion.rows
            result = _fetch_result(future, len(rows))
            budget.release(str(task.number))
            future.release()
            if result.was_lost and portions.losses[rows[0]] >= _MAX_RESUBMISSIONS + task.retries:
                outcome = Outcome(Status.FAILED, "its workers kept being lost")
                result = Result(failures={0: outcome}, unfinished=np.arange(1, len(rows)))
            portions.record(task.portion, result)
            yield task.portion, result
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be why we are leaving
            pool.client.cancel(list(submitted))


def _submit(pool: Pool, job: Job, number: int) -> Future:
    """Submit a job as a Dask task. Tasks with lower numbers start first."""
    key = ("run", job.scratch.path.name, number)
    # The job is wrapped, since Dask would search a dataclass for futures, value by value.
    function = functools.partial(supervise, job)
    try:
        return pool.client.submit(function, key=key, priority=-number)
    except ClosedClientError:
        raise ClusterLostError(_DISCONNECTED) from None


def _count_slots(pool: Pool) -> int:
    """Check that the cluster still works, and return how many runs it can solve at once."""
    if pool.client.status != "running":
        raise ClusterLostError(_DISCONNECTED)
    try:
        pool.check_jobs()
        return pool.slots()
    except (OSError, RuntimeError):
        raise ClusterLostError(_DISCONNECTED) from None
    except InputError as error:
        raise ClusterLostError(str(error)) from None


def _fetch_result(future: Future, run_count: int) -> Result:
    """The result of a task that has ended. An error that it raised fails all its runs."""
    try:
        result: Result = future.result(timeout=_FETCH_SECONDS)
        return result
    except Exception as error:
        # An OSError may come from the task itself, or from the connection to its worker.
        raised_by_task = future.status == "error" and not isinstance(error, KilledWorker)
        if isinstance(error, KilledWorker | CancelledError | OSError) and not raised_by_task:
            return Result.lost(run_count)
        outcome = Outcome(Status.FAILED, f"{type(error).__name__}: {error}")
        return Result(failures=dict.fromkeys(range(run_count), outcome))
