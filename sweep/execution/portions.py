"""Cutting the runs into tasks, whose size follows from how long earlier runs took."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sweep.config.columns import Array
from sweep.execution.job import PACK_BYTES, TASK_SECONDS, Result

_MAX_RUNS_PER_TASK = 50_000

# A pace that was measured on few runs is uncertain. So a task has at most this many times the
# runs that have been timed.
_MAX_GROWTH = 64

# Less than a task may take, so that one that is a little slow still ends all its runs.
_TARGET_SECONDS = 0.8 * TASK_SECONDS

# Writing a pack takes about a tenth of a second, so shorter tasks than this are not worth sharing.
_SHORTEST_SECONDS = 1.0


@dataclass
class SizeClass:
    """Runs that are alike in size, and so are expected to take about equally long.

    Attributes
    ----------
    rows
        Their rows in the plan.
    nodes, links
        The size of their network.
    memory, tensor_bytes
        The bytes that one of them needs to be solved, and the bytes of its tensors that are kept.
    seconds_per_run
        The pace in their latest task.
    runs_timed
        How many of them have ended so far.
    """

    rows: Array
    nodes: int
    links: int
    memory: float
    tensor_bytes: float
    seconds_per_run: float = math.inf
    runs_timed: int = 0


@dataclass(frozen=True)
class Portion:
    """Some runs of one size class. No task made from them has more than `max_task_size` runs."""

    size_class: SizeClass
    rows: Array
    max_task_size: int

    @property
    def memory(self) -> float:
        """The bytes that a task of these runs needs."""
        # While the last run is solved, the others' tensors wait for their pack.
        waiting_bytes = min((len(self.rows) - 1) * self.size_class.tensor_bytes, PACK_BYTES)
        # Writing the pack copies them once.
        return self.size_class.memory + 2 * waiting_bytes


class Portions:
    """The queue of runs that wait for a worker. Unless they are `packed`, each run is a task.

    Attributes
    ----------
    losses
        For each row of the plan, how often a worker was lost on a task of that run alone.
    """

    def __init__(self, size_classes: Sequence[SizeClass], packed: bool) -> None:
        max_task_size = _MAX_RUNS_PER_TASK if packed else 1
        self._waiting = deque(Portion(each, each.rows, max_task_size) for each in size_classes)
        self._runs_waiting = sum(len(each.rows) for each in size_classes)
        self.losses = Counter[int]()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def peek(self, slots: int) -> Portion:
        """The runs of the next task, on a cluster that solves `slots` runs at once."""
        first = self._waiting[0]
        return replace(first, rows=first.rows[: self._task_size(first, slots)])

    def _task_size(self, portion: Portion, slots: int) -> int:
        """How many runs of a portion go into the next task."""
        size_class = portion.size_class
        if not size_class.runs_timed:
            return 1

        # Near the end tasks shrink, so that all workers finish together.
        fair_share = self._runs_waiting / (2 * slots)
        worth_a_task = _SHORTEST_SECONDS / size_class.seconds_per_run
        limits = (
            _TARGET_SECONDS / size_class.seconds_per_run,
            max(fair_share, worth_a_task),
            _MAX_GROWTH * size_class.runs_timed,
            portion.max_task_size,
        )
        size = int(min(limits))

        # A task of several packs is cut to whole ones, so that it leaves no small pack.
        runs_per_pack = PACK_BYTES // max(size_class.tensor_bytes, 1) + 1
        if size > runs_per_pack:
            size -= int(size % runs_per_pack)
        return max(size, 1)

    def remove(self, portion: Portion) -> None:
        """Take the runs that `peek` returned out of the queue."""
        first = self._waiting.popleft()
        self._runs_waiting -= len(portion.rows)
        remaining = first.rows[len(portion.rows) :]
        if len(remaining):
            self._waiting.appendleft(replace(first, rows=remaining))

    def record(self, portion: Portion, result: Result) -> None:
        """Record a task's pace, and put its unfinished runs back at the front of the queue."""
        size_class = portion.size_class
        unfinished = portion.rows[result.unfinished]
        runs_ended = len(portion.rows) - len(unfinished)
        if result.seconds and runs_ended:
            size_class.seconds_per_run = result.seconds / runs_ended
            size_class.runs_timed += runs_ended
        if not len(unfinished):
            return

        max_task_size = portion.max_task_size
        if result.was_lost:
            # Halving the tasks isolates the run that kills workers, if there is one.
            max_task_size = (len(unfinished) + 1) // 2
            if len(unfinished) == 1:
                self.losses[int(unfinished[0])] += 1
        self._waiting.appendleft(Portion(size_class, unfinished, max_task_size))
        self._runs_waiting += len(unfinished)
