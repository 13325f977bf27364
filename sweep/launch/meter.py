"""The progress of a launch, in a terminal, a notebook or a log."""

import sys
import time
from collections import deque
from datetime import timedelta
from typing import NamedTuple, Self

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sweep.console import console, say
from sweep.storage.scratch import Scratch

_SETTLING_SECONDS = 3.0  # before the pace is trusted
_LOG_SECONDS = 15.0  # between lines of progress in a log

# Large runs go first, so only the latest readings tell the pace of the runs that are left.
_READINGS_KEPT = 60


class _Reading(NamedTuple):
    """How many runs had ended at some time."""

    time: float
    runs_ended: int


class Meter:
    """Shows how many runs are done, running and failed, and the time left at the recent pace."""

    def __init__(self, total: int, scratch: Scratch) -> None:
        self.done = 0
        self.failed = 0
        self._total = total
        self._scratch = scratch
        self._last_logged = time.monotonic()
        self._readings: deque[_Reading] = deque(maxlen=_READINGS_KEPT)
        self._in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        self._bar = Progress(
            BarColumn(),
            TextColumn("{task.description}"),
            TimeElapsedColumn(),
            console=console,
            auto_refresh=False,
            disable=self._in_notebook,
        )
        self._task = self._bar.add_task("", total=total)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.update()
        self._bar.stop()

    def update(self) -> None:
        """Redraw the progress, and let other launches in the folder see that this one is alive."""
        self._scratch.beat()
        runs_ended = self.done + self.failed
        now = time.monotonic()
        if not self._readings or runs_ended > self._readings[-1].runs_ended:
            self._readings.append(_Reading(now, runs_ended))

        text = self._describe(now)
        self._bar.update(self._task, completed=runs_ended, description=text, refresh=True)
        if self._in_notebook:
            print(f"\r{text}  ", end="", flush=True)
        elif not console.is_terminal and now - self._last_logged > _LOG_SECONDS:
            self._last_logged = now
            say(text)

    def _describe(self, now: float) -> str:
        """The progress in words."""
        running = len(self._scratch.running())
        text = f"{self.done:,}/{self._total:,} done, {running:,} running, {self.failed:,} failed"
        gaps = self._scratch.gaps()
        if len(gaps) > 1:
            text += f", largest gap {max(gaps):.1e}"
        elif gaps:
            text += f", gap {max(gaps):.1e}"
        seconds_left = self._seconds_left(now)
        if seconds_left is not None:
            text += f", about {timedelta(seconds=max(round(seconds_left), 1))} left"
        return text

    def _seconds_left(self, now: float) -> float | None:
        """The time left at the recent pace; None if that is not yet known, or no run is left."""
        oldest = self._readings[0]
        latest = self._readings[-1]
        seconds = latest.time - oldest.time
        runs_left = self._total - latest.runs_ended
        if runs_left <= 0 or seconds <= _SETTLING_SECONDS:
            return None
        seconds_per_run = seconds / (latest.runs_ended - oldest.runs_ended)
        return runs_left * seconds_per_run - (now - latest.time)
