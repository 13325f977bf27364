"""The travel times of a run's routes, and when each route is in use."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import sweep.analysis.accessor  # noqa: F401  (gives runs their `due` attribute)
from sweep.analysis.groups import Origins
from sweep.analysis.traffic import Array, Traffic
from sweep.errors import SweepError
from sweep.plots.style import Period, axes_or_new, origins_in_words, series_colour, shade, wrapped

_SEPARATOR = " > "  # between the nodes in a route's name
_MAX_SPELLED_OUT = 56  # letters; a longer route is named by a few of its nodes
_LETTERS_PER_LINE = 46
_MAX_VIA_NODES = 3


def plot_routes(
    run: xr.Dataset,
    destination: int | str | None = None,
    *,
    most: int = 5,
    origins: Origins | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw route times, over bands that show when each route is in use (Figures 3, 4).

    Parameters
    ----------
    run : xarray.Dataset
        One whole run, as `sweep.open_run` returns it.
    destination : int or str, optional
        By default any exit, or the one destination of a run with ``steps_by=arrival``.
    most : int, optional
        How many of the busiest routes to draw.
    origins : int, str, sequence or mapping, optional
        Draw only the routes from some origins, as in ``run.due.summary``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = axes_or_new(ax)
    routes = run.due.routes(destination, most, origins=origins)
    traffic = run.due.traffic
    time = routes["time"].to_numpy()
    route_names = routes["route"].to_numpy().tolist()
    # A route that is closed for good takes forever, which is drawn as a gap.
    travel_time = routes["travel_time"].where(np.isfinite(routes["travel_time"]))

    # The bands lie below the lines, and are sized by the range of the times.
    shortest = float(travel_time.min())
    longest = float(travel_time.max())
    span = longest - shortest
    if span == 0:
        span = max(longest, 1.0) / 10

    for rank, label in enumerate(_route_labels(route_names, traffic)):
        colour = series_colour(rank)
        # Routes in use take equally long, so each line is thinner than the one it may cover.
        width = 1.1 * (len(route_names) - rank) ** 0.9
        ax.plot(time, travel_time.isel(route=rank), color=colour, linewidth=width, label=label)
        bands = _bands_in_use(routes["flow"].isel(route=rank).to_numpy(), traffic.ds)
        band_bottom = shortest - span * (0.12 + 0.06 * rank)
        ax.broken_barh(bands, (band_bottom, 0.045 * span), color=colour, linewidth=0)
    ax.set(xlabel="departure time (min)", ylabel="route time (min)", xlim=(0, time[-1]))

    # Ticks beside the bands would make them look like travel times.
    bottom, top = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if shortest - 0.07 * span <= tick <= top])
    ax.set_ylim(bottom, top)

    if destination is None and traffic.arrival_steps is not None:
        destination = traffic.ids[traffic.arrival_steps.destination]
    goal = "any exit"
    if destination is not None and traffic.way_back.is_user_node[traffic.node(destination)]:
        goal = traffic.names.junctions[traffic.node(destination)]
    source = "" if origins is None else f" from {origins_in_words(origins, traffic)}"
    ax.set_title(wrapped(f"Routes{source} to {goal}"))
    affected = _departures_reaching_incidents(traffic, route_names)
    shade(ax, affected, "departures that reach an incident")
    # The padding, in letters' heights, clears the axis's label however tall the axes are.
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.5, fontsize="small")
    return ax


def _bands_in_use(flow: Array, ds: float) -> list[tuple[float, float]]:
    """Return the start and the duration of each unbroken series of steps with flow."""
    switches = np.flatnonzero(np.diff(flow > 0, prepend=False, append=False))
    bands = []
    for first_used, first_unused in switches.reshape(-1, 2):
        # Step k holds the departures from (k - 1) ds to k ds.
        start = ds * (first_used - 1)
        duration = ds * (first_unused - first_used)
        bands.append((start, duration))
    return bands


def _departures_reaching_incidents(traffic: Traffic, route_names: list[str]) -> list[Period]:
    """Find when those depart who come to a link of these routes during one of its incidents."""
    periods = []
    ids = traffic.ids
    way_back = traffic.way_back
    link_ends = {
        link: _between_separators([ids[way_back.tail[link]], ids[way_back.head[link]]])
        for link in traffic.services
        if link < way_back.n_links_before_turns
    }
    for route in route_names:
        # Whole names are matched, since a node's own name may contain the separator.
        whole_route = _between_separators([route])
        links = [link for link, ends in link_ends.items() if ends in whole_route]
        if not links:
            continue
        origin = next(node for node in traffic.origins if route.startswith(ids[node] + _SEPARATOR))
        for link in links:
            for start, end, _ in traffic.incident_periods(link):
                first, last = traffic.departures_joining(origin, link, (start, end))
                periods.append(Period(first, last))
    return periods


def _between_separators(names: list[str]) -> str:
    return _SEPARATOR + _SEPARATOR.join(names) + _SEPARATOR


def _waypoints(route_name: str, traffic: Traffic) -> list[str]:
    """Name a route's ends, and between them its streets or, if it has none, its nodes."""
    ids = route_name.split(_SEPARATOR)
    try:
        nodes = [traffic.node(node) for node in ids]
        links = [traffic.links_between(*ends)[0] for ends in itertools.pairwise(ids)]
    except SweepError:  # an id has the separator in it
        return ids
    names = traffic.names
    streets = [names.street(link) for link in links if names.street(link)]
    between = list(dict.fromkeys(streets)) or ids[1:-1]
    end = names.exits.get(nodes[-1]) or names.junctions[nodes[-1]]
    return [names.junctions[nodes[0]], *between, end]


def _route_labels(route_names: list[str], traffic: Traffic) -> list[str]:
    """Spell short routes out, and name a long one by the places that tell it from the others."""
    routes = [_waypoints(name, traffic) for name in route_names]
    origins_differ = len({nodes[0] for nodes in routes}) > 1
    destinations_differ = len({nodes[-1] for nodes in routes}) > 1
    labels = []
    for rank, nodes in enumerate(routes):
        label = " → ".join(nodes)
        if len(label) > _MAX_SPELLED_OUT or routes.count(nodes) > 1:
            label = f"{rank + 1}:"
            if origins_differ:
                label += f" from {nodes[0]}"
            if destinations_differ:
                label += f" to {nodes[-1]}"
            other_routes = routes[:rank] + routes[rank + 1 :]
            if destinations_differ:
                other_routes = [other for other in other_routes if other[-1] == nodes[-1]]
            if other_routes or not destinations_differ:
                label += " via " + ", ".join(_distinguishing_nodes(nodes, other_routes))
        labels.append(wrapped(label, _LETTERS_PER_LINE))
    return labels


def _distinguishing_nodes(route: list[str], other_routes: list[list[str]]) -> list[str]:
    """Pick a few nodes of a route that, if possible, no other route has all of.

    The choice is greedy: each next node is one that the fewest remaining lookalikes pass.
    """
    candidates = route[1:-1]
    if not candidates:
        candidates = route  # a single link has no inner nodes
    lookalikes = [set(other) for other in other_routes]
    picked: list[str] = []
    while len(picked) < _MAX_VIA_NODES:
        passed_by = {node: sum(node in other for other in lookalikes) for node in candidates}
        fewest = min(passed_by.values())
        if picked and fewest == len(lookalikes):
            break  # no lookalike is left, or no node would rule one out
        rarest = [node for node in candidates if passed_by[node] == fewest]
        middle = rarest[len(rarest) // 2]
        picked.append(middle)
        lookalikes = [other for other in lookalikes if middle in other]
    return sorted(picked, key=candidates.index)
