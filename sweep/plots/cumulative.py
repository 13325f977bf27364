"""Cumulative curves of one run: at a link's bottleneck, and of whole trips."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import sweep.analysis.accessor  # noqa: F401  (gives runs their `due` attribute)
from sweep.analysis.groups import Origins
from sweep.analysis.traffic import Array, Traffic
from sweep.plots.style import (
    BLUE,
    PLAIN_NUMBERS,
    VERMILION,
    Period,
    axes_or_new,
    literal,
    origins_in_words,
    shade,
    wrapped,
)

_POINTS = 600  # enough that the corners of a curve look sharp
_CURVE_STYLES: dict[str, Any] = {
    "arrivals": {"color": BLUE},
    "departures": {"color": VERMILION, "linestyle": "--"},
}

# A count this close to its final value, as a share of it, is complete but for rounding.
_COMPLETE = 1e-9


def plot_cumulative(
    run: xr.Dataset, from_node: int | str, to_node: int | str, *, ax: Axes | None = None
) -> Axes:
    """Draw cumulative arrivals and departures at a link's bottleneck (the paper's Figures 2, 9).

    Its incidents are shaded.

    Parameters
    ----------
    run : xarray.Dataset
        One whole run, as `sweep.open_run` returns it.
    from_node, to_node : int or str
        The link's ends. Parallel links are added up.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    traffic = run.due.traffic
    counts = run.due.curves([(from_node, to_node)], _clock_times(traffic)).sum("link")
    links = traffic.links_between(from_node, to_node)
    ax = axes_or_new(ax)
    _draw_curves(
        ax,
        upper=counts["arrivals"],
        lower=counts["departures"],
        gap_label="queue",
        incidents=_incidents_on(traffic, links),
    )

    if traffic.names.has_streets:
        ax.set_title(wrapped(traffic.names.roads[links[0]]))
    else:
        ax.set_title(f"Link {literal(from_node, 20)} → {literal(to_node, 20)}")
    return ax


def plot_trips(
    run: xr.Dataset, *, of: str = "all", origins: Origins | None = None, ax: Axes | None = None
) -> Axes:
    """Draw how many vehicles have left their origin, and how many have arrived.

    Parameters
    ----------
    run : xarray.Dataset
        One whole run, as `sweep.open_run` returns it.
    of : {"all", "event", "background"}, optional
        Which vehicles to count.
    origins : int, str, sequence or mapping, optional
        Count only those from some origins, as in ``run.due.summary``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    traffic = run.due.traffic
    counts = run.due.trips(_clock_times(traffic), of, origins=origins).sum("node")
    ax = axes_or_new(ax)
    _draw_curves(
        ax,
        upper=counts["departures"],
        lower=counts["arrivals"],
        gap_label="on the way",
        incidents=_incidents_on(traffic, traffic.services),
    )
    if origins is not None:
        ax.set_title(wrapped(f"Trips from {origins_in_words(origins, traffic)}"))
    elif of == "all" or traffic.q_background is None:
        ax.set_title("All trips")
    else:
        ax.set_title(f"Trips of the {of}")
    return ax


def _clock_times(traffic: Traffic) -> Array:
    """Return times from 0 until just after the last arrival, or one step if nobody travels."""
    end = traffic.end or traffic.ds
    return np.linspace(0, 1.03 * end, _POINTS)


def _incidents_on(traffic: Traffic, links: Iterable[int]) -> list[Period]:
    periods = []
    for link in links:
        for start, end, _ in traffic.incident_periods(link):
            periods.append(Period(start, end))
    return periods


def _draw_curves(
    ax: Axes, upper: xr.DataArray, lower: xr.DataArray, gap_label: str, incidents: list[Period]
) -> None:
    """Draw two cumulative counts, and fill the gap between them."""
    clock = upper["clock"].to_numpy()
    for curve in (upper, lower):
        ax.plot(clock, curve, label=curve.name, **_CURVE_STYLES[str(curve.name)])
    ax.fill_between(clock, lower, upper, color="0.88", linewidth=0, label=gap_label)

    # A link may fall idle long before the run ends. The axis stops soon after its last vehicle.
    count = lower.to_numpy()
    is_complete = count >= (1 - _COMPLETE) * count[-1]
    last_vehicle = clock[np.argmax(is_complete)]
    end = clock[-1]
    if last_vehicle > 0:
        end = min(1.15 * last_vehicle, end)
    ax.set(xlabel="clock time (min)", ylabel="cumulative vehicles (veh)", xlim=(0, end))
    ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
    shade(ax, incidents, "incident")
    ax.legend(loc="best")
