"""What a launch has to do and how much room that takes, as a dry run shows it."""

from collections.abc import Sequence

import numpy as np

from sweep.analysis.axes import Axes
from sweep.config.identity import labelled
from sweep.config.problem import build_problem
from sweep.console import runs, say, show_table, size
from sweep.launch.zones import describe_zones
from sweep.planning.plan import Plan
from sweep.planning.preflight import Sized

# A sweep of up to this many runs is listed in full, and a larger one only by its first few.
_MAX_LISTED = 500
_FIRST_FEW = 10

# Bytes of disk beside the tensors: Zarr's metadata for a store, and a run's indicators in a pack.
_STORE_BYTES = 30e3
_INDICATOR_BYTES = 250


def show_dry_run(plan: Plan, todo: Sequence[Sized]) -> None:
    """List the runs, with the memory and disk that those to do would need."""
    axes = Axes.of(labelled(plan.runs), plan.designs)
    ids = plan.runs.ids
    is_abridged = len(ids) > _MAX_LISTED
    listed = axes.order()
    if is_abridged:
        listed = listed[:_FIRST_FEW]

    # By id, since `todo` has only one of the rows that name the same run.
    size_of_run = {}
    for sized in todo:
        for run_id in np.intersect1d(ids[sized.rows], ids[listed]):
            size_of_run[run_id] = sized

    table = []
    for row in listed:
        if ids[row] in size_of_run:
            sized = size_of_run[ids[row]]
            disk = _disk_per_run(plan, sized)
            details = ("to do", f"{sized.links:,}", size(sized.memory), size(disk))
        else:
            details = ("done", "", "", "")
        table.append((plan.runs.id(row), axes.describe(row), *details))
    if is_abridged:
        table.append(("", f"and {len(ids) - _FIRST_FEW:,} more", "", "", "", ""))
    show_table(("id", "run", "state", "links", "memory", "disk"), table)
    _show_zones(plan, axes, todo)

    disk = disk_needed(plan, todo)
    memory = max((sized.memory for sized in todo), default=0)
    say(describe_todo(plan, todo))
    needs = f"about {size(disk)} of disk, and the largest {size(memory)} of memory"
    if any(sized.model.steps_by == "arrival" for sized in todo):
        say(f"They need {needs}. Long queues take more, as steps go on until all have arrived.")
    else:
        say(f"They need at most {needs}.")


def _show_zones(plan: Plan, axes: Axes, todo: Sequence[Sized]) -> None:
    """Describe the area of the first run to do, if it has one."""
    if not todo:
        return
    row = todo[0].rows[0]
    spec = plan.spec(row)
    if spec.demand.source.name != "area":
        return
    say(f"The zones of {axes.describe(row)}:" if len(plan.distinct) > 1 else "The zones:")
    for line in describe_zones(build_problem(spec).demand):
        say(f"  {line}")


def describe_todo(plan: Plan, todo: Sequence[Sized]) -> str:
    """Say how many runs are done, and how many are to do."""
    total = len(plan.distinct)
    left = sum(len(sized.rows) for sized in todo)
    return f"{runs(total)}: {total - left:,} already done, {left:,} to do"


def disk_needed(plan: Plan, todo: Sequence[Sized]) -> float:
    """The bytes that the results of the runs to do may take."""
    return sum(len(sized.rows) * _disk_per_run(plan, sized) for sized in todo)


def _disk_per_run(plan: Plan, sized: Sized) -> float:
    disk = _INDICATOR_BYTES if plan.settings.packed else _STORE_BYTES
    if plan.settings.keeps_tensors:
        disk += sized.disk
    return disk
