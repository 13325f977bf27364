"""What the driver sends to a worker, and what comes back."""

from dataclasses import dataclass, field, replace

import numpy as np

from sweep.config.columns import Array, RunList
from sweep.config.settings import Settings
from sweep.config.spec import Context
from sweep.storage.outcome import Outcome
from sweep.storage.scratch import Scratch

# A task starts no further run after this long, which bounds the work that a kill loses.
TASK_SECONDS = 10.0

# A pack is written once its tensors have this many bytes.
PACK_BYTES = 128e6

# An extra column of a job's runs. For a run that lacks only metrics, it has the path of its store.
STORED = "stored"


@dataclass(frozen=True)
class Job:
    """Runs that one worker solves one after another.

    Attributes
    ----------
    runs, context, settings
        The runs, and what is needed to build and store them.
    scratch
        The launch's folder for unfinished stores and for the markers of attempts.
    version
        The driver's version of due-sweep, which the worker must have too.
    memory
        An estimate of the bytes that the job needs.
    memory_limit
        The bytes at which a run without a limit of its own is stopped; None for all there are.
    """

    runs: RunList
    context: Context
    settings: Settings
    scratch: Scratch
    version: str
    memory: float
    memory_limit: float | None

    def part(self, rows: Array) -> "Job":
        """The same job for some of its runs."""
        if len(rows) == len(self.runs):
            return self
        return replace(self, runs=self.runs.take(rows))


@dataclass(frozen=True)
class Result:
    """How a job went. Runs are named by their position in the job, and all others are done.

    Attributes
    ----------
    failures
        The outcome of each run that failed, or whose metrics did.
    unfinished
        The runs that must go into another job.
    seconds
        The time spent on the runs that ended, without the time for writing packs and metrics.
    was_lost
        Whether the job's worker was lost. The unfinished runs then go into smaller jobs.
    """

    failures: dict[int, Outcome] = field(default_factory=dict)
    unfinished: Array = field(default_factory=lambda: np.arange(0))
    seconds: float = 0.0
    was_lost: bool = False

    @classmethod
    def lost(cls, run_count: int) -> "Result":
        """The result of a job whose worker was lost, so that all its runs are left to do."""
        return cls(unfinished=np.arange(run_count), was_lost=True)
