"""A launch from start to end: check the inputs, solve the missing runs, and sum up."""

import contextlib
import shutil
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import due_core
from due_core.assignment.compiling import compile_model, is_compiled
from due_core.assignment.models import model_named
from due_core.notes import Caution, restore_notes
from sweep.analysis.selection import Selection
from sweep.compat.rereadings import save_rereadings
from sweep.config.columns import Array
from sweep.config.keys import CLOSURE
from sweep.config.settings import LocalCluster
from sweep.console import say, show_note, size, warn
from sweep.execution.child import child_started_early
from sweep.launch.dry_run import describe_todo, disk_needed, show_dry_run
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

_MAX_NOTES_SHOWN = 20

# Writing a store of its own takes longer than solving a run with fewer tensor bytes than this.
_SMALL_RUN_BYTES = 5e6
_MANY_SMALL_RUNS = 200  # from here on, packing them saves enough to be suggested


class Launched(NamedTuple):
    """How a launch ended.

    Attributes
    ----------
    exit_status
        1 if any run is not done, and otherwise 0.
    plan
        The plan that was launched. For a scan, it now has the closures too.
    """

    exit_status: int
    plan: Plan


def launch(plan: Plan, client: "Client | None" = None) -> Launched:
    """Check the inputs, solve the runs that have no whole store, and sum up.

    A `client` takes the place of the plan's cluster.
    """
    if CLOSURE in plan.runs.keys:
        unfinished, plan = _solve_scan(plan, client)
    else:
        unfinished = _solve_missing(plan, client, notes_shown=set())
    if not plan.settings.dry:
        _sum_up(plan)
    return Launched(exit_status=1 if unfinished else 0, plan=plan)


def _solve_scan(plan: Plan, client: "Client | None") -> tuple[int, Plan]:
    """Solve a scan's baselines, and then the closures of the links that they use.

    Returns the number of runs that are not done, and the plan with its closures.
    """
    from sweep.launch.scan import baselines, with_closures

    notes_shown: set[str] = set()
    say("The baselines of the scan", "bold")
    unfinished = _solve_missing(baselines(plan), client, notes_shown)

    scan = with_closures(plan)
    if len(scan.runs) == len(plan.runs):
        if unfinished or plan.settings.dry:
            say("Its closures are known once a baseline is solved.", "yellow")
        else:
            say("Its closures are none.", "yellow")
        return unfinished, plan

    say("Its closures", "bold")
    # A baseline that has just failed is not tried a second time.
    unfinished += _solve_missing(scan, client, notes_shown, skipped_ids=plan.runs.ids)
    return unfinished, scan


def _solve_missing(
    plan: Plan, client: "Client | None", notes_shown: set[str], skipped_ids: Array | None = None
) -> int:
    """Solve the runs that the folder lacks, and return how many of them are not done afterwards.

    Only notes that are not yet in `notes_shown` are shown, and they are added to it.
    """
    settings = plan.settings
    lacking = find_lacking(plan)
    rows = lacking.rows
    if skipped_ids is not None:
        rows = rows[~np.isin(plan.runs.ids[rows], skipped_ids)]
    is_local = client is None and isinstance(settings.cluster, LocalCluster)
    will_solve_here = len(rows) > 0 and is_local and not settings.dry

    with contextlib.ExitStack() as stack:
        # Without compiled kernels, the child would compile them at the same time as the driver.
        if will_solve_here and is_compiled(model_named("one_origin")):
            stack.enter_context(child_started_early())

        todo, input_notes = preflight(plan, rows)
        notes = [*plan.notes, *lacking.notes, *_packing_hint(plan, todo), *input_notes]
        _show_notes([note for note in notes if note not in notes_shown])
        notes_shown.update(notes)
        if todo:
            from sweep.execution.clusters import check_cluster  # Dask is slow to import

            check_cluster(settings.cluster, plan.folder, settings.dry)
        if settings.dry:
            show_dry_run(plan, todo)
            return 0

        with _plan_recorded(plan):
            say(describe_todo(plan, todo))
            if not todo:
                _tidy_up(plan, lacking)
                return 0
            from sweep.launch.execute import execute

            _warn_if_disk_is_short(plan, todo)
            _compile_kernels(todo)
            return execute(
                plan, todo, lacking.stored, client, on_ready=lambda: _tidy_up(plan, lacking)
            )


def _compile_kernels(todo: Sequence[Sized]) -> None:
    """Compile in the driver, where the user is told of the wait, and once for all workers."""
    for model in dict.fromkeys(item.model for item in todo):
        if not is_compiled(model):
            compile_model(model)


def _show_notes(notes: Sequence[str]) -> None:
    """Show the first few notes. Warnings go first, so that they are the last to be left out."""
    ordered = sorted(restore_notes(notes), key=lambda note: not isinstance(note, Caution))
    for note in ordered[:_MAX_NOTES_SHOWN]:
        show_note(note, "dim")
    left_out = len(notes) - _MAX_NOTES_SHOWN
    if left_out > 0:
        say(f"and {left_out:,} more notes, which are stored with their runs", "dim")


@contextlib.contextmanager
def _plan_recorded(plan: Plan) -> Iterator[None]:
    """Record the plan in its folder, and take that back if the cluster then refuses it."""
    folder = plan.folder
    path, record = plan.record
    is_new = not path.exists()
    new_folders = make_folder(folder.runs) + make_folder(folder.plans)
    # These two are made later, as the cluster starts.
    new_folders += [place for place in (folder.scratch, folder.logs) if not place.exists()]
    write_record(path, record, folder.damaged)
    try:
        yield
    except due_core.InputError:
        if is_new:
            discard_record(path)
        unmake_folders(new_folders)
        raise


def _tidy_up(plan: Plan, lacking: Lacking) -> None:
    """Remove what dead launches left, and set aside damaged and misread stores.

    This waits until nothing can refuse the launch any more, so that a refusal changes nothing.
    """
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
    """Suggest packs for many small runs, unless the user has chosen a layout."""
    small = sum(len(sized.rows) for sized in todo if sized.disk < _SMALL_RUN_BYTES)
    if small < _MANY_SMALL_RUNS or plan.context.config["store.layout"] or plan.settings.packed:
        return []
    return [f"store.layout=packed would store these {small:,} small runs far faster, in few files"]


def _warn_if_disk_is_short(plan: Plan, todo: Sequence[Sized]) -> None:
    needed = disk_needed(plan, todo)
    free = shutil.disk_usage(plan.folder.root).free
    if needed > free:
        warn(
            f"the results may take {size(needed)}, and {size(free)} are free; "
            "store.keep=figures would spare the disk"
        )


def _sum_up(plan: Plan) -> None:
    """Show the table of results, and bring the report up to date."""
    folder = plan.folder
    selection = Selection.of(read_catalog(folder))
    show_summary(selection, plan.runs.ids)
    say(f"Results: {folder.root}")
    if not plan.settings.report.enabled:
        return
    try:
        if not is_fresh(selection):
            from sweep.report.page import write_report  # the plotting libraries are slow to import

            write_report(folder)
        say(f"Report:  {folder.report / 'index.html'}")
    except Exception as error:  # the exit status speaks of the runs alone
        warn(f"the results are stored, but there is no new report: {error}")
