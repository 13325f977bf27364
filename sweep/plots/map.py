"""A map of the queues at one clock time."""

import contextlib

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import PathPatch
from matplotlib.path import Path

import sweep.analysis.accessor  # noqa: F401  (gives runs their `due` attribute)
from due_core.model.places import in_degrees
from sweep.analysis.clock import queues
from sweep.analysis.geometry import link_lines, outline_of
from sweep.analysis.traffic import Array, Traffic
from sweep.errors import SweepError
from sweep.plots.style import BLUE, GREEN, axes_or_new, literal

# Lightness falls steadily with the queue, and the palest colour still shows against grey roads.
_QUEUE_COLOURS = ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.95, 128)))
_MAX_VECTOR_LINKS = 5000  # more would make a PDF slow to open
_MAX_LARGE_STARS = 10  # more would hide the roads
_MAX_CROSSES = 30  # more disrupted links than this are drawn dark instead
_HAZARD_COLOUR = "#d7191c"
_MAX_STARS = 100  # more origins than this are dots


def plot_queues(
    run: xr.Dataset,
    clock: float,
    *,
    longest: float | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map the queues at one clock time. Origins are stars, exits squares and closures crosses.

    Over a hundred origins are dots. An exit that is full is hollow. A hazard is shaded red.

    Parameters
    ----------
    run : xarray.Dataset
        Its network must have coordinates.
    clock : float
        A clock time in minutes.
    longest : float, optional
        The queue at the top of the colour scale, to share one scale among maps.
    colorbar : bool, optional
        Whether to draw the colour scale beside the map.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if "node_x" not in run.coords:
        raise SweepError("the run's network has no coordinates; set network.nodes_path")
    ax = axes_or_new(ax)
    traffic = run.due.traffic
    node_xy = np.column_stack((run["node_x"], run["node_y"]))
    lines = link_lines(run)
    queue = queues(traffic, np.arange(len(lines)), np.array([float(clock)]))[0]

    if not longest:
        longest = float(queue.max()) or 1.0
    # The scale is logarithmic, since an origin's own queue can dwarf all others.
    shortest = min(1.0, longest / 10)
    scale = LogNorm(shortest, longest, clip=True)
    queued = np.flatnonzero(queue >= shortest)
    queued = queued[np.argsort(queue[queued])]  # the longest are drawn last, on top

    road_width = float(np.clip(25 / np.sqrt(len(lines)), 0.12, 1.5))
    rasterized = len(lines) > _MAX_VECTOR_LINKS
    ax.add_collection(LineCollection(lines, colors="0.8", lw=road_width, rasterized=rasterized))
    queue_lines = LineCollection(
        [lines[link] for link in queued],
        array=queue[queued],
        cmap=_QUEUE_COLOURS,
        norm=scale,
        linewidth=2.2 * road_width + 0.35,
        capstyle="round",
        rasterized=rasterized,
    )
    ax.add_collection(queue_lines)
    if "link_name" in run:
        # A town's links may be too short to see, so each bottleneck also gets a dot.
        is_dotted = np.ones(len(queued), bool)
    else:
        is_dotted = ~traffic.way_back.is_road[queued]  # the queue at an exit has no line
    dotted = queued[is_dotted]
    if len(dotted):
        x, y = node_xy[np.where(traffic.way_back.is_road, traffic.head, traffic.tail)[dotted]].T
        ax.scatter(x, y, s=22, c=queue[dotted], cmap=_QUEUE_COLOURS, norm=scale, lw=0, zorder=3)
    _mark_origins_and_exits(ax, traffic, node_xy, clock)
    max_crosses = 0 if "hazard_outline" in run else _MAX_CROSSES
    _mark_disruptions(ax, traffic, lines, clock, max_crosses)
    with contextlib.suppress(SweepError):  # without shapely, the closed roads still show
        _shade_hazard(ax, run, clock)

    if in_degrees(node_xy, run.attrs.get("crs")):
        # Away from the equator, a degree of longitude is shorter than one of latitude.
        latitude = np.nanmean(node_xy[:, 1])
        ax.set_aspect(1 / np.cos(np.radians(latitude)))
    else:
        ax.set_aspect(1)
    credit = run.attrs.get("credit")
    if credit:
        ax.text(1, 0, literal(credit), transform=ax.transAxes, ha="right", va="top", size=6)
    ax.autoscale_view()
    ax.set_axis_off()
    ax.set_title(f"minute {clock:g}")
    if colorbar:
        ax.figure.colorbar(queue_lines, ax=ax, label="queue (veh)", shrink=0.8)
    return ax


def _shade_hazard(ax: Axes, run: xr.Dataset, clock: float) -> None:
    if "hazard_outline" not in run:
        return
    is_active = ((run["hazard_start"] <= clock) & (clock < run["hazard_end"])).to_numpy()
    # A fire's perimeters lie on top of each other, and must not add up to hide the roads.
    alpha = min(0.2, 0.6 / max(is_active.sum(), 1))
    for wkt in run["hazard_outline"].to_numpy()[is_active].tolist():
        for rings in outline_of(wkt).polygons:
            path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            # Unlike add_patch, this does not widen the map to a hazard far beyond the roads.
            ax.add_artist(PathPatch(path, color=_HAZARD_COLOUR, alpha=alpha, lw=0, zorder=0))


def _mark_origins_and_exits(ax: Axes, traffic: Traffic, node_xy: Array, clock: float) -> None:
    origins = traffic.event_origins
    x, y = node_xy[origins].T
    if len(origins) > _MAX_STARS:
        ax.plot(x, y, "o", color=BLUE, markersize=1.3, markeredgewidth=0)
    else:
        size = 11 if len(origins) <= _MAX_LARGE_STARS else 4
        ax.plot(x, y, "*", color=BLUE, mec="white", markeredgewidth=0.4, markersize=size)
    x, y = node_xy[traffic.way_back.exits].T
    ax.plot(x, y, "s", color=GREEN, markersize=4)
    full = [link for link, time in traffic.full_from.items() if time <= clock]
    if full:
        x, y = node_xy[traffic.tail[full]].T
        ax.plot(x, y, "s", color="white", markeredgecolor=GREEN, markersize=5, zorder=4)


def _mark_disruptions(
    ax: Axes, traffic: Traffic, lines: list[Array], clock: float, max_crosses: int
) -> None:
    """Put a cross on each link that has an incident at this time, or is closed throughout."""
    disrupted = []
    for link in traffic.services:
        if any(start <= clock < end for start, end, _ in traffic.incident_periods(link)):
            disrupted.append(link)
    for link in np.flatnonzero(traffic.capacity == 0).tolist():
        if link not in traffic.services:
            disrupted.append(link)
    disrupted = [link for link in disrupted if link < len(lines)]  # strands lie on their roads
    if len(disrupted) > max_crosses:
        closed = [lines[link] for link in disrupted]
        ax.add_collection(LineCollection(closed, colors="0.25", lw=0.6, rasterized=True, zorder=1))
    elif disrupted:
        # The cross goes on the link's last segment, near its bottleneck.
        x, y = np.array([lines[link][-2:].mean(axis=0) for link in disrupted]).T
        ax.plot(x, y, "x", color="k", markersize=6)
