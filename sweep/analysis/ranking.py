"""Scenarios against their baselines, from the worst to the best."""

from dataclasses import dataclass

import numpy as np

from sweep.analysis.criterion import Criterion, criterion_of, of_all_traffic
from sweep.analysis.selection import Selection
from sweep.config.columns import Array, groups
from sweep.config.keys import CHANGES, CLOSURE, TIMING
from sweep.storage.outcome import Status

# A sweep of nothing but these keys, with one of the first kind, is about speed.
_OF_SPEED = ("solver", "steps_by", "repeat", "ds", "network.m")
_WITH_SPEED = ("demand.level", "horizon", "network", "network.path")

# Indicators in the order in which a planner asks for them.
ANSWER = ("arrival_time_50", "arrival_time_90", "last_arrival_time", "mean_travel_time")

# Scenarios that are level by the criterion are told apart by these, in this order.
_TIE_BREAKERS = ("last_arrival_time", "mean_travel_time", "background_mean_travel_time")

# Runs are certified to this relative gap at best, so a smaller difference is no change.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Ranking:
    """How each row of a selection differs from its baseline.

    Travel times leave out the stranded, so their differences are NaN where a scenario strands
    another number of vehicles than its baseline.

    Attributes
    ----------
    order
        The rows, from the worst to the best.
    baseline
        The row of each one's baseline, or -1.
    what_if
        The dimension on which the baselines are ``none``, if there is one.
    criterion, change
        What the order goes by, and the difference in that.
    cut_off
        The further vehicles that are stranded, background traffic included.
    mean_trip_change, harm
        The differences in the mean trip, and in the total travel time of all traffic.
    """

    order: Array
    baseline: Array
    what_if: str | None
    criterion: Criterion
    change: Array
    cut_off: Array
    mean_trip_change: Array
    harm: Array

    @classmethod
    def of(cls, selection: Selection) -> "Ranking":
        """Rank those that cut people off first, then by the criterion, and the unsolved last."""
        figures = selection.catalog.figures
        done = selection.catalog.has(Status.CONVERGED)
        what_if, baseline = _baselines(selection, done)
        criterion = criterion_of(selection, np.unique(baseline[baseline >= 0]))

        def over_baseline(values: Array) -> Array:
            of_runs = np.where(done, values, np.nan)
            of_baselines = np.append(of_runs, np.nan)[baseline]
            # Two arrival times that never come are level too, and must not be subtracted.
            is_level = np.isclose(of_runs, of_baselines, rtol=_ROUNDING, atol=0)
            return np.subtract(of_runs, of_baselines, out=np.zeros(len(done)), where=~is_level)

        cut_off = over_baseline(of_all_traffic(figures, "stranded_vehicles"))
        # Without a what-if the baseline strands the fewest, so only more stranding matters.
        is_comparable = ~(cut_off > 0)
        if what_if:
            is_comparable = cut_off == 0

        def if_comparable(values: Array) -> Array:
            return np.where(is_comparable, over_baseline(values), np.nan)

        if criterion.counts_everyone:
            change = over_baseline(criterion.values)
        else:
            change = if_comparable(criterion.values)
        loss = -change if criterion.more_is_better else change
        losses = [cut_off, loss, *(if_comparable(figures[name]) for name in _TIE_BREAKERS)]
        natural = selection.axes.order()
        # lexsort sorts by its last key first, and keeps the natural order among equals.
        keys = [-np.nan_to_num(each, nan=-np.inf)[natural] for each in reversed(losses)]
        return cls(
            order=natural[np.lexsort((*keys, ~done[natural]))],
            baseline=baseline,
            what_if=what_if,
            criterion=criterion,
            change=change,
            cut_off=cut_off,
            mean_trip_change=if_comparable(figures["mean_travel_time"]),
            harm=if_comparable(of_all_traffic(figures, "total_travel_time")),
        )

    @property
    def loss(self) -> Array:
        """The change, with the sign that makes a worse scenario positive."""
        return -self.change if self.criterion.more_is_better else self.change

    def in_words(self) -> str:
        """Say what the order goes by."""
        words = f"Ranked from worst to best by the change in {self.criterion.words}"
        if self.criterion.more_is_better:
            words += ", of which more is better"
        if (self.cut_off > 0).any():
            words += ", after the scenarios that strand more vehicles than their baseline"
        return words


def is_about_speed(selection: Selection) -> bool:
    """Whether a sweep is over sizes and solvers, and not over scenarios."""
    if selection.catalog.report.get("rank_by"):
        return False
    keys = [key for name, key in selection.axes.keys.items() if name in selection.dims]
    timed = [key for key in keys if key in _OF_SPEED or key.startswith("solver.")]
    return bool(timed) and all(key in timed or key in _WITH_SPEED for key in keys)


def ranking_of(selection: Selection) -> Ranking | None:
    """The ranking of a sweep over scenarios; None for one run, plain samples or speed."""
    if not selection.dims or is_about_speed(selection):
        return None
    is_scan = CLOSURE in selection.axes.keys.values()
    if selection.axes.sampled and not is_scan and not selection.catalog.report.get("rank_by"):
        return None
    return Ranking.of(selection)


def _baselines(selection: Selection, done: Array) -> tuple[str | None, Array]:
    """The what-if dimension, if there is one, and the row of each run's baseline.

    That is the same run without its closure or its changes; failing that, one run for all.
    """
    axes = selection.axes
    size = len(done)
    dimension_of = {key: name for name, key in axes.keys.items()}
    # Each kind of what-if, with the keys that describe it and that its baseline does not have.
    what_ifs = {CLOSURE: ("scan.",), CHANGES: (CHANGES, *TIMING)}
    for what_if_key, its_keys in what_ifs.items():
        name = dimension_of.get(what_if_key)
        if name and "none" in axes.values[name]:
            others = [dim for dim, key in axes.keys.items() if not key.startswith(its_keys)]
            held = [axes.labels[dim].codes for dim in others]
            first, group = groups(held, size)
            rows = np.flatnonzero(axes.labels[name].where(lambda label: label == "none"))
            baseline_of_group = np.full(len(first), -1)
            baseline_of_group[group[rows]] = rows
            return name, baseline_of_group[group]
    # The first run with traffic, among those that strand the fewest: any other would seem quick.
    figures = selection.catalog.figures
    order = axes.order()
    candidates = order[(done & (figures["vehicles"] > 0))[order]]
    if not len(candidates):
        return None, np.full(size, -1)
    stranded = of_all_traffic(figures, "stranded_vehicles")[candidates]
    return None, np.full(size, candidates[np.argmin(stranded)])
