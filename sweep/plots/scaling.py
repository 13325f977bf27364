"""CPU time against size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.analysis.selection import select_runs
from sweep.analysis.table import RunTable
from sweep.analysis.timing import Curve, curves
from sweep.config.keys import show
from sweep.errors import SweepError
from sweep.plots.style import COLOURS, DASHES, MARKERS, axes_or_new, literal, log_axis
from sweep.storage.folder import PathLike

_X_LABELS = {"links": "links", "1/ds": "1/ds (steps per min)"}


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
    ax : matplotlib.axes.Axes, optional
    **selection
        As for `sweep.open_cube`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if against not in _X_LABELS:
        raise SweepError(f"against must be 'links' or '1/ds', not {against!r}")
    table = RunTable.of(select_runs(out, selection))
    if not (found := curves(table, against)):
        raise SweepError(f"the timed runs do not differ in {against}")
    ax = draw_curves(axes_or_new(ax), found, against, table.variants)
    ax.legend(handles=legend_entries(found, against, table.variants))
    return ax


def draw_curves(
    ax: Axes, found: Sequence[Curve], against: str, variants: list[str], among: Sequence[Curve] = ()
) -> Axes:
    """Draw curves in the colour of their solver, styled apart from all those they are `among`."""
    kinds = _kinds(found, among or found, against)
    for curve in found:
        colour = COLOURS[variants.index(curve.variant) % len(COLOURS)]
        style: dict[str, Any] = _style(list(kinds).index(_kind(curve, found))) | {"color": colour}
        median, low, high = (curve.points[name] for name in ("median", "min", "max"))
        spread = np.array([median - low, high - median])
        ax.errorbar(median.index, median, spread if spread.any() else None, capsize=2, **style)
        if len(curve.bounds):
            x, y = curve.bounds.index, curve.bounds.to_numpy()
            ax.errorbar(x, y, y, lolims=True, ls="none", marker="_", color=colour)
    log_axis(ax, "x")
    log_axis(ax, "y")
    ax.set(xlabel=_X_LABELS[against], ylabel="CPU time (s)")
    return ax


def legend_entries(
    found: Sequence[Curve], against: str, variants: list[str], among: Sequence[Curve] = ()
) -> list[Line2D]:
    """One entry per solver, per line style, and for timeouts."""
    among = among or found
    drawn, kinds = {curve.variant for curve in among}, _kinds(found, among, against)
    entries = [
        Line2D([], [], color=COLOURS[k % len(COLOURS)], lw=3, label=literal(variant))
        for k, variant in enumerate(variants)
        if variant in drawn
    ]
    for k, label in enumerate(kinds.values()) if len(kinds) > 1 else ():
        entries.append(Line2D([], [], color="0.3", label=label, **_style(k)))
    if any(len(curve.bounds) for curve in among):
        entries.append(Line2D([], [], color="0.3", ls="none", marker=r"$\uparrow$", ms=9))
        entries[-1].set_label("timed out: at least this")
    return entries


def _kind(curve: Curve, found: Sequence[Curve]) -> tuple[Any, float]:
    """What tells a curve from others of its solver. The level does not if all share one."""
    return (curve.level if any(c.level != curve.level for c in found) else None), curve.other


def _kinds(found: Sequence[Curve], among: Sequence[Curve], against: str) -> dict[Any, str]:
    levels = dict.fromkeys(_kind(curve, found)[0] for curve in found)
    others = sorted({curve.other for curve in among})
    names = {}
    for level in levels:
        for other in others:
            size = f"ds = {other:g} min" if against == "links" else f"{other:,.0f} links"
            parts = [f"level {show(level)}"] * (level is not None) + [size] * (len(others) > 1)
            names[level, other] = ", ".join(parts)
    return names


def _style(index: int) -> dict[str, Any]:
    return {"marker": MARKERS[index % len(MARKERS)], "linestyle": DASHES[index % len(DASHES)]}
