"""``due-sweep inspect KEY=VALUE ...``: what the inputs hold."""

import numpy as np

from due_core import InputError, count_steps
from sweep.analysis.axes import Axes
from sweep.config.problem import Problem, build_problem
from sweep.config.spec import Run
from sweep.console import figure, say
from sweep.planning.plan import Plan

_MOST_NAMED = 10


def inspect(plan: Plan) -> int:
    """Describe each distinct network and demand of a sweep. Nothing is solved or written."""
    distinct = {(run.spec.network, run.spec.demand): run for run in plan.named}
    for note in plan.notes:
        say(note, "yellow")
    axes, cut_off = Axes.of(list(distinct.values())), False
    for run in axes.ordered(distinct.values()):
        if len(distinct) > 1:
            say(f"\n{axes.describe(run.tag)}", "bold")
        problem = build_problem(run.spec)
        for topic, text in _describe(run, problem):
            say(f"{topic + ':':13}{text}", "yellow" if text.startswith("warning") else None)
        problem.demand.check(problem.unchanged, run.spec.horizon)
        try:
            problem.demand.check(problem.network, run.spec.horizon)
        except InputError as error:
            cut_off = True
            say(f"This run would fail: {error}", "red")
    return 1 if cut_off else 0


def _describe(run: Run, problem: Problem) -> list[tuple[str, str]]:
    network, demand, spec = problem.network, problem.demand, run.spec
    zones = "unknown" if network.zones is None else f"{int(network.zones.sum()):,}"
    is_open = network.is_open
    lost = network.node_ids[~network.reachable]
    named = ", ".join(map(str, lost[:_MOST_NAMED])) + (", ..." if len(lost) > _MOST_NAMED else "")
    total, first, last = demand.vehicles.sum(), demand.start.min(), demand.end.max()
    leaving = is_open & (network.node_ids[network.tail] == network.origin)
    exit_capacity = network.capacity[leaving].sum()
    steps = count_steps(spec.ds, spec.horizon, network.n_links)
    lines = [
        ("Network", f"{network.n_nodes:,} nodes, {network.n_links:,} links, {zones} zones"),
        ("Closed", f"{int((~is_open).sum()):,} links"),
        ("Times", _spread(network.free_flow_time[is_open], "min")),
        ("Capacities", _spread(60 * network.capacity[is_open], "veh/h")),
        ("Unreachable", f"{len(lost):,} nodes" + (f": {named}" if named else "")),
        (
            "Demand",
            f"{figure(total, 5)} vehicles to {len(set(demand.destination.tolist())):,} "
            f"destinations, from minute {first:g} to {last:g}: "
            f"{figure(total / (last - first))} veh/min on average",
        ),
        (
            "Origin",
            f"{network.origin}, left by {int(leaving.sum())} links with a capacity of "
            f"{figure(exit_capacity)} veh/min"
            + (f": at least {figure(total / exit_capacity)} min to empty" if exit_capacity else ""),
        ),
        ("Steps", f"{steps:,} of {spec.ds:g} min"),
    ]
    return lines + [("Note", note) for note in problem.notes]


def _spread(values: np.ndarray, unit: str) -> str:
    if not len(values):
        return "none"
    least, median, most = (figure(value) for value in np.quantile(values, [0, 0.5, 1]))
    return f"{least} to {most} {unit}, median {median}"
