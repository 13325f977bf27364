"""How a run stands, or how an attempt at it ended."""

import enum
from dataclasses import dataclass


class Status(enum.StrEnum):
    """The states of a run, as cubes and ``status`` show them."""

    CONVERGED = "converged"
    FAILED = "failed"
    TIMEOUT = "timeout"
    DAMAGED = "damaged"
    RUNNING = "running"
    PENDING = "pending"


@dataclass(frozen=True)
class Outcome:
    """A run that is still `PENDING` was interrupted, and goes to another worker.

    A converged run has a `cause` only if one of its metrics failed.
    """

    status: Status
    cause: str | None = None
    traceback: str | None = None
    steps_done: int | None = None
    cpu_time_at_least: float | None = None
    nodes: int | None = None
    links: int | None = None
