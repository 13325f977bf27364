"""A map of queues."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm

import sweep.analysis.accessor  # noqa: F401  (gives runs their `due` attribute)
from due_core.model.places import in_degrees
from sweep.analysis.geometry import link_lines
from sweep.errors import SweepError
from sweep.plots.style import axes_or_new, literal

# Lightness falls steadily with the queue, and the palest colour still shows against grey roads.
_SHADES = ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.95, 128)))
_MOST_VECTOR_LINKS = 5000  # more would make a PDF slow to open


def plot_queues(
    run: xr.Dataset,
    clock: float,
    *,
    longest: float | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map the queues at one clock time. Origins are stars, exits squares and closures crosses.

    Parameters
    ----------
    run : xarray.Dataset
        Its network must have coordinates.
    clock : float
        Minutes since the first departure step.
    longest : float, optional
        The queue at the top of the colour scale, to share one scale among maps.
    colorbar : bool, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if "node_x" not in run.coords:
        raise SweepError("the run's network has no coordinates; set network.nodes_path")
    ax, traffic = axes_or_new(ax), run.due.traffic
    points = np.column_stack((run["node_x"], run["node_y"]))
    segments = link_lines(run)
    queue = run.due.curves(clock=[clock])["queue"].to_numpy()[0]
    longest = longest or float(queue.max()) or 1.0
    scale = LogNorm(min(1.0, longest / 10), longest, clip=True)
    shown = np.flatnonzero(queue >= scale.vmin)
    shown = shown[np.argsort(queue[shown])]  # the longest are drawn last, on top
    width = float(np.clip(25 / np.sqrt(len(segments)), 0.12, 1.5))
    raster = len(segments) > _MOST_VECTOR_LINKS
    ax.add_collection(LineCollection(segments, colors="0.8", lw=width, rasterized=raster))
    queues = LineCollection(
        [segments[k] for k in shown], array=queue[shown], cmap=_SHADES, norm=scale
    )
    queues.set(linewidth=2.2 * width + 0.35, rasterized=raster, capstyle="round")
    ax.add_collection(queues)
    if "link_name" in run:  # a town's links may be too short to see
        x, y = points[traffic.head[shown]].T
        ax.scatter(x, y, 22, queue[shown], cmap=_SHADES, norm=scale, lw=0, zorder=3)
    size = 11 if len(traffic.event_origins) <= 10 else 4
    ax.plot(
        *points[traffic.event_origins].T,
        "*",
        color="#0072B2",
        mec="white",
        mew=0.4,
        markersize=size,
    )
    ax.plot(*points[traffic.way_back.exits].T, "s", color="#009E73", ms=4)
    upset = [
        e
        for e in traffic.services
        if any(a <= clock < b for a, b, _ in traffic.incident_periods(e))
    ]
    upset += [e for e in np.flatnonzero(traffic.capacity == 0) if e not in traffic.services]
    if upset:
        ax.plot(*np.array([segments[e][-2:].mean(axis=0) for e in upset]).T, "x", color="k", ms=6)
    if in_degrees(points, run.attrs.get("crs")):  # undo the stretch of longitude
        ax.set_aspect(1 / np.cos(np.radians(np.nanmean(points[:, 1]))))
    else:
        ax.set_aspect(1)
    if credit := run.attrs.get("credit"):
        ax.text(1, 0, literal(credit), transform=ax.transAxes, ha="right", va="top", size=6)
    ax.autoscale_view()
    ax.set_axis_off()
    ax.set_title(f"minute {clock:g}")
    if colorbar:
        ax.figure.colorbar(queues, ax=ax, label="queue (veh)", shrink=0.8)
    return ax
