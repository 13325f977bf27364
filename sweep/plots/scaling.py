"""Plots of CPU time against the size of the problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.analysis.selection import select_runs
from sweep.analysis.table import RunTable
from sweep.analysis.timing import Curve, curves
from sweep.config.keys import show
from sweep.errors import SweepError
from sweep.plots.style import DASHES, axes_or_new, literal, log_axis, series_colour, series_marker
from sweep.storage.folder import PathLike

_X_LABELS = {"links": "links", "1/ds": "1/ds (steps per min)"}

# In the legend, colours stand for solvers. So the entries for anything else are grey.
_GREY = "0.3"


class _Case(NamedTuple):
    """What tells apart the curves of one solver. Each case has its own marker and dashes."""

    level: Any  # the demand level, or None if all curves of the panel share one
    fixed_size: float  # ds on a plot against links, and links on a plot against 1/ds


def plot_scaling(
    out: PathLike, /, against: str = "links", *, ax: Axes | None = None, **selection: Any
) -> Axes:
    """Draw CPU time against size, by solver and demand level (the paper's Figures 6 to 8).

    Points are medians, and bars span repeats and other keys. A timeout is an arrow from the time
    at which the run was stopped.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    against : {"links", "1/ds"}, optional
        The measure of size on the x axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    **selection
        As for `sweep.open_cube`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if against not in _X_LABELS:
        raise SweepError(f"against must be 'links' or '1/ds', not {against!r}")
    table = RunTable.of(select_runs(out, selection))
    all_curves = curves(table, against)
    if not all_curves:
        raise SweepError(f"the timed runs do not differ in {against}")
    ax = axes_or_new(ax)
    draw_curves(ax, all_curves, all_curves, against, table.variants)
    ax.legend(handles=legend_entries(all_curves, all_curves, against, table.variants))
    return ax


def draw_curves(
    ax: Axes,
    panel_curves: Sequence[Curve],
    figure_curves: Sequence[Curve],
    against: str,
    solvers: list[str],
) -> None:
    """Draw one panel's curves, each in the colour of its solver.

    `figure_curves` are those of all the figure's panels. The panels share a legend, so a line
    style must mean the same in each.
    """
    cases = list(_case_labels(panel_curves, figure_curves, against))
    for curve in panel_curves:
        colour = series_colour(solvers.index(curve.variant))
        style = _line_style(cases.index(_case_of(curve, panel_curves)))
        median = curve.points["median"]
        spread = np.array([median - curve.points["min"], curve.points["max"] - median])
        error_bars = spread if spread.any() else None
        ax.errorbar(median.index, median, yerr=error_bars, capsize=2, color=colour, **style)
        if len(curve.bounds):
            # An arrow points up from the time of the stop to twice that time.
            stopped_at = curve.bounds.to_numpy()
            ax.errorbar(
                curve.bounds.index,
                stopped_at,
                yerr=stopped_at,
                lolims=True,
                linestyle="none",
                marker="_",
                color=colour,
            )
    log_axis(ax, "x")
    log_axis(ax, "y")
    ax.set(xlabel=_X_LABELS[against], ylabel="CPU time (s)")


def legend_entries(
    panel_curves: Sequence[Curve], figure_curves: Sequence[Curve], against: str, solvers: list[str]
) -> list[Line2D]:
    """Make a legend entry for each solver, for each line style, and for timeouts."""
    entries = []
    drawn_solvers = {curve.variant for curve in figure_curves}
    for index, solver in enumerate(solvers):
        if solver in drawn_solvers:
            entries.append(Line2D([], [], color=series_colour(index), lw=3, label=literal(solver)))

    case_labels = _case_labels(panel_curves, figure_curves, against)
    if len(case_labels) > 1:
        for index, label in enumerate(case_labels.values()):
            entries.append(Line2D([], [], color=_GREY, label=label, **_line_style(index)))

    if any(len(curve.bounds) for curve in figure_curves):
        arrow = Line2D([], [], color=_GREY, linestyle="none", marker=r"$\uparrow$", markersize=9)
        arrow.set_label("timed out: at least this")
        entries.append(arrow)
    return entries


def _case_of(curve: Curve, panel_curves: Sequence[Curve]) -> _Case:
    if all(other.level == curve.level for other in panel_curves):
        return _Case(level=None, fixed_size=curve.other)
    return _Case(level=curve.level, fixed_size=curve.other)


def _case_labels(
    panel_curves: Sequence[Curve], figure_curves: Sequence[Curve], against: str
) -> dict[_Case, str]:
    """Label each case by what varies, in the order in which cases get their line styles."""
    levels = dict.fromkeys(_case_of(curve, panel_curves).level for curve in panel_curves)
    fixed_sizes = sorted({curve.other for curve in figure_curves})
    labels = {}
    for level in levels:
        for fixed_size in fixed_sizes:
            words = []
            if level is not None:
                words.append(f"level {show(level)}")
            if len(fixed_sizes) > 1:
                words.append(_fixed_size_label(fixed_size, against))
            labels[_Case(level, fixed_size)] = ", ".join(words)
    return labels


def _fixed_size_label(fixed_size: float, against: str) -> str:
    if against == "links":
        return f"ds = {fixed_size:g} min"
    return f"{fixed_size:,.0f} links"


def _line_style(index: int) -> dict[str, Any]:
    return {"marker": series_marker(index), "linestyle": DASHES[index % len(DASHES)]}
