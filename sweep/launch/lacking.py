"""Finding which runs of a plan its folder still lacks."""

from typing import NamedTuple

import numpy as np

from due_core.notes import Caution
from sweep.compat.misread import check_earlier_readings
from sweep.compat.rereadings import Rereadings
from sweep.compat.reuse import are_of_release_0_1, lack_arrival_shares
from sweep.config.columns import Array, Column
from sweep.console import runs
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

    # For each run, the index of its store and of the store with its tensors; -1 if there is none.
    source, position = store_index.locate(ids)
    tensor_source, _ = store_index.locate(ids, tensors=True)

    # Each of these has a flag for each run.
    is_whole = (source >= 0) & ~store_index.flags("cause", source)
    has_tensors = tensor_source >= 0
    lacks_shares = lack_arrival_shares(store_index, source, position)
    if settings.force:
        is_solved = np.zeros(len(ids), bool)
    elif settings.keeps_tensors:
        is_solved = has_tensors & ~lacks_shares
    else:
        is_solved = is_whole & ~lacks_shares
    is_measured = _have_all_metrics(plan, store_index)
    is_done = is_solved & is_measured
    needs_only_metrics = is_solved & ~is_measured & has_tensors

    def count(flags: Array) -> int:
        """The number of flagged runs. A run that several rows name counts once."""
        return int(flags[plan.distinct].sum())

    notes: list[str] = []
    misread = count(np.isin(ids, store_index.misread_ids) & ~is_whole)
    if misread:
        notes.append(
            Caution(
                f"an earlier release misread the files of {runs(misread)}, which will be solved "
                "again"
            )
        )
    without_shares = count(lacks_shares)
    if without_shares:
        notes.append(
            "an earlier release left the stranded vehicles out of the arrival times of "
            f"{runs(without_shares)}, which will be solved again"
        )
    to_measure = count(needs_only_metrics)
    if to_measure:
        notes.append(f"{runs(to_measure)} need only metrics, which come from the stored tensors")
    without_tensors = count(is_whole & ~has_tensors & ~is_done & ~lacks_shares)
    if without_tensors:
        notes.append(f"{runs(without_tensors)} kept only figures, and are solved again")
    to_correct = count(is_solved & are_of_release_0_1(store_index, source))
    if to_correct:
        notes.append(
            Caution(
                f"reusing {runs(to_correct)} of an earlier release, whose mean and total travel "
                "time and delay were too high; due-sweep corrects them as it reads the stores"
            )
        )
    if verdicts.unchecked:
        notes.append(
            Caution(
                f"reusing {runs(verdicts.unchecked)} of an earlier release that could not be "
                "compared with today's reading of their files; see Upgrading in the manual, or "
                "solve them anew with --force"
            )
        )
    notes += doubtful_reuse(plan, is_solved, store_index.misread_ids)

    paths = Column.of(str(store.path) for store in store_index.stores)
    stored = paths.spread(np.where(needs_only_metrics, tensor_source, -1))
    rows = plan.distinct[~is_done[plan.distinct]]
    return Lacking(
        # Runs whose tensors are in one pack go together, so that it is read once.
        rows=rows[np.argsort(stored.codes[rows], kind="stable")],
        stored=stored,
        damaged=[store for store in store_index.stores if store.cause and _is_ours(store)],
        misread=store_index.misread_stores(),
        rereadings=verdicts.rereadings,
        notes=notes,
    )


def _have_all_metrics(plan: Plan, store_index: StoreIndex) -> Array:
    """For each run, whether the folder has its values of all the plan's metrics."""
    ids = plan.runs.ids
    digests = {metric.label: metric.digest for metric in plan.settings.metrics}
    is_measured = np.ones(len(ids), bool)
    for readings in read_metrics(plan.folder, digests, ids, store_index.misread_ids).values():
        is_measured &= readings.known
    return is_measured


def _is_ours(damaged: Stored) -> bool:
    """Whether due-sweep wrote a damaged store. Anything else in the folder is left alone."""
    if len(damaged.ids):
        return True
    return any((damaged.path / name).is_dir() for name in _ARRAYS_OF_A_PACK)
