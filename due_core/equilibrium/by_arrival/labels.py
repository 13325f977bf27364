"""The searches that give a step's clock times: forwards from the origins, and backwards."""

import numpy as np

from due_core.equilibrium.by_arrival.gates import last_opening, next_opening
from due_core.equilibrium.by_arrival.problem import DESTINATION, ArrivalProblem
from due_core.equilibrium.by_arrival.state import ArrivalState
from due_core.equilibrium.heap import pop, push
from due_core.equilibrium.workspace import Scratch
from due_core.jit import inner_kernel, subkernel


@subkernel
def exit_time(problem: ArrivalProblem, state: ArrivalState, link: int, entry: float) -> float:
    """When a vehicle behind the step's leaves a link that it enters at some time.

    A link without flow makes it wait for the end of a closure. One with flow does not, since the
    step's vehicles pass before the closure begins.
    """
    at_bottleneck = entry + problem.graph.free_flow_time[link]
    if at_bottleneck <= state.served[link]:
        return state.served[link]
    if state.flow[link] > 0:
        return at_bottleneck
    return next_opening(problem.gates, link, at_bottleneck)


@inner_kernel
def search_forwards(problem: ArrivalProblem, state: ArrivalState, scratch: Scratch) -> None:
    """Set the state's `label` from its `served`, by Dijkstra's algorithm from all origins."""
    graph = problem.graph
    n_links = len(graph.tail)
    label = state.label
    label[:] = np.inf
    heap_size = 0
    for origin in range(len(problem.origins)):
        time = state.served[n_links + origin]
        if time < np.inf:
            label[problem.origins[origin]] = time
            heap_size = push(scratch, heap_size, time, problem.origins[origin])
    while heap_size:
        time = scratch.heap_key[0]
        i = scratch.heap_node[0]
        heap_size = pop(scratch, heap_size)
        if time > label[i]:  # an outdated entry: the node was reached sooner since
            continue
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            j = graph.head[e]
            if time + graph.free_flow_time[e] < label[j]:
                arrival = exit_time(problem, state, e, time)
                if arrival < label[j]:
                    label[j] = arrival
                    heap_size = push(scratch, heap_size, arrival, j)


@inner_kernel
def search_backwards(
    problem: ArrivalProblem, state: ArrivalState, scratch: Scratch, arrival: float
) -> None:
    """Set the state's `latest`: when a vehicle must leave each node to be there by `arrival`.

    Where the step's traffic passes, that is the node's label. Nowhere is it later than the label,
    because those who pass after that arrive in later steps and would be in the way. It is minus
    infinity where closures without an end have cut the node off.
    """
    graph = problem.graph
    latest = state.latest
    latest[:] = -np.inf
    latest[DESTINATION] = arrival
    # The heap gives its least key first, so the keys are the negated times.
    heap_size = push(scratch, 0, -arrival, np.int64(DESTINATION))
    while heap_size:
        time = -scratch.heap_key[0]
        j = scratch.heap_node[0]
        heap_size = pop(scratch, heap_size)
        if time < latest[j]:
            continue
        for k in range(graph.first_in[j], graph.first_in[j + 1]):
            e = graph.in_link[k]
            i = graph.tail[e]
            entry = min(time - graph.free_flow_time[e], state.label[i])
            if entry > latest[i] and state.flow[e] == 0:
                entry = min(last_opening(problem.gates, e, time) - graph.free_flow_time[e], entry)
            if entry > latest[i]:
                latest[i] = entry
                heap_size = push(scratch, heap_size, -entry, i)
