"""Solving the missing runs of a plan on its cluster, with a progress bar."""

import contextlib
import time
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from typing import Any

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sweep.console import console, say
from sweep.execution.clusters import connect, size_in_bytes
from sweep.execution.job import Job
from sweep.execution.probe import check_workers
from sweep.execution.schedule import ClusterLostError, run_jobs
from sweep.planning.plan import Plan
from sweep.planning.preflight import Sized
from sweep.results.axes import Axes
from sweep.results.records import CONVERGED, save_failure
from sweep.results.scratch import Scratch, new_scratch

_LOG_SECONDS = 30.0  # between lines of progress when the output is no terminal


def execute(plan: Plan, todo: Sequence[Sized], ready: Callable[[], None]) -> int:
    """Run `todo` in order, show and record each failure at once, and count the runs not done.

    `ready` is called when the cluster has accepted the sweep, before any run.
    """
    settings = plan.settings["cluster"]
    with new_scratch(plan.folder) as scratch, connect(settings, scratch, len(todo)) as pool:
        if settings["name"] != "local":
            check_workers(pool.client, [item.run for item in todo], scratch)
        ready()
        meter = _Meter(len(todo), scratch)
        outcomes = run_jobs(pool, _jobs(plan, todo, scratch), meter.update)
        with meter.bar, contextlib.closing(outcomes):
            try:
                _collect(plan, todo, outcomes, meter)
            except ClusterLostError as error:
                say(f"Stopping: {error}. The same command goes on from here.", "red")
            meter.update()
    return len(todo) - meter.done


def _collect(
    plan: Plan,
    todo: Sequence[Sized],
    outcomes: Iterable[tuple[Job, dict[str, Any]]],
    meter: "_Meter",
) -> None:
    axes = Axes.of(plan.named)
    sizes = {item.run.id: {"nodes": item.nodes, "links": item.links} for item in todo}
    for job, outcome in outcomes:
        if outcome["status"] == CONVERGED:
            meter.done += 1
            continue
        meter.failed += 1
        say(f"{outcome['status']}: {axes.describe(job.id)}: {outcome['cause']}", "red")
        try:
            save_failure(plan.folder, job, outcome | sizes[job.id])
        except OSError as error:
            say(f"That failure could not be recorded: {error.strerror}", "red")
        if plan.settings["run"]["fail_fast"]:
            say("Stopping, as run.fail_fast is set.")
            return


def _jobs(plan: Plan, todo: Sequence[Sized], scratch: Scratch) -> list[Job]:
    cluster = plan.settings["cluster"]
    limit = size_in_bytes(plan.settings["run"]["memory"], "run.memory")
    if limit is None and cluster["name"] != "local":
        limit = size_in_bytes(cluster.get("memory"), "cluster.memory")
    shared = str(plan.folder.root), str(scratch.path), metadata.version("due-sweep")
    return [
        Job(run.id, run.config, run.keys, run.inputs, *shared, item.memory, limit)
        for item in todo
        for run in [item.run]
    ]


class _Meter:
    """Shows how many runs are done, running and failed."""

    def __init__(self, total: int, scratch: Scratch) -> None:
        self.done = self.failed = 0
        self._total, self._scratch = total, scratch
        self._logged = time.monotonic()
        columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
        self.bar = Progress(*columns, console=console, auto_refresh=False)
        self._task = self.bar.add_task("", total=total)

    def update(self) -> None:
        """Redraw, and show the launch's sign of life."""
        self._scratch.beat()
        running = len(self._scratch.running())
        text = f"{self.done}/{self._total} done, {running} running, {self.failed} failed"
        ended = self.done + self.failed
        self.bar.update(self._task, completed=ended, description=text, refresh=True)
        if not console.is_terminal and time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            say(text)
