"""Warnings for results that are reused although a plug-in's hash may have missed a change."""

import numpy as np

from due_core.notes import Caution
from sweep.config.columns import Array
from sweep.config.supplied import Supplied
from sweep.planning.plan import Plan
from sweep.storage.metrics import read_metrics

_MAX_DOUBTS_NAMED = 3


def doubtful_reuse(plan: Plan, is_reused: Array, misread_ids: Array) -> list[Caution]:
    """Warn of each plug-in that has reused results, and depends on something that is not hashed.

    `is_reused` has a flag for each row of the plan.
    """
    rows = np.flatnonzero(is_reused)
    plug_ins = []
    for group in ("network", "demand", "solver"):
        for name in plan.runs.keys[f"{group}.name"].take(rows).values:
            if name in plan.context.supplied:
                plug_ins.append(plan.context.supplied[name])

    ids = plan.runs.ids[rows]
    for metric in plan.settings.metrics:
        if metric.doubts:
            readings = read_metrics(plan.folder, {metric.label: metric.digest}, ids, misread_ids)
            if readings[metric.label].known.any():
                plug_ins.append(metric)
    return [_warning(plug_in) for plug_in in plug_ins if plug_in.doubts]


def _warning(plug_in: Supplied) -> Caution:
    unhashed = " and ".join(plug_in.doubts[:_MAX_DOUBTS_NAMED])
    return Caution(
        f"results of the {plug_in.kind} {plug_in.name} are reused, but it seems to use "
        f"{unhashed}, where due-sweep cannot see a change; "
        "after one, launch with --force (run.force=true)"
    )
