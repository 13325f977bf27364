"""What a folder lacks of a plan."""

from typing import NamedTuple

import numpy as np

from sweep.compat.arrival_shares import COUNTS_EVERYONE, has_unknown_shares
from sweep.compat.misread import check_earlier_readings
from sweep.compat.rereadings import Rereadings
from sweep.config.columns import Array, Column
from sweep.console import runs
from sweep.errors import DamagedError
from sweep.launch.doubts import doubtful_reuse
from sweep.planning.plan import Plan
from sweep.storage.metrics import read_metrics
from sweep.storage.store_index import Stored, StoreIndex

# A damaged pack that cannot list its runs is known to be ours if it still has one of these arrays.
_ARRAYS_OF_A_PACK = ("figures", "description", "free_flow_time", "step_gap")


class Lacking(NamedTuple):
    """What a launch has to do.

    Attributes
    ----------
    rows
        The plan's rows to work on.
    stored
        For the runs that lack only metrics, the path of their tensors.
    damaged, misread
        The stores that must be moved out of the way first.
    rereadings
        What was newly found about runs of earlier releases, to be recorded.
    notes
        What to tell the user.
    """

    rows: Array
    stored: Column
    damaged: list[Stored]
    misread: list[Stored]
    rereadings: Rereadings
    notes: list[str]


def find_lacking(plan: Plan) -> Lacking:
    """Compare a plan with its folder. Nothing is written."""
    settings = plan.settings
    ids = plan.runs.ids
    store_index = StoreIndex(plan.folder, ids)
    verdicts = check_earlier_readings(plan, store_index)
    store_index.disown(verdicts.rereadings.misread)

    source, position = store_index.locate(ids)
    tensors = store_index.locate(ids, tensors=True)[0]
    is_whole = (source >= 0) & ~store_index.flags("cause", source)
    lacks_shares = _lack_shares(store_index, source, position)
    is_solved = tensors >= 0 if settings.keeps_tensors else is_whole
    is_solved = is_solved & ~lacks_shares & (not settings.force)
    is_measured = np.ones(len(ids), bool)
    digests = {metric.label: metric.digest for metric in settings.metrics}
    for readings in read_metrics(plan.folder, digests, ids, store_index.misread_ids).values():
        is_measured &= readings.known
    is_done = is_solved & is_measured
    needs_only_metrics = is_solved & ~is_measured & (tensors >= 0)

    is_first_release = ["figures_version" not in each.attributes for each in store_index.stores]
    reasons = {
        "warning: an earlier release misread the files of {}, which will be solved again": (
            np.isin(ids, store_index.misread_ids) & ~is_whole
        ),
        "an earlier release left the stranded vehicles out of the arrival times of {}, which "
        "will be solved again": lacks_shares,
        "{} need only metrics, which come from the stored tensors": needs_only_metrics,
        "{} kept only figures, and are solved again": (
            is_whole & (tensors < 0) & ~is_done & ~lacks_shares
        ),
        "warning: reusing {} of an earlier release, whose mean and total travel time and delay "
        "were too high; due-sweep corrects them as it reads the stores": (
            is_solved & np.array([*is_first_release, False])[source]
        ),
    }
    counts = {text: int(applies[plan.distinct].sum()) for text, applies in reasons.items()}
    notes = [text.format(runs(count)) for text, count in counts.items() if count]
    if verdicts.unchecked:
        notes.append(
            f"warning: reusing {runs(verdicts.unchecked)} of an earlier release that could not be "
            "compared with today's reading of their files; see Upgrading in the manual, or solve "
            "them anew with --force"
        )
    notes += doubtful_reuse(plan, is_solved, store_index.misread_ids)

    paths = Column.of(str(each.path) for each in store_index.stores)
    stored = paths.spread(np.where(needs_only_metrics, tensors, -1))
    rows = plan.distinct[~is_done[plan.distinct]]
    return Lacking(
        # Runs whose tensors are in one pack go together, so that it is read once.
        rows=rows[np.argsort(stored.codes[rows], kind="stable")],
        stored=stored,
        damaged=[each for each in store_index.stores if each.cause and _is_ours(each)],
        misread=store_index.misread_stores(),
        rereadings=verdicts.rereadings,
        notes=notes,
    )


def _lack_shares(store_index: StoreIndex, source: Array, position: Array) -> Array:
    """For each run, whether it has arrival times that cannot be corrected without solving it."""
    lacks = np.zeros(len(source), bool)
    for index, stored in enumerate(store_index.stores):
        if stored.cause or stored.has_tensors:
            continue
        if stored.attributes["figures_version"] < COUNTS_EVERYONE:
            rows = np.flatnonzero(source == index)
            try:
                lacks[rows] = has_unknown_shares(stored.figures())[position[rows]]
            except DamagedError:
                lacks[rows] = True
    return lacks


def _is_ours(damaged: Stored) -> bool:
    if len(damaged.ids):
        return True
    return any((damaged.path / name).is_dir() for name in _ARRAYS_OF_A_PACK)
