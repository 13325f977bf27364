"""``due-sweep inspect KEY=VALUE ...``: what the inputs hold."""

from dataclasses import replace

import numpy as np

from due_core import Demand, InputError, Network, count_steps
from due_core.model.ids import listing
from due_core.model.origin_links import outflows, real_links
from sweep.analysis.axes import Axes
from sweep.config.identity import labelled
from sweep.config.problem import Problem, build_problem, read_source
from sweep.config.spec import RunSpec
from sweep.console import figure, say
from sweep.planning.plan import Plan

_MOST_NAMED = 10
_MOST_DESCRIBED = 100


def inspect(plan: Plan) -> int:
    """Describe each distinct network and demand of a sweep. Nothing is solved or written."""
    for note in plan.notes:
        say(note, "yellow")
    rows = plan.runs.alike(lambda key: key.startswith(("network", "demand")))[0]
    axes, cut_off = Axes.of(labelled(plan.runs.take(rows)), plan.designs), False
    if len(rows) > _MOST_DESCRIBED:
        say(f"These are the first {_MOST_DESCRIBED} of {len(rows):,} networks and demands.")
    for row in axes.order()[:_MOST_DESCRIBED]:
        if len(rows) > 1:
            say(f"\n{axes.describe(row)}", "bold")
        spec = plan.spec(rows[row])
        problem = _problem_or_notes(spec)
        for topic, text in _describe(spec, problem):
            say(f"{topic + ':':13}{text}", "yellow" if text.startswith("warning") else None)
        problem.demand.check(problem.unchanged, spec.horizon)
        try:
            problem.demand.check(problem.network, spec.horizon)
            _tell_of_endless_closures(problem)
        except InputError as error:
            cut_off = True
            say(f"This run would fail: {error}", "red")
    return 1 if cut_off else 0


def _problem_or_notes(spec: RunSpec) -> Problem:
    """Build a problem. If only its network can be read, show the notes, which may tell why."""
    network = read_source(spec.network.source)
    try:
        return build_problem(spec)
    except InputError:
        for note in network.notes:
            say(f"{'Note:':13}{note}", "yellow" if note.startswith("warning") else None)
        raise


def _tell_of_endless_closures(problem: Problem) -> None:
    network, demand = problem.network, problem.demand
    if closed := [link for link, service in network.services.items() if not service.rates[-1]]:
        time = network.free_flow_time.copy()
        time[closed] = np.inf
        if demand.stranded(replace(network, free_flow_time=time)) > demand.stranded(network):
            fate = "are stranded" if demand.unreachable else "fail the run (demand.unreachable)"
            say(f"A closure without an end cuts off destinations. Late vehicles {fate}.", "yellow")


def _describe(spec: RunSpec, problem: Problem) -> list[tuple[str, str]]:
    network, demand = problem.network, problem.demand
    zones = "unknown" if network.zones is None else f"{int(network.zones.sum()):,}"
    # Exits add a node and links to it, which are no part of the user's network.
    is_real = real_links(network)
    nodes = network.n_nodes if network.outside is None else network.n_nodes - 1
    is_road = is_real & network.is_open
    origins = demand.origins(network)
    is_reached = np.any([network.reachable_from(origin) for origin in origins.tolist()], axis=0)
    lost = network.node_ids[:nodes][~is_reached[:nodes]]
    named = ", ".join(map(str, lost[:_MOST_NAMED])) + (", ..." if len(lost) > _MOST_NAMED else "")
    total, first, last = demand.vehicles.sum(), demand.start.min(), demand.end.max()
    bound_for = f"{len(set(demand.destination.tolist())):,} destinations"
    if network.outside is not None:
        bound_for = "the quickest exit"
    steps = count_steps(spec.ds, spec.horizon, network.n_links, len(origins))
    lines = [
        ("Network", f"{nodes:,} nodes, {int(is_real.sum()):,} links, {zones} zones"),
        ("Closed", f"{int((is_real & ~is_road).sum()):,} links"),
        ("Times", _spread(network.free_flow_time[is_road], "min")),
        ("Capacities", _spread(60 * network.capacity[is_road], "veh/h")),
        ("Unreachable", f"{len(lost):,} nodes" + (f": {named}" if named else "")),
        (
            "Demand",
            f"{figure(total, 5)} vehicles to {bound_for}, from minute {first:g} to {last:g}: "
            f"{figure(total / (last - first))} veh/min on average",
        ),
        _origins(network, demand),
        ("Steps", f"{steps:,} of {spec.ds:g} min"),
    ]
    if others := demand.background:
        window = f"from minute {others.start.min():g} to {others.end.max():g}"
        count = len(others.origins(network))
        vehicles = f"{figure(others.vehicles.sum(), 5)} vehicles"
        lines.append(("Background", f"{vehicles} from {count:,} origins, {window}"))
    if network.outside is not None:
        exits = network.tail[~is_real]
        count = int((~np.isin(network.node_ids[exits], lost)).sum())
        reached = f"{count:,} of {len(exits):,} can be reached"
        lines.append(("Exits", f"{reached}: {listing(network.node_ids[exits], _MOST_NAMED)}"))
    lines += [("Incident", text) for text in _incidents(network)]
    if demand.unreachable:
        lines.append(("Stranded", f"{figure(demand.stranded(network), 5)} vehicles"))
    return lines + [("Note", note) for note in problem.notes]


def _origins(network: Network, demand: Demand) -> tuple[str, str]:
    """The origins' own links, and the least time that the slowest origin needs to empty."""
    origins = outflows(network, demand)
    names = listing(network.node_ids[[each.origin for each in origins]])
    links = sum(each.links for each in origins)
    capacity = sum(each.capacity for each in origins)
    text = f"{names}, left by {links:,} links with a capacity of {figure(capacity)} veh/min"
    slowest = max(origins, key=lambda each: each.minutes)
    if slowest.minutes:
        text += f": at least {figure(slowest.minutes)} min to empty"
    if len(origins) == 1:
        return "Origin", text
    if slowest.minutes:
        text += f" the slowest, {network.node_ids[slowest.origin]}"
    return "Origins", text


def _incidents(network: Network) -> list[str]:
    ids, found = network.node_ids, []
    for link, service in network.services.items():
        name, usual = (
            f"{ids[network.tail[link]]} -> {ids[network.head[link]]}",
            network.capacity[link],
        )
        for start, end, rate in service.incident_periods(usual):
            state = f"has {figure(60 * rate)} veh/h" if rate else "is closed"
            until = f"to {end:g}" if end < np.inf else "on, without an end"
            found.append(
                f"{name} {state} from minute {start:g} {until}; else {figure(60 * usual)} veh/h"
            )
    more = [f"and {len(found) - _MOST_NAMED:,} more"] * (len(found) > _MOST_NAMED)
    return found[:_MOST_NAMED] + more


def _spread(values: np.ndarray, unit: str) -> str:
    if not len(values):
        return "none"
    least, median, most = (figure(value) for value in np.quantile(values, [0, 0.5, 1]))
    return f"{least} to {most} {unit}, median {median}"
