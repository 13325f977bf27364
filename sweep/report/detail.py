"""The section on one run: its cumulative curves, routes, queues, exits and origins."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sweep import plots
from sweep.analysis.clock import queued_roads, queues
from sweep.analysis.overflow import has_room
from sweep.analysis.selection import Selection
from sweep.analysis.traffic import Traffic
from sweep.analysis.whole import whole_vehicles
from sweep.errors import SweepError
from sweep.plots.style import PLAIN_NUMBERS
from sweep.report.comparison import ScenarioNames
from sweep.report.parts import Picture, Section, Table, panels

_MAX_LINKS = 6
_MAX_ROUTE_PANELS = 2
_MAX_ORIGINS = 10

# A link with less than this share of the worst link's delay is not worth a panel.
_NEGLIGIBLE_DELAY = 1e-3

# The maps show the times by which these shares of all queueing have taken place.
_MAPPED_SHARES = np.array([0.04, 0.3, 0.65, 0.95])

# The page's headings for the columns of `run.due.origin_frame()`.
_ORIGIN_HEADINGS = [
    "origin",
    "vehicles that arrive",
    "stranded",
    "mean trip (min)",
    "first leaves (min)",
    "last leaves (min)",
    "all arrived by (min)",
]

LinkEnds = tuple[str, str]


def detail(
    selection: Selection, row: int, run: xr.Dataset, requested_links: Sequence[Sequence[str]]
) -> Section:
    """Show one run. `requested_links` are the ends of the links whose curves the user wants."""
    section = Section("In detail")
    if selection.dims:
        section.title = f"Run {ScenarioNames(selection, [run]).full(row)}"
    if not run.attrs["vehicles"]:
        return section
    file_prefix = f"run_{selection.catalog.names.id(row)}"
    traffic = run.due.traffic

    links = _existing_links(traffic, requested_links, section.warnings)
    if not links:
        links = _most_delayed_links(traffic)
    subject = "the chosen links" if requested_links else "the links with the most delay"
    section.parts.append(_curves_picture(run, file_prefix, links, subject))
    section.parts.append(_routes_picture(run, file_prefix))

    if "node_x" in run.coords and run.attrs["congested_share"]:
        maps = _queue_maps(run, file_prefix)
        if maps is not None:
            section.parts.append(maps)
    if traffic.way_back.has_exits:
        section.parts.append(_exits_table(run, file_prefix))
    if len(traffic.event_origins) > 1:
        section.parts.append(_origins_table(run, file_prefix))
    if has_room(run):
        overflows = run.due.overflows()
        if len(overflows):
            section.parts.append(_overflows_table(traffic, overflows, file_prefix))
    return section


def _existing_links(
    traffic: Traffic, requested_links: Sequence[Sequence[str]], warnings: list[str]
) -> list[LinkEnds]:
    """Keep the links that the run has, and warn of the others."""
    links = []
    for from_node, to_node in requested_links:
        try:
            traffic.links_between(from_node, to_node)
        except SweepError as error:
            warnings.append(f"Not drawn: {error}.")
        else:
            links.append((from_node, to_node))
    return links


def _most_delayed_links(traffic: Traffic) -> list[LinkEnds]:
    """Choose the roads with the most delay, and among equals those with the most vehicles."""
    way_back = traffic.way_back
    delay = way_back.by_road(traffic.delay)
    vehicles = way_back.by_road(traffic.vehicles)
    links = np.flatnonzero((vehicles != 0) & way_back.is_road[: len(vehicles)])
    if len(links) > _MAX_LINKS and delay.any():
        links = links[delay[links] > _NEGLIGIBLE_DELAY * delay.max()]
    if len(links) > _MAX_LINKS:
        worst_first = np.lexsort((-vehicles[links], -delay[links]))  # the last key leads
        # One panel is left for the curves of whole trips.
        links = np.sort(links[worst_first[: _MAX_LINKS - 1]])
    ends = [(traffic.ids[way_back.tail[link]], traffic.ids[way_back.head[link]]) for link in links]
    return list(dict.fromkeys(ends))  # parallel links share a panel


def _curves_picture(
    run: xr.Dataset, file_prefix: str, links: list[LinkEnds], subject: str
) -> Picture:
    # Panels come in rows of two, and the curves of whole trips fill any free place.
    has_free_panel = len(links) % 2 == 1 or not links
    panel_count = len(links)
    if has_free_panel:
        panel_count += 1
    figure, axes = panels(panel_count, columns=2)
    for index, (from_node, to_node) in enumerate(links):
        plots.plot_cumulative(run, from_node, to_node, ax=axes[index])
    if has_free_panel:
        plots.plot_trips(run, of="event", ax=axes[-1])
    caption = f"Cumulative curves at the bottlenecks of {subject}."
    return Picture.of(f"{file_prefix}_curves", caption, figure)


def _routes_picture(run: xr.Dataset, file_prefix: str) -> Picture:
    traffic = run.due.traffic
    ends = traffic.ids[traffic.most_delayed_ends(_MAX_ROUTE_PANELS)]
    legend_height = 1.6 if traffic.names.has_streets else 0.7  # names take two lines
    figure, axes = panels(len(ends), extra_height=legend_height)
    for ax, node in zip(axes, ends, strict=True):
        if traffic.arrival_steps is None:
            plots.plot_routes(run, node, ax=ax)
        else:
            plots.plot_routes(run, origins=node, ax=ax)
    which = "to the destinations" if traffic.arrival_steps is None else "from the origins"
    caption = (
        f"The busiest routes {which} with the most delay. A band shows when its route "
        "is in use, which is only while no route is quicker."
    )
    return Picture.of(f"{file_prefix}_routes", caption, figure)


def _queue_maps(run: xr.Dataset, file_prefix: str) -> Picture | None:
    """Map the queues at up to four times. Return None if no queue lasts long enough to be seen."""
    traffic = run.due.traffic
    clock = np.linspace(0, traffic.end, 80)[1:]
    queue = queues(traffic, queued_roads(traffic), clock)
    queueing_so_far = queue.sum(axis=1).cumsum()
    all_queueing = queueing_so_far[-1]
    if all_queueing == 0:
        return None
    times = clock[np.unique(np.searchsorted(queueing_so_far, all_queueing * _MAPPED_SHARES))]

    figure, axes = panels(len(times), columns=2)
    figure.set_size_inches(7, 3 * math.ceil(len(times) / 2))
    for ax, time in zip(axes, times, strict=True):
        round_time = float(f"{time:.3g}")  # it becomes the panel's title
        plots.plot_queues(run, round_time, longest=float(queue.max()), colorbar=False, ax=ax)
    # The maps share one colour scale. Each draws the grey roads first, and then the queues.
    queue_lines = axes[-1].collections[1]
    figure.colorbar(queue_lines, ax=axes, label="queue (veh)", shrink=0.7, format=PLAIN_NUMBERS)
    caption = (
        "Queues at four clock times. Blue marks are origins, squares exits, and crosses incidents."
    )
    if "hazard_outline" in run:
        caption += " The hazard is red, and the roads that it closes are dark."
    if traffic.full_from:
        caption += " A hollow square is an exit that is full."
    return Picture.of(f"{file_prefix}_queues", caption, figure)


def _exits_table(run: xr.Dataset, file_prefix: str) -> Table:
    """Count the vehicles that leave by each exit. The page shows only the exits in use."""
    exits = run.due.exit_frame()
    exits = exits.sort_values("vehicles", ascending=False, kind="stable", ignore_index=True)
    traffic = run.due.traffic
    exits["name"] = [traffic.names.exits[traffic.node(node)] for node in exits["exit"]]
    if np.isinf(exits["spaces"]).all():
        exits = exits.drop(columns=["spaces", "full_from"])
    used = exits.assign(vehicles=whole_vehicles(exits["vehicles"]))[exits["vehicles"] > 0]
    used = _by_name(used, "exit", used.pop("name").tolist())
    caption = f"{len(used):,} of {len(exits):,} exits are used"
    if "spaces" in exits:
        caption += f", and {used['full_from'].count():,} of them filled"
        used["spaces"] = used["spaces"].astype(object).where(used["spaces"] < np.inf, "no limit")
        used = used.rename(columns={"full_from": "full from minute"})
    return Table(f"{file_prefix}_exits", caption, exits, shown=used)


def _origins_table(run: xr.Dataset, file_prefix: str) -> Table:
    """List the origins that fare worst. The table's file has all."""
    worst_first = ["stranded_vehicles", "last_arrival_time", "mean_travel_time"]
    origins = run.due.origin_frame().sort_values(worst_first, ascending=False, ignore_index=True)
    counts = {name: whole_vehicles(origins[name]) for name in ("vehicles", "stranded_vehicles")}
    # Origins that strand vehicles come first, but must not push the slowest off the page.
    stranding = origins.index[origins["stranded_vehicles"] > 0]
    room_for_stranding = max(_MAX_ORIGINS // 2, _MAX_ORIGINS - len(origins) + len(stranding))
    listed = origins.assign(**counts).drop(stranding[room_for_stranding:])
    on_page = listed.head(_MAX_ORIGINS).set_axis(_ORIGIN_HEADINGS, axis="columns")
    traffic = run.due.traffic
    names = [traffic.names.junctions[traffic.node(node)] for node in on_page["origin"]]
    on_page = _by_name(on_page, "origin", names)
    if not origins["stranded_vehicles"].any():
        on_page = on_page.drop(columns="stranded")
    caption = f"The {len(on_page)} of {len(origins):,} origins that fare worst"
    if len(stranding):
        caption += f". Vehicles are stranded at {len(stranding):,} origins"
    return Table(f"{file_prefix}_origins", caption, origins, shown=on_page)


def _by_name(frame: pd.DataFrame, column: str, names: list[str]) -> pd.DataFrame:
    """Put names in place of a column of node ids. The ids go last, unless they are the names."""
    ids = frame[column].astype(str).tolist()  # as text, an id is not rounded like a number
    names = [name.removesuffix(f" (node {node})") for name, node in zip(names, ids, strict=True)]
    frame = frame.assign(**{column: names})
    if ids != names:
        frame["node"] = ids
    return frame


def _overflows_table(traffic: Traffic, overflows: pd.DataFrame, file_prefix: str) -> Table:
    overflows["road"] = [traffic.names.roads[link] for link in overflows["link"]]
    on_page = pd.DataFrame(
        {
            "road": overflows["road"],
            # Rounded apart, so that a queue never seems to fit.
            "room (veh)": np.floor(overflows["room"]),
            "longest queue (veh)": np.ceil(overflows["peak_queue"]),
            "from minute": overflows["first"],
            "to minute": overflows["last"],
        }
    )
    if traffic.names.has_streets:
        ends = overflows[["from_node", "to_node"]].astype(str)
        on_page["link"] = ends["from_node"] + "->" + ends["to_node"]
    caption = (
        "Queues that would not fit on their roads. They would block other traffic, which the "
        "model leaves out, so the real delay may be greater"
    )
    return Table(f"{file_prefix}_overflows", caption, overflows, shown=on_page)
