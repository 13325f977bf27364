"""The progress of a launch, in a terminal, a notebook or a log."""

import sys
import time
from collections import deque
from datetime import timedelta
from typing import Self

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sweep.console import console, say
from sweep.storage.scratch import Scratch

_SETTLING_SECONDS = 3.0  # before the pace is trusted
_LOG_SECONDS = 15.0  # between lines of progress in a log


class Meter:
    """Shows how many runs are done, running and failed, and the time left at the recent pace."""

    def __init__(self, total: int, scratch: Scratch) -> None:
        self.done = self.failed = 0
        self._total, self._scratch = total, scratch
        self._logged = time.monotonic()
        self._history: deque[tuple[float, int]] = deque(maxlen=60)  # large runs go first
        self._in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
        self._bar = Progress(
            *columns, console=console, auto_refresh=False, disable=self._in_notebook
        )
        self._task = self._bar.add_task("", total=total)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.update()
        self._bar.stop()

    def update(self) -> None:
        """Redraw, and show the launch's sign of life."""
        self._scratch.beat()
        running, ended, now = (
            len(self._scratch.running()),
            self.done + self.failed,
            time.monotonic(),
        )
        text = f"{self.done:,}/{self._total:,} done, {running:,} running, {self.failed:,} failed"
        if gaps := self._scratch.gaps():
            text += f", {'largest ' * (len(gaps) > 1)}gap {max(gaps):.1e}"
        if not self._history or ended > self._history[-1][1]:
            self._history.append((now, ended))
        (before, earlier), (latest, _) = self._history[0], self._history[-1]
        if earlier < ended < self._total and latest - before > _SETTLING_SECONDS:
            left = (self._total - ended) * (latest - before) / (ended - earlier) - (now - latest)
            text += f", about {timedelta(seconds=max(round(left), 1))} left"
        self._bar.update(self._task, completed=ended, description=text, refresh=True)
        if self._in_notebook:
            print(f"\r{text}  ", end="", flush=True)
        elif not console.is_terminal and time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            say(text)
