"""Feeding jobs to Dask, a few at a time, and collecting how they end."""

import contextlib
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError

from distributed import Future, KilledWorker
from distributed.client import ClosedClientError

from due_core import InputError
from sweep.execution.budget import MemoryBudget
from sweep.execution.job import Job
from sweep.execution.pool import Pool
from sweep.execution.supervisor import supervise
from sweep.storage.outcome import Outcome, Status

_TICK_SECONDS = 0.5
_DISCONNECTED = "the connection to the Dask scheduler was lost"

# The supervisor counts attempts. This only ends the case in which it never gets to start.
_MOST_RESUBMISSIONS = 10


class ClusterLostError(RuntimeError):
    """The cluster can solve no more runs."""


def run_jobs(
    pool: Pool, jobs: Sequence[Job], tick: Callable[[], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome as it ends. Closing the generator cancels the rest.

    Jobs start in order. Holding most of them back keeps that order, keeps the driver small, and
    lets memory be shared out. `tick` is called about twice a second.
    """
    waiting, budget = deque(jobs), MemoryBudget()
    flying: dict[Future, Job] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    submissions: Counter[str] = Counter()
    next_tick, window, count = 0.0, 0, 0
    try:
        while waiting or flying:
            if time.monotonic() >= next_tick:
                next_tick = time.monotonic() + _TICK_SECONDS
                window = 2 * _slots(pool)  # each slot has its next run at hand
                tick()
            while (
                waiting
                and len(flying) < window
                and budget.take(waiting[0].run.id, waiting[0].memory, pool.memory)
            ):
                job, count = waiting.popleft(), count + 1
                key = ("run", job.scratch.path.name, count)
                try:
                    future = pool.client.submit(supervise, job, key=key, priority=-count)
                except ClosedClientError:
                    raise ClusterLostError(_DISCONNECTED) from None
                flying[future] = job
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                continue
            job, outcome = flying.pop(future), _outcome(future)
            future.release()
            budget.release(job.run.id)
            if outcome.status is not Status.PENDING:
                yield job, outcome
            elif submissions[job.run.id] < _MOST_RESUBMISSIONS + job.run.limits.retries:
                submissions[job.run.id] += 1
                waiting.appendleft(job)
            else:
                yield job, Outcome(Status.FAILED, "its workers kept being lost")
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


def _outcome(future: Future) -> Outcome:
    try:
        outcome: Outcome = future.result(timeout=30)
        return outcome
    except Exception as error:
        raised_by_task = future.status == "error" and not isinstance(error, KilledWorker)
        if isinstance(error, KilledWorker | CancelledError | OSError) and not raised_by_task:
            return Outcome(Status.PENDING)
        return Outcome(Status.FAILED, f"{type(error).__name__}: {error}")
