"""The progress of a solver process, kept in memory that it shares with its worker.

Sending a message for each run would cost as much as solving a small run.
"""

import mmap
import os
import time
from typing import NamedTuple

import numpy as np

NO_RUN = -1  # the position while the process starts up or writes a pack

# The shared memory holds six floats, at these indices.
_POSITION = 0
_STEPS_DONE = 1
_CLOCK_START = 2  # infinite while the run is not timed, so that no timeout can be reached
_CPU_AT_START = 3  # infinite until solving starts
_GAP = 4
_IS_ITERATED_NEEDLESSLY = 5
_INITIAL_VALUES = np.array([NO_RUN, 0, np.inf, np.inf, np.nan, 0])


class Snapshot(NamedTuple):
    """The progress at one moment.

    Attributes
    ----------
    position
        The current run's position in its job, or `NO_RUN`.
    steps_done
        The time steps of it that are solved.
    seconds
        The time that counts towards ``run.timeout``.
    cpu_at_start
        The process's CPU seconds when it began to solve this run.
    """

    position: int
    steps_done: int
    seconds: float
    cpu_at_start: float


class WorkerProgress:
    """A view of the shared memory. The solver process writes to it, and the worker reads it."""

    def __init__(self, descriptor: int) -> None:
        size = _INITIAL_VALUES.nbytes
        if os.fstat(descriptor).st_size < size:
            os.write(descriptor, _INITIAL_VALUES.tobytes())
        self._values = np.frombuffer(mmap.mmap(descriptor, size), np.float64)

    def begin(self, position: int) -> None:
        """Move on to the run at `position`, or to `NO_RUN`. It is not yet timed."""
        # The clock stops first, so that no run is blamed for the time of the one before.
        self._values[_CLOCK_START] = np.inf
        self._values[_POSITION] = position
        self._values[_STEPS_DONE] = 0
        self._values[_CPU_AT_START] = np.inf
        self._values[_GAP] = np.nan
        self._values[_IS_ITERATED_NEEDLESSLY] = False

    def start_clock(self) -> None:
        """Count towards ``run.timeout`` from now."""
        self._values[_CLOCK_START] = time.monotonic()

    def stop_clock(self) -> None:
        """Stop counting towards ``run.timeout``."""
        self._values[_CLOCK_START] = np.inf

    def start_solving(self, is_iterated_needlessly: bool) -> None:
        """Record the CPU time so far, so that a run that is stopped can be given its own."""
        self._values[_CPU_AT_START] = time.process_time()
        self._values[_IS_ITERATED_NEEDLESSLY] = is_iterated_needlessly

    def record_step(self, index: int) -> None:
        """Record that a time step is solved."""
        self._values[_STEPS_DONE] = index

    def record_gap(self, gap: float) -> None:
        """Record the gap after an iteration over the origins."""
        self._values[_GAP] = gap

    @property
    def gap(self) -> float:
        """The latest gap of a run with several origins; NaN for any other."""
        return float(self._values[_GAP])

    @property
    def is_iterated_needlessly(self) -> bool:
        """Whether arrival steps would solve the current run exactly, which its failure tells."""
        return bool(self._values[_IS_ITERATED_NEEDLESSLY])

    def read(self) -> Snapshot:
        """The progress now."""
        now = time.monotonic()
        values = self._values.tolist()
        return Snapshot(
            position=int(values[_POSITION]),
            steps_done=int(values[_STEPS_DONE]),
            seconds=now - values[_CLOCK_START],
            cpu_at_start=values[_CPU_AT_START],
        )
