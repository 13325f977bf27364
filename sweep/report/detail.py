"""Chosen runs in detail."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep import plots
from sweep.analysis.overflow import has_room
from sweep.analysis.selection import Selection, matching
from sweep.analysis.table import RunTable
from sweep.analysis.tensors import whole_runs
from sweep.errors import SweepError
from sweep.plots.style import literal
from sweep.report.parts import Picture, Section, Sheet, panels
from sweep.storage.outcome import Status

MOST_RUNS = 6
_MOST_LINKS = 6
LARGEST_UNASKED = 100e6  # steps x links; the whole run is read into memory


def choose_runs(selection: Selection, wanted: Sequence[str]) -> list[int]:
    """The rows of the runs with tensors that `wanted` selects."""
    catalog = selection.catalog
    has_tensors = catalog.store_index.locate(catalog.names.ids, tensors=True)[0] >= 0
    chosen = [int(row) for text in wanted for row in matching(selection, text)]
    chosen = [row for row in chosen if catalog.has(Status.CONVERGED)[row]]
    if chosen and not has_tensors[chosen].any():
        raise SweepError("only the figures of the chosen runs were kept; see store.keep")
    return [row for row in dict.fromkeys(chosen) if has_tensors[row]]


def readable(table: RunTable, selection: Selection) -> pd.DataFrame:
    """The runs with traffic whose tensors were kept, and are small enough to read unasked."""
    catalog, done = selection.catalog, table.converged
    has_tensors = catalog.store_index.locate(catalog.names.ids, tensors=True)[0] >= 0
    steps = np.divide(*(catalog.names.keys[key].array(0, float) for key in ("horizon", "ds")))
    done = done[has_tensors[done.index] & (done["vehicles"] > 0)]
    return done[done["links"] * steps[done.index] <= LARGEST_UNASKED]


def most_delayed(runs: pd.DataFrame) -> list[int]:
    """The row of the most delayed of some runs, by the most exact solver."""
    most = runs[runs["total_delay"] >= (1 - 1e-3) * runs["total_delay"].max()]
    return list(most.sort_values("tolerance", kind="stable").index[:1])


def convergence(selection: Selection) -> list[Picture]:
    """Error against CPU time, for the runs that recorded it."""
    catalog = selection.catalog
    asked = catalog.names.key("solver.trace_steps").where(bool)
    asked |= np.isfinite(catalog.figures["timing_error"])
    rows = np.flatnonzero(
        asked & (catalog.store_index.locate(catalog.names.ids, tensors=True)[0] >= 0)
    )
    rows = rows[np.argsort(-catalog.figures["iterations"][rows], kind="stable")[:MOST_RUNS]]
    rows.sort()
    runs = zip(rows, whole_runs(selection, rows, lazy=False), strict=True)
    if not (shown := [(row, run) for row, run in runs if {"trace", "sweep"} & {*run.dims}]):
        return []
    drawing, axes = panels(len(shown), columns=2)
    for ax, (row, run) in zip(axes, shown, strict=True):
        plots.plot_convergence(run, ax=ax)
        ax.set_title(literal(selection.axes.describe(row), 44))
    captions = {
        "trace": "Frank-Wolfe's iterations within a step; the error is against its last iterate.",
        "sweep": "How the errors fell, after any rough start. Dotted lines are what was asked for.",
    }
    caption = " ".join(
        text for dim, text in captions.items() if any(dim in r.dims for _, r in shown)
    )
    return [Picture.of("convergence", caption, drawing)]


def detail(
    selection: Selection, row: int, run: xr.Dataset, links: Sequence[Sequence[str]]
) -> Section:
    """Curves, routes and maps of one run."""
    section = Section(f"Run {selection.axes.describe(row)}" if selection.dims else "In detail")
    if run.attrs["vehicles"]:
        name = f"run_{selection.catalog.names.id(row)}"
        section.parts += _pictures(run, name, links, section.warnings)
        section.parts += _tables(run, name)
    return section


def _tables(run: xr.Dataset, name: str) -> Iterator[Sheet]:
    if run.due.traffic.way_back.has_exits:
        left = run.due.exits([run.due.traffic.end]).isel(clock=0, drop=True).to_dataframe()
        frame = left.sort_values("vehicles", ascending=False, kind="stable").reset_index()
        used = frame[frame["vehicles"] > 0].astype({"exit": str})
        yield Sheet(f"{name}_exits", f"{len(used):,} of {len(frame):,} exits are used", frame, used)
    if has_room(run) and len(found := run.due.overflows()):
        caption = (
            "Queues that would not fit on their roads. They would block other traffic, which the "
            "model leaves out, so the real delay may be greater"
        )
        shown = found.drop(columns="link").astype({"from_node": str, "to_node": str})
        shown.columns = [
            "from",
            "to",
            "name",
            "room (veh)",
            "peak queue (veh)",
            "from min",
            "to min",
        ]
        yield Sheet(f"{name}_overflows", caption, found, shown)


def _pictures(
    run: xr.Dataset, name: str, links: Sequence[Sequence[str]], warnings: list[str]
) -> Iterator[Picture]:
    traffic = run.due.traffic
    pairs = _links_to_draw(traffic, links, warnings)
    with_trips = len(pairs) % 2 != 0 or not pairs
    drawing, axes = panels(len(pairs) + with_trips, columns=2)
    for ax, pair in zip(axes, pairs, strict=False):
        plots.plot_cumulative(run, *pair, ax=ax)
    if with_trips:
        plots.plot_trips(run, of="event", ax=axes[-1])
    which = "the chosen links" if links else "the links with the most delay"
    yield Picture.of(f"{name}_curves", f"Cumulative curves at the bottlenecks of {which}.", drawing)

    destinations = traffic.most_delayed_destinations(2)
    drawing, axes = panels(len(destinations), taller=0.7)
    for ax, node in zip(axes, destinations, strict=True):
        plots.plot_routes(run, traffic.ids[node], ax=ax)
    caption = (
        "The busiest routes to the destinations with the most delay. A band shows when its route "
        "is in use, which is only while no route is quicker."
    )
    yield Picture.of(f"{name}_routes", caption, drawing)

    if "node_x" in run.coords and run.attrs["congested_share"]:
        yield from _maps(run, name)


def _links_to_draw(
    traffic: Any, links: Sequence[Sequence[str]], warnings: list[str]
) -> list[tuple[str, str]]:
    pairs = []
    for start, end in links:
        try:
            traffic.links_between(start, end)
            pairs.append((start, end))
        except SweepError as error:
            warnings.append(f"Not drawn: {error}.")
    if pairs:
        return pairs
    delay, flow = traffic.delay, traffic.vehicles
    used = np.flatnonzero(flow * traffic.way_back.is_road)
    if len(used) > _MOST_LINKS and delay.any():
        used = used[delay[used] > 1e-3 * delay.max()]
    count = len(used) if len(used) <= _MOST_LINKS else _MOST_LINKS - 1
    worst = np.sort(used[np.lexsort((-flow[used], -delay[used]))[:count]])
    return list(
        dict.fromkeys(
            zip(traffic.ids[traffic.tail[worst]], traffic.ids[traffic.head[worst]], strict=True)
        )
    )


def _maps(run: xr.Dataset, name: str) -> Iterator[Picture]:
    """Four times that divide up the time spent queueing."""
    clock = np.linspace(0, run.due.traffic.end, 80)[1:]
    queue = run.due.curves(clock=clock)["queue"].to_numpy()
    waited = queue.sum(axis=1).cumsum()
    if not waited[-1]:
        return
    picks = np.unique(np.searchsorted(waited, waited[-1] * np.array([0.04, 0.3, 0.65, 0.95])))
    drawing, axes = panels(len(picks), columns=2)
    drawing.set_size_inches(7, 3 * ((len(picks) + 1) // 2))
    for ax, pick in zip(axes, picks, strict=True):
        minute = float(f"{clock[pick]:.3g}")
        plots.plot_queues(run, minute, longest=float(queue.max()), colorbar=False, ax=ax)
    drawing.colorbar(axes[-1].collections[1], ax=axes, label="queue (veh)", shrink=0.7)
    yield Picture.of(
        f"{name}_queues",
        "Queues at four clock times. Stars are origins, squares exits, and crosses incidents.",
        drawing,
    )
