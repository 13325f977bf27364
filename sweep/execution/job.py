"""What the driver tells a worker about one run, and what a solver process tells the worker."""

from dataclasses import dataclass

from sweep.config.spec import Run
from sweep.config.supplied import Supplied
from sweep.storage.scratch import Scratch


@dataclass(frozen=True)
class Job:
    """A run to solve if it has no store or `force` is set, and the metrics that it lacks."""

    run: Run
    metrics: tuple[Supplied, ...]
    scratch: Scratch
    version: str
    force: bool
    memory: float  # the estimate, in bytes
    memory_limit: float | None


@dataclass(frozen=True)
class Progress:
    """How far a run is. `run.timeout` counts from when `is_timed` is first set."""

    is_timed: bool
    steps_done: int = 0
    cpu_before: float | None = None  # the process's CPU time when solving began
