"""A map of queues."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm

import sweep.analysis.accessor  # noqa: F401  (gives runs their `due` attribute)
from sweep.analysis.clock import Array
from sweep.errors import SweepError
from sweep.plots.style import axes_or_new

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
    """Map the queues at one clock time. The origin is a star.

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
    segments = np.stack((points[traffic.tail], points[traffic.head]), axis=1)
    queue = run.due.curves(clock=[clock])["queue"].to_numpy()[0]
    longest = longest or float(queue.max()) or 1.0
    scale = LogNorm(min(1.0, longest / 10), longest, clip=True)
    shown = np.flatnonzero(queue >= scale.vmin)
    shown = shown[np.argsort(queue[shown])]  # the longest are drawn last, on top
    width = float(np.clip(25 / np.sqrt(len(segments)), 0.12, 1.5))
    raster = len(segments) > _MOST_VECTOR_LINKS
    ax.add_collection(LineCollection(list(segments), colors="0.8", lw=width, rasterized=raster))
    queues = LineCollection(list(segments[shown]), array=queue[shown], cmap=_SHADES, norm=scale)
    queues.set(linewidth=2.2 * width + 0.35, rasterized=raster, capstyle="round")
    ax.add_collection(queues)
    ax.plot(*points[traffic.origin], "*", color="#0072B2", mec="white", mew=0.6, markersize=11)
    ax.set_aspect(_aspect(points))
    ax.autoscale_view()
    ax.set_axis_off()
    ax.set_title(f"minute {clock:g}")
    if colorbar:
        ax.figure.colorbar(queues, ax=ax, label="queue (veh)", shrink=0.8)
    return ax


def _aspect(points: Array) -> float:
    """Undo the stretch of longitude and latitude, which a city spans little of, far from (0, 0)."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    centre = np.abs(low + high) / 2
    in_degrees = centre[0] <= 180 and centre[1] < 80 and 2 * (high - low).max() < min(centre[1], 10)
    return float(1 / np.cos(np.radians(centre[1]))) if in_degrees else 1.0
