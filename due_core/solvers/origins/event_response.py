"""The best response of the traffic to one destination to the background's, by arrival steps.

The background is folded into each link's rate and backlog. That is exact at a guess of when the
step passes the link, and with how many vehicles. So each step is solved a few times, while the
guess moves towards the result. Earlier steps count as they came out.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.gates import postpone
from due_core.equilibrium.by_arrival.gates import time_to_serve as gate_time_to_serve
from due_core.equilibrium.by_arrival.labels import search_backwards
from due_core.equilibrium.by_arrival.passage import Experience
from due_core.equilibrium.by_arrival.problem import DESTINATION, ArrivalProblem
from due_core.equilibrium.by_arrival.state import COUNT_ROUNDING, ArrivalState, step_vehicles
from due_core.equilibrium.by_arrival.stepper import Columns, Rows, end_step, record_step
from due_core.equilibrium.schedules import served_by, time_to_serve
from due_core.equilibrium.shared_queues import find_interval
from due_core.equilibrium.workspace import Records, Scratch
from due_core.jit import inner_kernel, kernel, kernel_part
from due_core.model.arrays import Flags, Floats
from due_core.solvers.by_arrival.loop import TOLERANCE, solve_step
from due_core.solvers.by_arrival.workspace import Workspace
from due_core.solvers.origins.loading import Loading, find_place

# When the event passes a node: in the step before, and by the guess for this one.
_PASSING = np.dtype(
    [
        ("before", np.float64),
        ("guess", np.float64),
        ("result", np.float64),  # of the last solve
        ("miss", np.float64),  # the result less the guess
        ("vehicles", np.float64),
        ("interval", np.int64),  # the interval of the node's knots that holds the guess
    ]
)

# The event on a link. See schedules.py for places.
_USE = np.dtype(
    [
        ("place", np.float64),  # of the last vehicle of the step before
        ("guess", np.float64),  # this step's vehicles
    ]
)

# What `respond` has come to.
DONE = 0
NEEDS_ROWS = 1
FAILED = 2

# A step is solved at most so often in one response.
_MOST_SOLVES = 4

# A guess moves by its step's weight. That shrinks if the result has swung to the other side of the
# guess, and grows if not.
_SHRINKING = 0.5
_GROWTH = 1.3
_LEAST_WEIGHT = 0.05

# At most so many of the background's vehicles are taken to come with each further one of the event.
_MOST_OTHERS_EACH = 100.0


class Guesses(NamedTuple):
    """By step, the event's flows and passing times as far as the iteration has got."""

    y: Floats
    clock: Floats  # infinite where there is no guess
    weight: Floats


class EventResponder(NamedTuple):
    """The working state for the event's responses. Nodes and links are its subgraph's."""

    true_rate: Floats  # by piece; the problem's gates have the adjusted rates
    has_background: Flags  # by link
    passing: Records  # by node
    use: Records  # by link


def new_event_responder(problem: ArrivalProblem, has_background: Flags) -> EventResponder:
    """Start before step 0, when none of the event's vehicles has passed anywhere."""
    return EventResponder(
        true_rate=problem.gates.rate.copy(),
        has_background=has_background,
        passing=np.zeros(problem.graph.n_nodes, _PASSING),
        use=np.zeros(problem.graph.n_links, _USE),
    )


@kernel
def respond(
    problem: ArrivalProblem,
    state: ArrivalState,
    work: Workspace,
    scratch: Scratch,
    experience: Experience,
    columns: Columns,
    rows: Rows,
    responder: EventResponder,
    loading: Loading,
    guesses: Guesses,
    passing_times: Floats,
    first_step: int,
    accuracy: float,
) -> tuple[int, int]:
    """Solve the steps from `first_step` on. Return how that ended, and the number of steps done.

    The results go into `rows` and `passing_times`, and the `guesses` are improved. A guess is good
    enough if it misses the result by at most `accuracy` minutes, on average over the vehicles.
    """
    for step in range(first_step, len(rows.y)):
        arrival = step * problem.ds
        _load_guess(problem, columns, responder, guesses, step)
        for attempt in range(_MOST_SOLVES):
            _adjust_links(problem, columns, responder, loading)
            if not solve_step(problem, state, work, scratch, arrival, step == 0) <= TOLERANCE:
                return FAILED, step
            search_backwards(problem, state, scratch, arrival)
            _find_passing_times(problem, state, responder)
            miss, has_swung = _measure_miss(problem, state, responder)
            if attempt > 0:
                weight = guesses.weight[step] * (_SHRINKING if has_swung else _GROWTH)
                guesses.weight[step] = min(max(weight, _LEAST_WEIGHT), 1.0)
            _move_guess(state, responder, guesses.weight[step])
            if miss <= accuracy:
                break
        _save_guess(problem, columns, responder, guesses, step)

        record_step(problem, state, scratch, experience, arrival, columns, rows, step)
        _move_guess(state, responder, 1.0)
        _join_queues(problem, columns, responder, loading)
        for i in range(len(columns.nodes)):
            passing_times[step, columns.nodes[i]] = responder.passing[i].result
        if end_step(problem, state, scratch, arrival) == np.inf and step > 0:
            return DONE, step + 1
    return NEEDS_ROWS, len(rows.y)


@kernel_part
def _load_guess(
    problem: ArrivalProblem,
    columns: Columns,
    responder: EventResponder,
    guesses: Guesses,
    step: int,
) -> None:
    """Take up a step's guess. A step without one is taken to be like the step before."""
    clock = guesses.clock[step]
    for i in range(len(responder.passing)):
        passing = responder.passing[i]
        time = clock[columns.nodes[i]]
        if time == np.inf:
            time = min(passing.before + problem.ds, step * problem.ds - problem.free_flow[i])
        passing.guess = max(time, passing.before)
    if clock[columns.nodes[DESTINATION]] < np.inf:
        for e in range(len(responder.use)):
            responder.use[e].guess = guesses.y[step, columns.links[e]] * problem.ds


@kernel_part
def _save_guess(
    problem: ArrivalProblem,
    columns: Columns,
    responder: EventResponder,
    guesses: Guesses,
    step: int,
) -> None:
    for i in range(len(responder.passing)):
        guesses.clock[step, columns.nodes[i]] = responder.passing[i].guess
    for e in range(len(responder.use)):
        guesses.y[step, columns.links[e]] = responder.use[e].guess / problem.ds


@kernel_part
def _find_passing_times(
    problem: ArrivalProblem, state: ArrivalState, responder: EventResponder
) -> None:
    """Set each node's `result`: its passing time, as among_background.py defines that."""
    graph = problem.graph
    n_links = len(graph.tail)
    rounding = COUNT_ROUNDING * max(step_vehicles(problem, state), problem.least_vehicles)
    for passing in responder.passing:
        passing.result = 0.0  # a sum, until all gates into the node are in it
        passing.vehicles = 0.0
    for origin in range(len(problem.origins)):
        count = state.flow[n_links + origin]
        if count > 0:
            passing = responder.passing[problem.origins[origin]]
            left = gate_time_to_serve(problem.gates, n_links + origin, count - rounding)
            passing.result += count * left
            passing.vehicles += count

    for i in state.order:
        passing = responder.passing[i]
        time = state.latest[i]
        if passing.vehicles > 0:
            time = min(passing.result / passing.vehicles, time)
        passing.result = max(time, passing.before)
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            count = state.flow[e]
            if count > 0:
                served = gate_time_to_serve(problem.gates, e, count - rounding)
                head = responder.passing[graph.head[e]]
                head.result += count * max(served, passing.result + graph.free_flow_time[e])
                head.vehicles += count


@kernel_part
def _measure_miss(
    problem: ArrivalProblem, state: ArrivalState, responder: EventResponder
) -> tuple[float, bool]:
    """By how many minutes the guessed times miss a result, and whether the other way than before.

    Times matter only where the event meets the background.
    """
    graph = problem.graph
    vehicles = 0.0
    total_miss = 0.0
    agreement = 0.0
    for i in range(len(responder.passing)):
        passing = responder.passing[i]
        miss = passing.result - passing.guess
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            if responder.has_background[e]:
                count = state.flow[e] + responder.use[e].guess
                vehicles += count
                total_miss += count * abs(miss)
                agreement += count * miss * passing.miss
        passing.miss = miss
    if vehicles == 0:
        return 0.0, False
    return total_miss / vehicles, agreement < 0


@inner_kernel
def _move_guess(state: ArrivalState, responder: EventResponder, weight: float) -> None:
    """Move the guess by some share of the way to a solved step's times and flows."""
    for i in range(len(responder.passing)):
        passing = responder.passing[i]
        passing.guess += weight * (passing.result - passing.guess)
    for e in range(len(responder.use)):
        use = responder.use[e]
        use.guess += weight * (state.flow[e] - use.guess)


@inner_kernel
def _adjust_links(
    problem: ArrivalProblem, columns: Columns, responder: EventResponder, loading: Loading
) -> None:
    """Fold the background into each link's rate and backlog, for the step as guessed."""
    graph = problem.graph
    gates = problem.gates
    schedules = loading.schedules
    for i in range(len(responder.passing)):
        passing = responder.passing[i]
        knots = loading.knots[columns.nodes[i]]
        passing.interval = find_interval(knots, passing.guess, passing.interval)
        leaving = 0.0
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            leaving += responder.use[e].guess

        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            link = columns.links[e]
            use = responder.use[e]
            time = loading.free_flow_time[link]
            first_place = max(use.place, served_by(schedules, link, passing.before + time))
            base = first_place
            share = 1.0
            if responder.has_background[e]:
                window = (loading, link, passing.interval, passing.before, passing.guess)
                place = find_place(*window, use.place, use.guess)
                base = place.base
                share = place.share
                if share == 1 and leaving > 0 and base > first_place:
                    # More vehicles take longer to pass the tail, so more of the background joins
                    # the queue among them. Without this the guesses would swing to and fro.
                    others_each = min((base - first_place) / leaving, _MOST_OTHERS_EACH)
                    share += others_each
                    base -= others_each * use.guess

            for piece in range(gates.first[e], gates.first[e + 1]):
                gates.rate[piece] = responder.true_rate[piece] / share
            gates.piece[e] = gates.first[e]
            gates.backlog[e] = -np.inf
            if gates.room[e] > 0:
                postpone(gates, e, time_to_serve(schedules, link, base))
            else:
                gates.backlog[e] = np.inf


@inner_kernel
def _join_queues(
    problem: ArrivalProblem, columns: Columns, responder: EventResponder, loading: Loading
) -> None:
    """Let the step that the guesses now hold take its places, and become the step before."""
    graph = problem.graph
    for i in range(len(responder.passing)):
        passing = responder.passing[i]
        knots = loading.knots[columns.nodes[i]]
        passing.interval = find_interval(knots, passing.guess, passing.interval)
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            link = columns.links[e]
            use = responder.use[e]
            if responder.has_background[e]:
                window = (loading, link, passing.interval, passing.before, passing.guess)
                place = find_place(*window, use.place, use.guess)
                use.place = max(place.alone, place.base + place.share * use.guess)
            else:
                reached = passing.before + loading.free_flow_time[link]
                use.place = max(use.place, served_by(loading.schedules, link, reached)) + use.guess
        passing.before = passing.guess
