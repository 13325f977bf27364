"""The test that every arrival step must pass. It trusts only the flows.

The solver's labels count only where the flows leave a time open: at a gate that they just use up.
"""

import numpy as np

from due_core.equilibrium.by_arrival.gates import time_to_serve
from due_core.equilibrium.by_arrival.labels import exit_time, search_forwards
from due_core.equilibrium.by_arrival.problem import DESTINATION, ArrivalProblem
from due_core.equilibrium.by_arrival.state import COUNT_ROUNDING, ArrivalState, step_vehicles
from due_core.equilibrium.cycles import cancel_cycles
from due_core.equilibrium.workspace import (
    CONSERVATION_ERROR,
    GAP,
    RESIDUAL_PI,
    RESIDUAL_W,
    RESIDUAL_Y,
    Scratch,
)
from due_core.jit import kernel, kernel_part, subkernel


@kernel
def certify_step(
    problem: ArrivalProblem, state: ArrivalState, scratch: Scratch, arrival: float
) -> float:
    """Remove circulating flow from a state, and set its `served`, `label`, `order` and `errors`.

    `arrival` is the clock time at which the step ends. Returns the larger of the gap and the
    conservation error, or infinity if a flow is negative or missing.
    """
    for vehicles in state.flow:
        if not 0 <= vehicles < np.inf:
            state.errors[:] = np.inf
            return np.inf
    while not _sort_along_flow(problem, state, scratch):
        cancel_cycles(problem.graph, state.flow, scratch)

    scale = max(step_vehicles(problem, state), problem.least_vehicles)
    _find_service_times(problem, state, COUNT_ROUNDING * scale)
    search_forwards(problem, state, scratch)
    _measure_errors(problem, state, scratch, arrival, scale)
    gap = state.errors[GAP]
    conservation_error = state.errors[CONSERVATION_ERROR]
    if gap + conservation_error < np.inf:
        return max(gap, conservation_error)
    return np.inf


@kernel_part
def _sort_along_flow(problem: ArrivalProblem, state: ArrivalState, scratch: Scratch) -> bool:
    """Set `order` by Kahn's topological sort. Return False if flow on a cycle prevents that."""
    graph = problem.graph
    n_waiting = scratch.rank  # by node, the links with flow into it whose tails are not yet sorted
    n_waiting[:] = 0
    for e in range(len(graph.tail)):
        n_waiting[graph.head[e]] += state.flow[e] > 0
    n_sorted = 0
    for i in range(len(n_waiting)):
        if n_waiting[i] == 0:
            state.order[n_sorted] = i
            n_sorted += 1
    k = 0
    while k < n_sorted:
        i = state.order[k]
        k += 1
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            if state.flow[e] > 0:
                j = graph.head[e]
                n_waiting[j] -= 1
                if n_waiting[j] == 0:
                    state.order[n_sorted] = j
                    n_sorted += 1
    return n_sorted == len(n_waiting)


@kernel_part
def _find_service_times(problem: ArrivalProblem, state: ArrivalState, rounding: float) -> None:
    """Set when each gate has served its flow, which is known to `rounding` vehicles."""
    gates = problem.gates
    n_links = len(problem.graph.tail)
    for gate in range(len(state.flow)):
        vehicles = state.flow[gate]
        if vehicles == 0:
            state.served[gate] = gates.backlog[gate]
            continue
        node = problem.graph.head[gate] if gate < n_links else problem.origins[gate - n_links]
        earliest = time_to_serve(gates, gate, vehicles - rounding)
        state.served[gate] = earliest
        if state.proposed[node] > earliest:
            latest = time_to_serve(gates, gate, vehicles + rounding)
            state.served[gate] = min(state.proposed[node], latest)


@kernel_part
def _measure_errors(
    problem: ArrivalProblem, state: ArrivalState, scratch: Scratch, arrival: float, scale: float
) -> None:
    """Set a labelled state's errors. `scale` is the number of vehicles that they relate to."""
    graph = problem.graph
    n_links = len(graph.tail)
    label = state.label
    excess = scratch.excess
    excess[:] = 0.0

    # The time by which vehicles reach a node later than they could have. None loses more than the
    # whole run so far, so that a trace of rounding on a closed road does not count as infinite.
    detour = 0.0
    for e in range(n_links):
        if state.flow[e] > 0:
            i = graph.tail[e]
            j = graph.head[e]
            reached = exit_time(problem, state, e, label[i])
            detour += state.flow[e] * _lateness(reached, label[j], arrival)
            excess[i] -= state.flow[e]
            excess[j] += state.flow[e]

    vehicles = 0.0
    travel_time = 0.0
    for origin in range(len(problem.origins)):
        count = state.flow[n_links + origin]
        if count > 0:
            i = problem.origins[origin]
            detour += count * _lateness(state.served[n_links + origin], label[i], arrival)
            travel_time += count * max(arrival - label[i], 0.0)
            vehicles += count
            excess[i] += count
    excess[DESTINATION] -= vehicles

    # The step must hold all who can arrive by its end, and nobody else.
    mistiming = vehicles * _lateness(label[DESTINATION], arrival, arrival)
    mistiming += scale * max(arrival - label[DESTINATION], 0.0)

    worst_excess = 0.0
    imbalance = 0.0
    for i in range(len(excess)):
        worst_excess = max(worst_excess, abs(excess[i]))
        imbalance += excess[i] * max(arrival - label[i], 0.0)

    # Trips count as at least one step long, so that those of no time have a finite gap.
    mean_trip = problem.ds
    if vehicles > 0:
        mean_trip = max(travel_time / vehicles, mean_trip)
    state.errors[GAP] = (detour + mistiming) / (scale * mean_trip)
    state.errors[CONSERVATION_ERROR] = worst_excess / scale
    state.errors[RESIDUAL_W] = mistiming / problem.ds
    state.errors[RESIDUAL_Y] = detour / problem.ds
    state.errors[RESIDUAL_PI] = abs(imbalance) / problem.ds


@subkernel
def _lateness(time: float, due: float, most: float) -> float:
    """How much later than `due` a time is, but at `most` so much. Either may be infinite."""
    if time == np.inf:
        return most
    return min(max(time - due, 0.0), most)
