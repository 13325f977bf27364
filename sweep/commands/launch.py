"""``due-sweep KEY=VALUE ...``: do what is missing of a sweep."""

import shutil
from collections.abc import Sequence

import due_core
from sweep.commands.status import show_summary
from sweep.console import runs, say, show_table, size
from sweep.planning.plan import Plan
from sweep.planning.preflight import Sized, preflight
from sweep.report.freshness import is_fresh
from sweep.results.axes import Axes
from sweep.results.ownership import make_folder, set_aside
from sweep.results.records import read_records, save_plan, stored_attributes
from sweep.results.scratch import clean_up

_MOST_NOTES = 20


def launch(plan: Plan) -> int:
    """Check the inputs, solve the runs that have no store, and sum up."""
    folder, settings = plan.folder, plan.settings
    folder.check()
    done = {run.id for run in plan.runs if stored_attributes(folder, run.id)}
    force = settings["run"]["force"]
    todo, notes = preflight([run for run in plan.runs if force or run.id not in done])
    notes.sort(key=lambda note: not note.startswith("warning"))
    for note in notes[:_MOST_NOTES]:
        say(note, "yellow" if note.startswith("warning") else "dim")
    if len(notes) > _MOST_NOTES:
        say(f"and {len(notes) - _MOST_NOTES:,} more notes, which are stored with their runs", "dim")
    if todo:
        from sweep.execution.clusters import check_settings  # Dask is slow to import

        check_settings(settings, folder)
    if settings["run"]["dry"]:
        _show_dry_run(plan, todo)
        return 0

    for path in (folder.runs, folder.plans):
        make_folder(path)
    clean_up(folder)
    save_plan(folder, plan.runs, settings["report"])
    say(_tally(plan, todo))
    unfinished = 0
    if todo:
        from sweep.execution.execute import execute

        for item in todo:
            if folder.store(item.run.id).exists() and not stored_attributes(folder, item.run.id):
                set_aside(folder.store(item.run.id), folder.damaged)
        _warn_of_disk(plan, todo)
        due_core.compile_kernels()
        unfinished = execute(plan, todo)
    _sum_up(plan)
    return 1 if unfinished else 0


def _warn_of_disk(plan: Plan, todo: Sequence[Sized]) -> None:
    needed, free = sum(item.disk for item in todo), shutil.disk_usage(plan.folder.root).free
    if needed > free:
        say(f"warning: the results may take {size(needed)}, and {size(free)} are free", "yellow")


def _sum_up(plan: Plan) -> None:
    folder, records = plan.folder, read_records(plan.folder)
    show_summary(records, {run.id for run in plan.runs})
    say(f"Results: {folder.root}")
    if not plan.settings["report"]["enabled"]:
        return
    try:
        if not is_fresh(folder, records):
            from sweep.report.page import write_report

            write_report(folder)
        say(f"Report:  {folder.report / 'index.html'}")
    except Exception as error:  # the exit status speaks of the runs alone
        say(f"warning: the results are stored, but there is no new report: {error}", "yellow")


def _show_dry_run(plan: Plan, todo: Sequence[Sized]) -> None:
    axes, sized = Axes.of(plan.runs), {item.run.id: item for item in todo}
    rows = []
    for run in axes.ordered(plan.runs):
        item = sized.get(run.id)
        needs = (f"{item.links:,}", size(item.memory), size(item.disk)) if item else ("", "", "")
        rows.append((run.id, axes.describe(run.id), "to do" if item else "done", *needs))
    show_table(("id", "run", "state", "links", "memory", "disk"), rows)
    disk, memory = sum(item.disk for item in todo), max((item.memory for item in todo), default=0)
    say(_tally(plan, todo))
    say(f"They need at most about {size(disk)} of disk, and the largest {size(memory)} of memory.")


def _tally(plan: Plan, todo: Sequence[Sized]) -> str:
    done = len(plan.runs) - len(todo)
    return f"{runs(len(plan.runs))}: {done:,} already done, {len(todo):,} to do"
