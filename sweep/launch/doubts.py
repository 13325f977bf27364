"""Warnings for results that are reused although a plug-in's hash may have missed a change."""

from sweep.config.columns import Array
from sweep.config.supplied import Supplied
from sweep.planning.plan import Plan
from sweep.storage.metrics import read_metrics


def doubtful_reuse(plan: Plan, done: Array, misread_ids: Array) -> list[str]:
    """A warning for each such plug-in of the runs that are `done`, given by row."""
    ids = plan.runs.ids[done]
    reused = []
    for group in ("network", "demand", "solver"):
        names = plan.runs.keys[f"{group}.name"].take(done.nonzero()[0]).values
        reused += [plan.context.supplied[name] for name in names if name in plan.context.supplied]
    for metric in plan.settings.metrics:
        if metric.doubts:
            readings = read_metrics(plan.folder, {metric.label: metric.digest}, ids, misread_ids)
            if readings[metric.label].known.any():
                reused.append(metric)
    return [_warning(plug_in) for plug_in in reused if plug_in.doubts]


def _warning(plug_in: Supplied) -> str:
    return (
        f"warning: results of the {plug_in.kind} {plug_in.name} are reused, but it seems to use "
        f"{' and '.join(plug_in.doubts[:3])}, where due-sweep cannot see a change; "
        "after one, launch with --force (run.force=true)"
    )
