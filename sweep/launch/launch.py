"""Do what is missing of a sweep."""

import contextlib
import itertools
import shutil
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

import due_core
from due_core.assignment.compiling import compile_model, is_compiled
from due_core.assignment.models import model_named
from sweep.analysis.axes import Axes
from sweep.analysis.selection import Selection
from sweep.compat.rereadings import save_rereadings
from sweep.config.columns import Array
from sweep.config.identity import labelled
from sweep.config.keys import CLOSURE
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


def launch(plan: Plan, client: "Client | None" = None) -> tuple[int, Plan]:
    """Check the inputs, solve the runs that have no whole store, and sum up.

    Returns the exit status, and the plan with the closures of a scan. A `client` takes the place
    of the plan's cluster.
    """
    unfinished, tried, told = 0, plan.runs.ids[:0], set[str]()
    if CLOSURE in plan.runs.keys:
        from sweep.launch.scan import baselines, with_closures

        say("The baselines of the scan", "bold")
        unfinished, tried = _complete(baselines(plan), client, tried, told), plan.runs.ids
        if len((scan := with_closures(plan)).runs) == len(plan.runs):
            when = (
                "are known once a baseline is solved"
                if unfinished or plan.settings.dry
                else "are none"
            )
            say(f"Its closures {when}.", "yellow")
        else:
            say("Its closures", "bold")
            unfinished += _complete(plan := scan, client, tried, told)
    else:
        unfinished = _complete(plan, client, tried, told)
    if not plan.settings.dry:
        _sum_up(plan)
    return 1 if unfinished else 0, plan


def _complete(plan: Plan, client: "Client | None", tried: Array, told: set[str]) -> int:
    """Solve what is lacking and was not just `tried`. Count the runs that are not done then."""
    folder, settings, lacking = plan.folder, plan.settings, find_lacking(plan)
    rows = lacking.rows[~np.isin(plan.runs.ids[lacking.rows], tried)]
    is_here = client is None and isinstance(settings.cluster, LocalCluster)
    will_solve_here = len(rows) > 0 and is_here and not settings.dry
    with children_ahead(int(will_solve_here and is_compiled(model_named("one_origin")))):
        todo, read = preflight(plan, rows)
        notes = [*plan.notes, *lacking.notes, *_packing_hint(plan, todo), *read]
        _show_notes([note for note in notes if note not in told])
        told.update(notes)
        if todo:
            from sweep.execution.clusters import check_cluster  # Dask is slow to import

            check_cluster(settings.cluster, folder, settings.dry)
        if settings.dry:
            _show_dry_run(plan, todo)
            return 0
        with _recorded(plan):
            say(_tally(plan, todo))
            if not todo:
                _tidy_up(plan, lacking)
                return 0
            from sweep.launch.execute import execute

            _warn_of_disk(plan, todo)
            for model in dict.fromkeys(item.model for item in todo):
                if not is_compiled(model):  # here, where the user is told, and once for all workers
                    compile_model(model)
            return execute(plan, todo, lacking.stored, client, lambda: _tidy_up(plan, lacking))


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
    if any(len(ids) for ids in lacking.rereadings):
        save_rereadings(folder, lacking.rereadings)
    for stored in lacking.misread:
        set_aside(stored.path, folder.replaced)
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
