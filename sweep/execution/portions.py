"""Cutting runs into tasks, whose size follows from how long earlier ones took."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

from sweep.config.columns import Array
from sweep.execution.job import PACK_BYTES, TASK_SECONDS, Result

_MOST_RUNS = 50_000
_GROWTH = 64  # a task has at most this many times the runs that have been timed

# Writing a pack takes about a tenth of a second, so shorter tasks than this are not worth sharing.
_SHORTEST_SECONDS = 1.0


@dataclass
class Kind:
    """Runs that are alike in size, with each one's memory and tensor bytes, and their pace."""

    rows: Array
    memory: float
    tensors: float
    seconds: float = math.inf  # per run
    timed: int = 0


@dataclass(frozen=True)
class Portion:
    """Some runs of one kind. `most` limits the tasks that are made of them."""

    kind: Kind
    rows: Array
    most: int = _MOST_RUNS

    @property
    def memory(self) -> float:
        """What a task of them needs. A pack's tensors are copied once."""
        others = min((len(self.rows) - 1) * self.kind.tensors, PACK_BYTES)
        return self.kind.memory + 2 * others


class Portions:
    """The runs that are waiting, in order. Unless they are `packed`, each is a task."""

    def __init__(self, kinds: Sequence[Kind], packed: bool) -> None:
        self._waiting = deque(
            Portion(kind, kind.rows, _MOST_RUNS if packed else 1) for kind in kinds
        )
        self._count = sum(len(kind.rows) for kind in kinds)
        self.losses = Counter[int]()  # of single runs, by row

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def peek(self, slots: int) -> Portion:
        """The next task."""
        first, size = self._waiting[0], 1
        if (kind := first.kind).timed:
            # Near the end tasks shrink, so that all workers finish together.
            share = max(self._count / (2 * slots), _SHORTEST_SECONDS / kind.seconds)
            size = int(
                min(0.8 * TASK_SECONDS / kind.seconds, share, _GROWTH * kind.timed, first.most)
            )
            if (per_pack := PACK_BYTES // max(kind.tensors, 1) + 1) < size:  # whole packs
                size -= int(size % per_pack)
        return Portion(kind, first.rows[: max(size, 1)], first.most)

    def remove(self, portion: Portion) -> None:
        """Take out the task that `peek` returned."""
        first = self._waiting.popleft()
        self._count -= len(portion.rows)
        if len(rest := first.rows[len(portion.rows) :]):
            self._waiting.appendleft(Portion(first.kind, rest, first.most))

    def learn(self, portion: Portion, result: Result) -> None:
        """Note a task's pace, and take back what it left."""
        kind, rest = portion.kind, portion.rows[result.unfinished]
        if result.seconds and (ended := len(portion.rows) - len(rest)):
            kind.seconds, kind.timed = result.seconds / ended, kind.timed + ended
        if len(rest):
            most = (len(rest) + 1) // 2 if result.was_lost else portion.most
            self._waiting.appendleft(Portion(kind, rest, most))
            self._count += len(rest)
            self.losses[int(rest[0])] += result.was_lost and len(rest) == 1
