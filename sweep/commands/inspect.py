"""``due-sweep inspect KEY=VALUE ...``: what the inputs hold."""

from dataclasses import replace

import numpy as np

from due_core import Demand, InputError, Network, count_steps
from due_core.model.exits import links_with_rates
from due_core.model.ids import listing
from due_core.model.origin_links import outflows
from due_core.model.place_names import PlaceNames
from sweep.analysis.axes import Axes
from sweep.config.identity import labelled
from sweep.config.problem import ARRIVAL_HINT, Problem, build_problem, read_source
from sweep.config.spec import RunSpec
from sweep.console import figure, say, show_note
from sweep.launch.zones import describe_zones
from sweep.planning.plan import Plan
from sweep.planning.preflight import task_of

_MOST_NAMED = 10
_MOST_DESCRIBED = 100


def inspect(plan: Plan) -> int:
    """Describe each distinct network and demand of a sweep. Nothing is solved or written."""
    for note in plan.notes:
        say(note, "yellow")
    # One run stands for all that share its network and demand.
    rows = plan.runs.alike(lambda key: key.startswith(("network", "demand", "steps_by")))[0]
    axes = Axes.of(labelled(plan.runs.take(rows)), plan.designs)
    exit_status = 0
    if len(rows) > _MOST_DESCRIBED:
        say(f"These are the first {_MOST_DESCRIBED} of {len(rows):,} networks and demands.")
    for row in axes.order()[:_MOST_DESCRIBED]:
        if len(rows) > 1:
            say(f"\n{axes.describe(row)}", "bold")
        spec = plan.spec(rows[row])
        problem = _problem_or_notes(spec)
        for topic, text in _describe(spec, problem):
            _show_line(topic, text)
        # Demand that fails on the unchanged network is bad input, and ends the command.
        # If a change cuts it off, only that run fails.
        problem.demand.check(problem.unchanged, spec.latest_departure)
        try:
            problem.demand.check(problem.network, spec.latest_departure)
            problem.model.check(task_of(spec, problem))
            _tell_of_endless_closures(problem)
        except InputError as error:
            exit_status = 1
            say(f"This run would fail: {error}", "red")
    return exit_status


def _show_line(topic: str, text: str) -> None:
    show_note(text, label=f"{topic + ':':13}")


def _problem_or_notes(spec: RunSpec) -> Problem:
    """Build a problem. If only its network can be read, show the notes, which may tell why."""
    network = read_source(spec.network.source)
    try:
        return build_problem(spec)
    except InputError:
        for note in network.notes:
            _show_line("Note", note)
        raise


def _tell_of_endless_closures(problem: Problem) -> None:
    """Say so if the links that close for good cut off destinations."""
    network = problem.network
    demand = problem.demand
    closed = [link for link, service in network.services.items() if service.rates[-1] == 0]
    if not closed:
        return
    time = network.free_flow_time.copy()
    time[closed] = np.inf
    if demand.stranded(replace(network, free_flow_time=time)) > demand.stranded(network):
        fate = "fail the run (demand.unreachable)"
        if demand.unreachable:
            fate = "are stranded"
        say(f"A closure without an end cuts off destinations. Late vehicles {fate}.", "yellow")


def _describe(spec: RunSpec, problem: Problem) -> list[tuple[str, str]]:
    """The lines that describe a problem, each as its topic and its text."""
    network = problem.network
    demand = problem.demand
    zones = "unknown"
    if network.zones is not None:
        zones = f"{int(network.zones.sum()):,}"
    # Exits add a node and links to it, which are no part of the user's network.
    is_real = network.way_back.is_road
    nodes = int(network.way_back.is_user_node.sum())
    is_road = is_real & network.is_open
    origins = demand.origins(network)
    is_reached = _reached(network, origins)
    lost = network.node_ids[:nodes][~is_reached[:nodes]]
    names = PlaceNames.of(network)
    lines = [
        ("Network", f"{nodes:,} nodes, {int(is_real.sum()):,} links, {zones} zones"),
        ("Closed", f"{int((is_real & ~is_road).sum()):,} links"),
        ("Times", _spread(network.free_flow_time[is_road], "min")),
        ("Capacities", _spread(60 * network.capacity[is_road], "veh/h")),
        ("Unreachable", _unreachable(lost)),
        ("Demand", _demand(network, demand)),
        *(("Zone", text) for text in describe_zones(demand)),
        _origins(network, demand, names),
        ("Steps", _steps(spec, network, len(origins))),
    ]
    if demand.background is not None:
        lines.append(("Background", _background(network, demand.background)))
    if network.outside is not None:
        exits = network.tail[~is_real]
        count = int((~np.isin(network.node_ids[exits], lost)).sum())
        reached = f"{count:,} of {len(exits):,} can be reached"
        named = [names.node_with_id(node) for node in exits.tolist()]
        lines.append(("Exits", f"{reached}: {listing(named, _MOST_NAMED)}"))
        lines += _exit_limits(problem.unchanged, demand)
    lines += [("Incident", text) for text in _incidents(network)]
    if demand.unreachable:
        lines.append(("Stranded", f"{figure(demand.stranded(network), 5)} vehicles"))
    if problem.is_iterated_needlessly:
        lines.append(("Hint", ARRIVAL_HINT))
    return lines + [("Note", note) for note in problem.notes]


def _reached(network: Network, origins: np.ndarray) -> np.ndarray:
    """The nodes that traffic from any origin can get to."""
    is_reached = np.zeros(network.n_nodes, bool)
    for origin in origins.tolist():
        # An origin that another's traffic can pass through leads to nothing new.
        if not (is_reached[origin] and network.through[origin]):
            is_reached |= network.reachable_from(origin)
    return is_reached


def _steps(spec: RunSpec, network: Network, n_origins: int) -> str:
    if spec.steps_by == "arrival":
        return f"of {spec.ds:g} min by arrival time, until everyone has arrived"
    return f"{count_steps(spec.ds, spec.horizon, network.n_links, n_origins):,} of {spec.ds:g} min"


def _exit_limits(network: Network, demand: Demand) -> list[tuple[str, str]]:
    """A line for each of the first exits that have a name or a limit, and one for all spaces."""
    links = network.way_back.exit_links
    nodes = network.node_ids[network.way_back.exits]
    spaces = np.full(len(links), np.inf) if network.spaces is None else network.spaces[links]
    has_rate = np.isin(links, links_with_rates(network))
    lines = []
    for position, label in enumerate(PlaceNames.of(network).exits.values()):
        facts = []
        if label != str(nodes[position]):
            facts.append(f"node {nodes[position]}")
        if spaces[position] < np.inf:
            facts.append(f"{spaces[position]:,.10g} spaces")
        if has_rate[position]:
            facts.append(f"{60 * network.capacity[links[position]]:,.6g} veh/h")
        if facts:
            lines.append(("Exit", f"{label}: {', '.join(facts)}"))
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED:] = [("Exit", f"and {len(lines) - _MOST_NAMED:,} more")]
    if spaces.sum() < np.inf:
        vehicles = figure(demand.vehicles.sum(), 5)
        lines.append(("Spaces", f"{spaces.sum():,.10g} in all, for {vehicles} vehicles"))
    return lines


def _unreachable(node_ids: np.ndarray) -> str:
    text = f"{len(node_ids):,} nodes"
    if len(node_ids):
        text += ": " + ", ".join(map(str, node_ids[:_MOST_NAMED]))
    if len(node_ids) > _MOST_NAMED:
        text += ", ..."
    return text


def _demand(network: Network, demand: Demand) -> str:
    total = demand.vehicles.sum()
    first = demand.start.min()
    last = demand.end.max()
    destinations = set(demand.destination.tolist())
    bound_for = f"{len(destinations):,} destinations"
    if len(destinations) == 1:
        bound_for = f"node {destinations.pop()}"
    if network.outside is not None:
        bound_for = "the quickest exit"
    return (
        f"{figure(total, 5)} vehicles to {bound_for}, from minute {first:g} to {last:g}: "
        f"{figure(total / (last - first))} veh/min on average"
    )


def _background(network: Network, background: Demand) -> str:
    vehicles = figure(background.vehicles.sum(), 5)
    n_origins = len(background.origins(network))
    window = f"from minute {background.start.min():g} to {background.end.max():g}"
    return f"{vehicles} vehicles from {n_origins:,} origins, {window}"


def _origins(network: Network, demand: Demand, names: PlaceNames) -> tuple[str, str]:
    """The origins' own links, and the least time that the slowest origin needs to empty."""
    origins = outflows(network, demand)
    named = listing([names.node_with_id(each.origin) for each in origins])
    links = sum(each.links for each in origins)
    capacity = sum(each.capacity for each in origins)
    text = f"{named}, left by {links:,} links with a capacity of {figure(capacity)} veh/min"
    slowest = max(origins, key=lambda each: each.minutes)
    if slowest.minutes:
        text += f": at least {figure(slowest.minutes)} min to empty"
    if len(origins) == 1:
        return "Origin", text
    if slowest.minutes:
        text += f" the slowest, {names.node_with_id(slowest.origin)}"
    return "Origins", text


def _incidents(network: Network) -> list[str]:
    """A line for each of the first periods in which a link's capacity is not its usual one."""
    names = PlaceNames.of(network)
    lines = []
    for link, service in network.services.items():
        name = names.with_ids(link)
        usual = network.capacity[link]
        for start, end, rate in service.incident_periods(usual):
            state = "is closed"
            if rate > 0:
                state = f"has {figure(60 * rate)} veh/h"
            until = "on, without an end"
            if end < np.inf:
                until = f"to {end:g}"
            lines.append(
                f"{name} {state} from minute {start:g} {until}; else {figure(60 * usual)} veh/h"
            )
    if len(lines) <= _MOST_NAMED:
        return lines
    return [*lines[:_MOST_NAMED], f"and {len(lines) - _MOST_NAMED:,} more"]


def _spread(values: np.ndarray, unit: str) -> str:
    if not len(values):
        return "none"
    least, median, most = (figure(value) for value in np.quantile(values, [0, 0.5, 1]))
    return f"{least} to {most} {unit}, median {median}"
