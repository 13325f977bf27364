"""Chosen runs in detail."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep import plots
from sweep.analysis.axes import Axes
from sweep.analysis.table import RunTable
from sweep.errors import SweepError
from sweep.plots.style import literal
from sweep.report.parts import Picture, Section, panels
from sweep.storage.folder import Folder
from sweep.storage.records import CONVERGED, Record
from sweep.storage.store import open_store

MOST_RUNS = 6
_MOST_LINKS = 6
_LARGEST_UNASKED = 100e6  # steps x links; the whole run is read into memory


def choose_runs(table: RunTable, records: Sequence[Record], wanted: Sequence[str]) -> list[str]:
    """The ids of the converged runs that `wanted` selects, or else of the most delayed one."""
    chosen = [run for text in wanted for run in _matching(table.axes, records, text)]
    if chosen:
        return list(dict.fromkeys(chosen))
    steps = {record.id: record.keys["horizon"] / record.keys["ds"] for record in records}
    done = table.converged
    done = done[done["links"] * done["id"].map(steps) <= _LARGEST_UNASKED]
    most = done[done["total_delay"] >= (1 - 1e-3) * done["total_delay"].max()]
    return list(most.sort_values("tolerance", kind="stable")["id"][:1])


def _matching(axes: Axes, records: Sequence[Record], text: str) -> list[str]:
    if text in axes.labels:
        found = [record for record in records if record.id == text]
    else:
        try:
            terms = shlex.split(text) if " " in text else text.split(",")
            selection = dict(term.split("=", 1) for term in terms)
        except ValueError:
            raise SweepError(f"{text!r} is neither a run's id nor like 'm=4 level=L'") from None
        found = axes.select(records, selection)
    return [record.id for record in axes.ordered(found) if record.status == CONVERGED]


def convergence(folder: Folder, table: RunTable, shown: Sequence[str]) -> list[Picture]:
    """Error within a step, for the runs that recorded it."""
    if not shown:
        return []
    drawing, axes = panels(len(shown))
    for ax, run_id in zip(axes, shown, strict=True):
        plots.plot_convergence(open_store(folder.store(run_id), lazy=False), ax=ax)
        ax.set_title(literal(table.axes.describe(run_id), 44))
    caption = "Frank-Wolfe's iterations within a step; the error is against its last iterate."
    return [Picture.of("convergence", caption, drawing)]


def detail(folder: Folder, axes: Axes, run_id: str, links: Sequence[Sequence[str]]) -> Section:
    """Curves, routes and maps of one run."""
    section = Section(f"Run {axes.describe(run_id)}")
    run = open_store(folder.store(run_id), lazy=False)
    if run.attrs["vehicles"]:
        section.parts += _pictures(run, f"run_{run_id}", links, section.warnings)
    return section


def _pictures(
    run: xr.Dataset, name: str, links: Sequence[Sequence[str]], warnings: list[str]
) -> Iterator[Picture]:
    traffic = run.due.traffic
    pairs = _links_to_draw(traffic, links, warnings)
    with_trips = len(pairs) % 3 != 0 or not pairs
    drawing, axes = panels(len(pairs) + with_trips)
    for ax, pair in zip(axes, pairs, strict=False):
        plots.plot_cumulative(run, *pair, ax=ax)
    if with_trips:
        plots.plot_trips(run, ax=axes[-1])
    which = "the chosen links" if links else "the links with the most delay"
    yield Picture.of(f"{name}_curves", f"Cumulative curves at the bottlenecks of {which}.", drawing)

    bound = np.flatnonzero(traffic.q.any(axis=0))
    delay = (traffic.q[:, bound] * (traffic.pi[:, bound] - traffic.pi[0, bound])).sum(axis=0)
    destinations = np.sort(bound[np.argsort(-delay, kind="stable")[:2]])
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
    delay, flow = np.einsum("tl,tl->l", traffic.w, traffic.y), traffic.y.sum(axis=0)
    used = np.flatnonzero(flow)
    count = len(used) if len(used) <= _MOST_LINKS else _MOST_LINKS - 1
    worst = np.sort(used[np.lexsort((-flow[used], -delay[used]))[:count]])
    return list(
        dict.fromkeys(
            zip(traffic.ids[traffic.tail[worst]], traffic.ids[traffic.head[worst]], strict=True)
        )
    )


def _maps(run: xr.Dataset, name: str) -> Iterator[Picture]:
    """Four times that divide up the time spent queueing."""
    clock = np.linspace(0, run.attrs["last_arrival_time"], 80)[1:]
    queue = run.due.curves(clock=clock)["queue"].to_numpy()
    waited = queue.sum(axis=1).cumsum()
    if not waited[-1]:
        return
    picks = np.unique(np.searchsorted(waited, waited[-1] * np.array([0.04, 0.3, 0.65, 0.95])))
    drawing, axes = panels(len(picks), columns=4 if run.sizes["link"] < 3000 else 2)
    drawing.set_size_inches((11, 2.9) if run.sizes["link"] < 3000 else (10, 9))
    for ax, pick in zip(axes, picks, strict=True):
        minute = float(f"{clock[pick]:.3g}")
        plots.plot_queues(run, minute, longest=float(queue.max()), colorbar=False, ax=ax)
    drawing.colorbar(axes[-1].collections[-1], ax=axes, label="queue (veh)", shrink=0.7)
    yield Picture.of(
        f"{name}_queues", "Queues at four clock times. The star is the origin.", drawing
    )
