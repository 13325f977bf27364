"""Do what is missing of a sweep."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import due_core
from due_core.cache import is_compiled
from sweep.analysis.axes import Axes
from sweep.config.settings import LocalCluster
from sweep.console import runs, say, show_table, size
from sweep.execution.child import children_ahead
from sweep.launch.summary import show_summary
from sweep.planning.plan import Plan
from sweep.planning.preflight import Sized, preflight
from sweep.report.freshness import is_fresh
from sweep.storage.figures import FIGURES_VERSION
from sweep.storage.metrics import read_metrics
from sweep.storage.ownership import discard_record, make_folder, set_aside, unmake_folders
from sweep.storage.records import plan_path, read_records, save_plan, stored_attributes
from sweep.storage.scratch import clean_up

if TYPE_CHECKING:
    from distributed import Client

_MOST_NOTES = 20


def launch(plan: Plan, client: "Client | None" = None) -> int:
    """Check the inputs, solve the runs that have no whole store, and sum up.

    Returns the exit status. A `client` takes the place of the plan's cluster.
    """
    folder, settings = plan.folder, plan.settings
    stored = {run.id: stored_attributes(folder, run.id) for run in plan.runs}
    done = {} if settings.force else {key: found for key, found in stored.items() if found}
    known = read_metrics(folder, {metric.label: metric.digest for metric in settings.metrics})
    metrics = {
        run.id: tuple(
            metric
            for metric in settings.metrics
            if run.id not in done or run.id not in known[metric.label].values
        )
        for run in plan.runs
    }
    lacking = [run for run in plan.runs if run.id not in done or metrics[run.id]]
    notes = list(plan.notes)
    if measuring := sum(run.id in done for run in lacking):
        notes.append(f"{runs(measuring)} need only metrics, which come from the stored tensors")
    if older := sum(found.get("figures_version") != FIGURES_VERSION for found in done.values()):
        notes.append(
            f"warning: reusing {runs(older)} of an earlier release, whose mean and total travel "
            "time and delay were too high; due-sweep corrects them as it reads the stores"
        )
    is_here = client is None and isinstance(settings.cluster, LocalCluster)
    with children_ahead(int(bool(lacking) and is_here and not settings.dry and is_compiled())):
        todo, read = preflight(lacking)
        _show_notes(notes + read)
        if todo:
            from sweep.execution.clusters import check_cluster  # Dask is slow to import

            check_cluster(settings.cluster, folder, settings.dry)
        if settings.dry:
            _show_dry_run(plan, todo)
            return 0
        with _recorded(plan):
            say(_tally(plan, todo))
            unfinished = 0
            if todo:
                from sweep.launch.execute import execute

                _warn_of_disk(plan, todo)
                if not is_compiled():  # here, where the user is told, and once for all workers
                    due_core.compile_kernels()
                unfinished = execute(plan, todo, metrics, client, lambda: _tidy_up(plan, todo))
            else:
                _tidy_up(plan, todo)
    _sum_up(plan)
    return 1 if unfinished else 0


def _show_notes(notes: list[str]) -> None:
    notes.sort(key=lambda note: not note.startswith("warning"))
    for note in notes[:_MOST_NOTES]:
        say(note, "yellow" if note.startswith("warning") else "dim")
    if len(notes) > _MOST_NOTES:
        say(f"and {len(notes) - _MOST_NOTES:,} more notes, which are stored with their runs", "dim")


@contextlib.contextmanager
def _recorded(plan: Plan) -> Iterator[None]:
    """Record the plan, and take that back if the cluster then refuses it."""
    folder, path = plan.folder, plan_path(plan.folder, plan.named)
    is_new = not path.exists()
    made = make_folder(folder.runs) + make_folder(folder.plans)
    made += [place for place in (folder.scratch, folder.logs) if not place.exists()]
    save_plan(folder, path, plan.named, plan.settings)
    try:
        yield
    except due_core.InputError:
        if is_new:
            discard_record(path)
        unmake_folders(made)
        raise


def _tidy_up(plan: Plan, todo: Sequence[Sized]) -> None:
    """Clear the way, once nothing can refuse the launch any more."""
    folder = plan.folder
    for path in clean_up(folder):
        say(f"{path} is of a long silent launch elsewhere; delete it if that has ended")
    for run in (item.run for item in todo):
        store = folder.store(run.id)
        if os.path.lexists(store) and not stored_attributes(folder, run.id):
            set_aside(store, folder.damaged)
            say(f"{store.name} is damaged, and is solved anew; it is now in {folder.damaged}")


def _warn_of_disk(plan: Plan, todo: Sequence[Sized]) -> None:
    needed, free = sum(item.disk for item in todo), shutil.disk_usage(plan.folder.root).free
    if needed > free:
        say(f"warning: the results may take {size(needed)}, and {size(free)} are free", "yellow")


def _sum_up(plan: Plan) -> None:
    folder, records = plan.folder, read_records(plan.folder)
    show_summary(records, {run.id for run in plan.runs})
    say(f"Results: {folder.root}")
    if not plan.settings.report.enabled:
        return
    try:
        if not is_fresh(folder, records):
            from sweep.report.page import write_report

            write_report(folder)
        say(f"Report:  {folder.report / 'index.html'}")
    except Exception as error:  # the exit status speaks of the runs alone
        say(f"warning: the results are stored, but there is no new report: {error}", "yellow")


def _show_dry_run(plan: Plan, todo: Sequence[Sized]) -> None:
    axes, sized = Axes.of(plan.named), {item.run.id: item for item in todo}
    rows = []
    for run in axes.ordered(plan.named):
        item = sized.get(run.id)
        needs = (f"{item.links:,}", size(item.memory), size(item.disk)) if item else ("", "", "")
        rows.append((run.id, axes.describe(run.tag), "to do" if item else "done", *needs))
    show_table(("id", "run", "state", "links", "memory", "disk"), rows)
    disk, memory = sum(item.disk for item in todo), max((item.memory for item in todo), default=0)
    say(_tally(plan, todo))
    say(f"They need at most about {size(disk)} of disk, and the largest {size(memory)} of memory.")


def _tally(plan: Plan, todo: Sequence[Sized]) -> str:
    done = len(plan.runs) - len(todo)
    return f"{runs(len(plan.runs))}: {done:,} already done, {len(todo):,} to do"
