"""Scenarios against their baselines, from the worst to the best."""

from dataclasses import dataclass

import numpy as np

from sweep.analysis.selection import Selection
from sweep.config.columns import Array, groups
from sweep.config.keys import CHANGES, CLOSURE, TIMING
from sweep.storage.outcome import Status

# A sweep of nothing but these keys, with one of the first kind, is about speed.
_OF_SPEED = ("solver", "repeat", "ds", "network.m")
_WITH_SPEED = ("demand.level", "horizon", "network", "network.path")

# Figures in the order in which a planner asks for them.
ANSWER = ("arrival_time_50", "arrival_time_90", "last_arrival_time", "mean_travel_time")

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Ranking:
    """By row of a selection: its baseline's row, or -1, and how it differs from that.

    `cut_off` counts the further vehicles that are stranded. Where there are any, or fewer, the
    others' times say nothing, so `change` in the mean trip and `harm` in the total travel time
    of all traffic are NaN. `what_if` is the dimension on which the baselines are ``none``.
    """

    order: Array
    baseline: Array
    cut_off: Array
    change: Array
    harm: Array
    what_if: str | None

    @classmethod
    def of(cls, selection: Selection) -> "Ranking":
        """Rank those that cut people off first, then by time lost, and the unsolved last."""
        figures, done = selection.catalog.figures, selection.catalog.has(Status.CONVERGED)
        what_if, baseline = _baselines(selection, done)

        def over_baseline(values: Array) -> Array:
            known = np.append(np.where(done, values, np.nan), np.nan)
            difference = known[:-1] - known[baseline]
            return np.where(np.abs(difference) <= _ROUNDING * np.abs(values), 0.0, difference)

        def of_all(name: str) -> Array:
            return np.nan_to_num(figures[name]) + np.nan_to_num(figures[f"background_{name}"])

        cut_off = over_baseline(of_all("stranded_vehicles"))
        is_comparable = (cut_off == 0) if what_if else ~(cut_off > 0)
        change, harm = (
            np.where(is_comparable, over_baseline(values), np.nan)
            for values in (figures["mean_travel_time"], of_all("total_travel_time"))
        )
        is_scan = selection.axes.keys.get(str(what_if)) == CLOSURE
        lost = np.nan_to_num(harm if is_scan else change, nan=-np.inf)
        natural = selection.axes.order()
        order = natural[
            np.lexsort((-lost[natural], -np.nan_to_num(cut_off)[natural], ~done[natural]))
        ]
        return cls(order, baseline, cut_off, change, harm, what_if)


def is_about_speed(selection: Selection) -> bool:
    """Whether a sweep is over sizes and solvers, and not over scenarios."""
    keys = [key for name, key in selection.axes.keys.items() if name in selection.dims]
    timed = [key for key in keys if key in _OF_SPEED or key.startswith("solver.")]
    return bool(timed) and all(key in timed or key in _WITH_SPEED for key in keys)


def ranking_of(selection: Selection) -> Ranking | None:
    """The ranking of a sweep over scenarios; None for one run, plain samples or speed."""
    is_scan = CLOSURE in selection.axes.keys.values()
    if not selection.dims or is_about_speed(selection) or (selection.axes.sampled and not is_scan):
        return None
    return Ranking.of(selection)


def _baselines(selection: Selection, done: Array) -> tuple[str | None, Array]:
    """The same run without its closure or its changes; failing that, the first with traffic."""
    axes, size = selection.axes, len(done)
    for key, own in ((CLOSURE, ("scan.",)), (CHANGES, (CHANGES, *TIMING))):
        name = next((name for name, dotted in axes.keys.items() if dotted == key), None)
        if name and "none" in axes.values[name]:
            held = [axes.labels[n].codes for n, k in axes.keys.items() if not k.startswith(own)]
            first, group = groups(held, size)
            found, rows = (
                np.full(len(first), -1),
                np.flatnonzero(axes.labels[name].where(lambda label: label == "none")),
            )
            found[group[rows]] = rows
            return name, found[group]
    order = axes.order()
    first = order[(done & (selection.catalog.figures["vehicles"] > 0))[order]][:1]
    return None, np.full(size, first[0] if len(first) else -1)
