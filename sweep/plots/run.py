"""Plots of one run against time."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import sweep.analysis.accessor  # noqa: F401  (gives runs their `due` attribute)
from sweep.errors import SweepError
from sweep.plots.style import COLOURS, PLAIN_NUMBERS, Windows, axes_or_new, literal, series, shade

_POINTS = 600  # enough that the corners of a curve look sharp
_CURVES: dict[str, Any] = {
    "arrivals": {"color": COLOURS[0]},
    "departures": {"color": COLOURS[1], "linestyle": "--"},
}


def plot_cumulative(
    run: xr.Dataset, from_node: int | str, to_node: int | str, *, ax: Axes | None = None
) -> Axes:
    """Draw cumulative arrivals and departures at a link's bottleneck (the paper's Figures 2, 9).

    Its incidents are shaded.

    Parameters
    ----------
    run : xarray.Dataset
    from_node, to_node : int or str
        Parallel links are added up.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    curves = run.due.curves([(from_node, to_node)], _clock(run)).sum("link")
    links = run.due.traffic.links_between(from_node, to_node)
    ax = _two_curves(ax, curves["arrivals"], curves["departures"], "queue", _windows(run, links))
    road = run["link_name"].to_numpy()[links[0]] if "link_name" in run else ""
    title = f"{literal(road, 40)}\n" if road else "Link "
    ax.set_title(f"{title}{literal(from_node, 20)} → {literal(to_node, 20)}")
    return ax


def plot_trips(run: xr.Dataset, *, of: str = "all", ax: Axes | None = None) -> Axes:
    """Draw how many vehicles have left the origin, and how many have arrived.

    Parameters
    ----------
    run : xarray.Dataset
    of : {"all", "event", "background"}, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    trips, windows = (
        run.due.trips(_clock(run), of).sum("node"),
        _windows(run, run.due.traffic.services),
    )
    ax = _two_curves(ax, trips["departures"], trips["arrivals"], "on the way", windows)
    ax.set_title("All trips" if "q_background" not in run or of == "all" else f"Trips of the {of}")
    return ax


def _clock(run: xr.Dataset) -> Any:
    return np.linspace(0, 1.03 * (run.due.traffic.end or run.attrs["ds"]), _POINTS)


def _windows(run: xr.Dataset, links: Iterable[int]) -> Windows:
    return [upset[:2] for link in links for upset in run.due.traffic.incident_periods(link)]


def _two_curves(
    ax: Axes | None, upper: xr.DataArray, lower: xr.DataArray, between: str, windows: Windows
) -> Axes:
    ax, clock = axes_or_new(ax), upper["clock"]
    for curve in (upper, lower):
        ax.plot(clock, curve, label=curve.name, **_CURVES[str(curve.name)])
    ax.fill_between(clock, lower, upper, color="0.88", linewidth=0, label=between)
    over = float(clock[int(np.argmax(lower.to_numpy() >= (1 - 1e-9) * float(lower[-1])))])
    end = min(1.15 * over or np.inf, float(clock[-1]))
    ax.set(xlabel="clock time (min)", ylabel="cumulative vehicles (veh)", xlim=(0, end))
    ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
    shade(ax, windows, "incident")
    ax.legend(loc="best")
    return ax


def plot_routes(
    run: xr.Dataset, destination: int | str | None = None, *, most: int = 5, ax: Axes | None = None
) -> Axes:
    """Draw route times, over bands that show when each route is in use (Figures 3, 4).

    Parameters
    ----------
    run : xarray.Dataset
    destination : int or str, optional
        By default any exit.
    most : int, optional
        How many of the busiest routes to draw.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax, routes = axes_or_new(ax), run.due.routes(destination, most)
    time, ds = routes["time"].to_numpy(), run.attrs["ds"]
    routes["travel_time"] = routes["travel_time"].where(np.isfinite(routes["travel_time"]))
    low, high = float(routes["travel_time"].min()), float(routes["travel_time"].max())
    span = (high - low) or max(high, 1.0) / 10
    names = _short_names(routes["route"].to_numpy().tolist())
    for k, name in enumerate(names):
        route, colour = routes.isel(route=k), series(k)["color"]
        # Routes in use take equally long, so each line is thinner than the one it may cover.
        width = 1.1 * (len(names) - k) ** 0.9
        ax.plot(time, route["travel_time"], color=colour, linewidth=width, label=name)
        edges = np.flatnonzero(np.diff(route["flow"].to_numpy() > 0, prepend=False, append=False))
        bands = [(ds * (first - 1), ds * (last - first)) for first, last in edges.reshape(-1, 2)]
        ax.broken_barh(bands, (low - span * (0.12 + 0.06 * k), 0.045 * span), color=colour, lw=0)
    ax.set(xlabel="departure time (min)", ylabel="route time (min)", xlim=(0, time[-1]))
    floor, ceiling = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low - 0.07 * span <= tick <= ceiling])
    ax.set_ylim(floor, ceiling)
    traffic = run.due.traffic
    is_exit = destination is None or traffic.node(destination) == traffic.way_back.outside
    ax.set_title(f"Routes to {'any exit' if is_exit else literal(destination, 30)}")
    shade(ax, _meeting(run, routes["route"].to_numpy()), "departures that reach an incident")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), fontsize="small")
    return ax


def _meeting(run: xr.Dataset, routes: Iterable[str]) -> Windows:
    """The departure times of those who come to a link of some routes during its incidents."""
    traffic, windows = run.due.traffic, []
    for route, link in itertools.product(routes, traffic.services):
        if (
            f" > {traffic.ids[traffic.tail[link]]} > {traffic.ids[traffic.head[link]]} "
            in f" > {route} "
        ):
            origin = next(
                node for node in traffic.origins if route.startswith(f"{traffic.ids[node]} > ")
            )
            for window in _windows(run, [link]):
                windows.append(tuple(traffic.departures_joining(origin, link, window)))
    return windows


def _short_names(routes: list[str]) -> list[str]:
    """Spell short routes out, and name a long one by the nodes that tell it from the others."""
    paths, names = [route.split(" > ") for route in routes], []
    for rank, nodes in enumerate(paths):
        inner, others = nodes[1:-1] or nodes, [set(p) for p in paths if p is not nodes]
        via: list[str] = []
        while not via or (others and len(via) < 3):
            fewest = min(counts := [sum(node in p for p in others) for node in inner])
            if via and fewest == len(others):
                break
            rare = [node for node, count in zip(inner, counts, strict=True) if count == fewest]
            via.append(rare[len(rare) // 2])
            others = [p for p in others if via[-1] in p]
        ends = [f"from {nodes[0]}"] * any(p[0] != nodes[0] for p in paths)
        ends += [f"to {nodes[-1]}"] * any(p[-1] != nodes[-1] for p in paths)
        long = " ".join([f"{rank + 1}:", *ends, "via", ", ".join(sorted(via, key=inner.index))])
        names.append(literal(" → ".join(nodes) if len(routes[rank]) <= 56 else long, 70))
    return names


def plot_convergence(run: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw Frank-Wolfe's error (28) against CPU time within each recorded step (Figure 10).

    With several origins, draw the gap against CPU time.

    Parameters
    ----------
    run : xarray.Dataset
        Solved with ``solver=fw solver.trace_steps=[...]``, or with several origins.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if "sweep_gap" in run:
        return _gap(run, axes_or_new(ax))
    if "trace_step" not in run:
        raise SweepError("the run has no record of its iterations; set solver.trace_steps")
    ax = axes_or_new(ax)
    trace = run[["trace_step", "trace_cpu_time", "trace_error"]].to_dataframe()
    for k, (step, rows) in enumerate(trace.groupby("trace_step")):
        ax.plot(rows["trace_cpu_time"], rows["trace_error"], label=f"step {step}", **series(k))
    ax.set_yscale("symlog", linthresh=1e-8)  # the last iterate's error is exactly 0
    ax.set(xlabel="CPU time within the step (s)", ylabel="mean relative error of π")
    ax.set_xlim(left=0)
    ax.set_ylim(-2e-9, 3 * max(trace["trace_error"].max(), 1e-8))
    ax.legend(loc="lower center")
    return ax


def _gap(run: xr.Dataset, ax: Axes) -> Axes:
    for k, name in enumerate(("gap", "timing_error")):
        errors, label = run[f"sweep_{name}"].clip(min=1e-16), name.replace("_", " ")
        ax.plot(run["sweep_cpu_time"], errors, label=label, **series(k))
        ax.axhline(run.attrs["tolerance"] * 10**k, color=series(k)["color"], ls=":", lw=1)
    ax.set(yscale="log", xlabel="CPU time (s)", ylabel="relative error")
    ax.set_xlim(left=0)
    ax.locator_params("x", nbins=5)
    ax.legend(loc="lower left")
    return ax
