"""What a folder lacks of a plan."""

from typing import NamedTuple

import numpy as np

from sweep.config.columns import Array, Column
from sweep.console import runs
from sweep.launch.misread import is_misread
from sweep.planning.plan import Plan
from sweep.storage.figures import FIGURES_VERSION
from sweep.storage.holdings import Holdings, Stored
from sweep.storage.metrics import read_metrics


class Lacking(NamedTuple):
    """The rows to work on, where the tensors are of those that lack only metrics, and remarks."""

    rows: Array
    stored: Column
    damaged: list[Stored]
    notes: list[str]


def find_lacking(plan: Plan) -> Lacking:
    """Compare a plan with its folder, looking only at the sizes of files."""
    settings, ids, holdings = plan.settings, plan.runs.ids, Holdings(plan.folder, plan.runs.ids)
    source, tensors = holdings.locate(ids)[0], holdings.locate(ids, tensors=True)[0]
    is_whole = (source >= 0) & ~holdings.flags("cause", source)
    done = (tensors >= 0 if settings.keeps_tensors else is_whole) & (not settings.force)
    measured = np.ones(len(ids), bool)
    for readings in read_metrics(
        plan.folder, {m.label: m.digest for m in settings.metrics}, ids
    ).values():
        measured &= readings.known
    from_store, first = done & ~measured & (tensors >= 0), plan.distinct
    paths = Column.of(str(each.path) for each in holdings.stores).spread(
        np.where(from_store, tensors, -1)
    )
    rows = first[~(done & measured)[first]]
    versions = [each.attributes.get("figures_version") for each in holdings.stores]
    is_older = np.array([*(version != FIGURES_VERSION for version in versions), False])[source]
    misread = np.zeros(len(ids), bool)
    for row in first[(done & is_older)[first]] if plan.runs.inputs else ():
        misread[row] = is_misread(plan, row, holdings.stores[source[row]])
    counts = {
        "warning: an earlier release read the files of {} otherwise than this one does; "
        "--force solves them anew": misread,
        "{} need only metrics, which come from the stored tensors": from_store,
        "{} kept only figures, and are solved again": is_whole & (tensors < 0) & ~(done & measured),
        "warning: reusing {} of an earlier release, whose mean and total travel time and delay "
        "were too high; due-sweep corrects them as it reads the stores": done & is_older,
    }
    notes = [text.format(runs(n)) for text, mask in counts.items() if (n := int(mask[first].sum()))]
    damaged = [s for s in holdings.stores if s.cause and (not s.is_pack or _is_ours(s))]
    return Lacking(rows[np.argsort(paths.codes[rows], kind="stable")], paths, damaged, notes)


def _is_ours(pack: Stored) -> bool:
    return bool(len(pack.ids)) or (pack.path / "figures").is_dir()
