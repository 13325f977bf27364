"""What the driver tells a worker, and what comes back."""

from dataclasses import dataclass, field, replace

import numpy as np

from sweep.config.columns import Array, RunList
from sweep.config.settings import Settings
from sweep.config.spec import Context
from sweep.storage.outcome import Outcome
from sweep.storage.scratch import Scratch

# A task ends at the first run after this long, which bounds the work that a kill loses.
TASK_SECONDS = 10.0

# A pack is written once its tensors have this many bytes.
PACK_BYTES = 128e6

# The extra column of a job's runs that says where their tensors are, if only metrics are wanted.
STORED = "stored"


@dataclass(frozen=True)
class Job:
    """Runs to solve one after another. `memory` is an estimate in bytes."""

    runs: RunList
    context: Context
    settings: Settings
    scratch: Scratch
    version: str
    memory: float
    memory_limit: float | None

    def part(self, rows: Array) -> "Job":
        """The same job for some of its runs."""
        return self if len(rows) == len(self.runs) else replace(self, runs=self.runs.take(rows))


@dataclass(frozen=True)
class Result:
    """How a job went, by the positions of its runs. All that are not named here are done.

    `unfinished` runs go into another job, and into a smaller one if a worker `was_lost` on them.
    `seconds` were spent on the runs that ended, without writing.
    """

    failures: dict[int, Outcome] = field(default_factory=dict)
    unfinished: Array = field(default_factory=lambda: np.arange(0))
    seconds: float = 0.0
    was_lost: bool = False
