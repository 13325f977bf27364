"""Do what is missing of a sweep."""

import contextlib
import itertools
import shutil
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

import due_core
from due_core.cache import is_compiled
from sweep.analysis.axes import Axes
from sweep.analysis.selection import Selection
from sweep.config.identity import labelled
from sweep.config.settings import LocalCluster
from sweep.console import runs, say, show_table, size
from sweep.execution.child import children_ahead
from sweep.launch.lacking import Lacking, find_lacking
from sweep.launch.summary import show_summary
from sweep.planning.plan import Plan
from sweep.planning.preflight import Sized, preflight
from sweep.report.freshness import is_fresh
from sweep.storage.catalog import read_catalog
from sweep.storage.ownership import (
    discard_record,
    make_folder,
    set_aside,
    unmake_folders,
    write_record,
)
from sweep.storage.scratch import clean_up

if TYPE_CHECKING:
    from distributed import Client

_MOST_NOTES = 20
_MOST_LISTED = 500  # rows of a dry run

# Bytes of disk beside the tensors: Zarr's metadata for a store, and a run's figures in a pack.
_STORE_BYTES, _FIGURE_BYTES = 30e3, 250

# Writing a store of its own takes longer than solving a run with fewer tensor bytes than this.
_SMALL_RUN, _MANY_RUNS = 5e6, 200


def launch(plan: Plan, client: "Client | None" = None) -> int:
    """Check the inputs, solve the runs that have no whole store, and sum up.

    Returns the exit status. A `client` takes the place of the plan's cluster.
    """
    folder, settings = plan.folder, plan.settings
    lacking = find_lacking(plan)
    is_here = client is None and isinstance(settings.cluster, LocalCluster)
    with children_ahead(
        int(bool(len(lacking.rows)) and is_here and not settings.dry and is_compiled())
    ):
        todo, read = preflight(plan, lacking.rows)
        _show_notes([*plan.notes, *lacking.notes, *_packing_hint(plan, todo), *read])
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
                several = any(item.origins > 1 for item in todo)
                if not is_compiled(several):  # here, where the user is told, and once for all
                    due_core.compile_kernels(several)
                unfinished = execute(
                    plan, todo, lacking.stored, client, lambda: _tidy_up(plan, lacking)
                )
            else:
                _tidy_up(plan, lacking)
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
    folder, (path, record) = plan.folder, plan.record
    is_new = not path.exists()
    made = make_folder(folder.runs) + make_folder(folder.plans)
    made += [place for place in (folder.scratch, folder.logs) if not place.exists()]
    write_record(path, record, folder.damaged)
    try:
        yield
    except due_core.InputError:
        if is_new:
            discard_record(path)
        unmake_folders(made)
        raise


def _tidy_up(plan: Plan, lacking: Lacking) -> None:
    """Clear the way, once nothing can refuse the launch any more."""
    folder = plan.folder
    for path in clean_up(folder):
        say(f"{path} is of a long silent launch elsewhere; delete it if that has ended")
    for stored in lacking.damaged:
        set_aside(stored.path, folder.damaged)
        say(f"{stored.path.name} is damaged, so it is now in {folder.damaged}: {stored.cause}")


def _packing_hint(plan: Plan, todo: Sequence[Sized]) -> list[str]:
    small = sum(len(item.rows) for item in todo if item.disk < _SMALL_RUN)
    if small < _MANY_RUNS or plan.context.config["store.layout"] or plan.settings.packed:
        return []
    return [f"store.layout=packed would store these {small:,} small runs far faster, in few files"]


def _disk(plan: Plan, item: Sized) -> float:
    settings = plan.settings
    return item.disk * settings.keeps_tensors + (_FIGURE_BYTES if settings.packed else _STORE_BYTES)


def _warn_of_disk(plan: Plan, todo: Sequence[Sized]) -> None:
    needed = sum(len(item.rows) * _disk(plan, item) for item in todo)
    if needed > (free := shutil.disk_usage(plan.folder.root).free):
        message = f"the results may take {size(needed)}, and {size(free)} are free"
        say(f"warning: {message}; store.keep=figures would spare the disk", "yellow")


def _sum_up(plan: Plan) -> None:
    folder = plan.folder
    selection = Selection.of(read_catalog(folder))
    show_summary(selection, plan.runs.ids)
    say(f"Results: {folder.root}")
    if not plan.settings.report.enabled:
        return
    try:
        if not is_fresh(selection):
            from sweep.report.page import write_report

            write_report(folder)
        say(f"Report:  {folder.report / 'index.html'}")
    except Exception as error:  # the exit status speaks of the runs alone
        say(f"warning: the results are stored, but there is no new report: {error}", "yellow")


def _show_dry_run(plan: Plan, todo: Sequence[Sized]) -> None:
    axes, ids = Axes.of(labelled(plan.runs), plan.designs), plan.runs.ids
    shown = axes.order()[:_MOST_LISTED]
    sized = {run: item for item in todo for run in np.intersect1d(ids[item.rows], ids[shown])}
    rows = []
    for row in shown:
        item = sized.get(ids[row])
        needs = (
            (f"{item.links:,}", size(item.memory), size(_disk(plan, item))) if item else ("",) * 3
        )
        rows.append((plan.runs.id(row), axes.describe(row), "to do" if item else "done", *needs))
    if len(ids) > _MOST_LISTED:
        rows = [*itertools.islice(rows, 10), ("", f"and {len(ids) - 10:,} more", "", "", "", "")]
    show_table(("id", "run", "state", "links", "memory", "disk"), rows)
    disk = sum(len(item.rows) * _disk(plan, item) for item in todo)
    memory = max((item.memory for item in todo), default=0)
    say(_tally(plan, todo))
    say(f"They need at most about {size(disk)} of disk, and the largest {size(memory)} of memory.")


def _tally(plan: Plan, todo: Sequence[Sized]) -> str:
    total, left = len(plan.distinct), sum(len(item.rows) for item in todo)
    return f"{runs(total)}: {total - left:,} already done, {left:,} to do"
