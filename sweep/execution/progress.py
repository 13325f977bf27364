"""Where a solver process is, in memory that it shares with its worker.

A message per run would cost as much as a small run does.
"""

import mmap
import os
import time

import numpy as np

_SIZE = 5 * 8
NO_RUN = -1


class WorkerProgress:
    """The run at hand, its steps done, since when it is timed, and the CPU time when it began."""

    def __init__(self, descriptor: int) -> None:
        if os.fstat(descriptor).st_size < _SIZE:
            os.write(descriptor, np.array([NO_RUN, 0, np.inf, np.inf, np.nan]).tobytes())
        self._values = np.frombuffer(mmap.mmap(descriptor, _SIZE), np.float64)

    def begin(self, position: int) -> None:
        """Name the run at hand, or `NO_RUN`. It is not yet timed."""
        self._values[2] = np.inf  # first, so that no run is blamed for the time of another
        self._values[0], self._values[1], self._values[3] = position, 0, np.inf
        self._values[4] = np.nan

    def start_clock(self) -> None:
        """Count towards ``run.timeout`` from now."""
        self._values[2] = time.monotonic()

    def stop_clock(self) -> None:
        """Stop counting, since a solved run is never thrown away for time."""
        self._values[2] = np.inf

    def start_solving(self) -> None:
        """Note the CPU time so far."""
        self._values[3] = time.process_time()

    def step(self, index: int) -> None:
        """Note a step as done."""
        self._values[1] = index

    @property
    def gap(self) -> float:
        """The last gap of a run with several origins; NaN for any other."""
        return float(self._values[4])

    def sweep(self, gap: float) -> None:
        """Note the gap that a sweep over the origins reached."""
        self._values[4] = gap

    def read(self) -> tuple[int, int, float, float]:
        """The position, the steps done, the seconds on the clock, and the CPU time before."""
        now = time.monotonic()
        position, steps, since, cpu_before = self._values[:4].tolist()
        return int(position), int(steps), now - since, cpu_before
