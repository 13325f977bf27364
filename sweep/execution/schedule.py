"""Feeding jobs to Dask, a few at a time, and collecting how they end."""

import contextlib
import functools
import queue
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError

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
_DISCONNECTED = "the connection to the Dask scheduler was lost"

# The supervisor counts attempts. This only ends the case in which it never gets to start.
_MOST_RESUBMISSIONS = 10


class ClusterLostError(RuntimeError):
    """The cluster can solve no more runs."""


def run_jobs(
    pool: Pool, portions: Portions, make_job: Callable[[Portion], Job], tick: Callable[[], None]
) -> Generator[tuple[Portion, Result], None, None]:
    """Yield each task with its result as it ends. Closing the generator cancels the rest.

    Tasks start in order. Holding most of them back keeps that order, keeps the driver small, and
    lets memory be shared out. `tick` is called about twice a second.
    """
    budget, flying = MemoryBudget(), dict[Future, tuple[Portion, int]]()
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    next_tick, slots, count = 0.0, 0, 0
    try:
        while portions or flying:
            if time.monotonic() >= next_tick:
                next_tick, slots = time.monotonic() + _TICK_SECONDS, _slots(pool)
                tick()
            while portions and len(flying) < 2 * slots:  # each slot has its next task at hand
                portion, count = portions.peek(slots), count + 1
                if not budget.take(str(count), portion.memory, pool.memory):
                    break
                portions.remove(portion)
                job = make_job(portion)
                key = "run", job.scratch.path.name, count
                try:
                    # Wrapped, since Dask would search a dataclass for futures, value by value.
                    task = functools.partial(supervise, job)
                    future = pool.client.submit(task, key=key, priority=-count)
                except ClosedClientError:
                    raise ClusterLostError(_DISCONNECTED) from None
                flying[future] = portion, job.runs.keys["run.retries"][0]
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                continue
            portion, retries = flying.pop(future)
            result = _result(future, len(portion.rows))
            budget.release(str(future.key[-1]))  # type: ignore[index]
            future.release()
            if (
                result.was_lost
                and portions.losses[portion.rows[0]] >= _MOST_RESUBMISSIONS + retries
            ):
                result = Result(
                    {0: Outcome(Status.FAILED, "its workers kept being lost")},
                    np.arange(1, len(portion.rows)),
                )
            portions.learn(portion, result)
            yield portion, result
    finally:
        with contextlib.suppress(Exception):
            pool.client.cancel(list(flying))


def _slots(pool: Pool) -> int:
    if pool.client.status != "running":
        raise ClusterLostError(_DISCONNECTED)
    try:
        pool.tend()
        return pool.slots()
    except (OSError, RuntimeError):
        raise ClusterLostError(_DISCONNECTED) from None
    except InputError as error:
        raise ClusterLostError(str(error)) from None


def _result(future: Future, size: int) -> Result:
    try:
        result: Result = future.result(timeout=30)
        return result
    except Exception as error:
        raised_by_task = future.status == "error" and not isinstance(error, KilledWorker)
        if isinstance(error, KilledWorker | CancelledError | OSError) and not raised_by_task:
            return Result(unfinished=np.arange(size), was_lost=True)
        outcome = Outcome(Status.FAILED, f"{type(error).__name__}: {error}")
        return Result(dict.fromkeys(range(size), outcome))
