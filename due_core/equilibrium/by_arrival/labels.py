"""The searches that give a step's clock times: forwards from the origins, and backwards.

From one step to the next, few quickest routes change. So a search first visits the nodes in the
order that served the last one, which needs no heap. Dijkstra's algorithm then corrects those that
were visited too soon, and they move to the end of the order. The result is exact in any order.
"""

import numpy as np

from due_core.equilibrium.by_arrival.gates import last_opening, next_opening
from due_core.equilibrium.by_arrival.problem import DESTINATION, ArrivalProblem
from due_core.equilibrium.by_arrival.state import ArrivalState
from due_core.equilibrium.heap import pop, push
from due_core.equilibrium.workspace import Scratch
from due_core.jit import inner_kernel, subkernel
from due_core.model.arrays import Ints

# How far a search has got with a node.
_WAITING = 0
_VISITED = 1
_CORRECTED = 2


@subkernel
def exit_time(problem: ArrivalProblem, state: ArrivalState, link: int, entry: float) -> float:
    """When a vehicle behind the step's leaves a link that it enters at some time.

    A link without flow makes it wait for the end of a closure. One with flow does not, since the
    step's vehicles pass before the closure begins.
    """
    at_bottleneck = entry + problem.graph.free_flow_time[link]
    if at_bottleneck <= state.served[link]:
        return state.served[link]
    if not problem.may_close[link] or state.flow[link] > 0:
        return at_bottleneck
    return next_opening(problem.gates, link, at_bottleneck)


@inner_kernel
def search_forwards(problem: ArrivalProblem, state: ArrivalState, scratch: Scratch) -> None:
    """Set the state's `label` from its `served`: the earliest times from any origin."""
    n_links = len(problem.graph.tail)
    label = state.label
    label[:] = np.inf
    for origin in range(len(problem.origins)):
        label[problem.origins[origin]] = state.served[n_links + origin]

    scratch.rank[:] = _WAITING
    heap_size = 0
    for i in state.forward_order:
        scratch.rank[i] = _VISITED
        if label[i] < np.inf:
            heap_size = _leave(problem, state, scratch, heap_size, i)

    n_corrected = 0
    while heap_size:
        time = scratch.heap_key[0]
        i = scratch.heap_node[0]
        heap_size = pop(scratch, heap_size)
        if time == label[i]:  # otherwise the node was reached sooner since
            n_corrected = _note_correction(scratch, n_corrected, i)
            heap_size = _leave(problem, state, scratch, heap_size, i)
    _reorder(state.forward_order, scratch, n_corrected)


@subkernel
def _leave(
    problem: ArrivalProblem, state: ArrivalState, scratch: Scratch, heap_size: int, i: int
) -> int:
    """Lower the labels of a node's successors. Those already visited go on the heap."""
    graph = problem.graph
    label = state.label
    for e in range(graph.first_out[i], graph.first_out[i + 1]):
        j = graph.head[e]
        if max(label[i] + graph.free_flow_time[e], state.served[e]) < label[j]:
            arrival = exit_time(problem, state, e, label[i])
            if arrival < label[j]:
                label[j] = arrival
                if scratch.rank[j] != _WAITING:
                    heap_size = push(scratch, heap_size, arrival, j)
    return heap_size


@inner_kernel
def search_backwards(
    problem: ArrivalProblem, state: ArrivalState, scratch: Scratch, arrival: float
) -> None:
    """Set the state's `latest`: when a vehicle must leave each node to be there by `arrival`.

    Where the step's traffic passes, that is the node's label. Nowhere is it later than the label,
    because those who pass after that arrive in later steps and would be in the way. It is minus
    infinity where closures without an end have cut the node off.
    """
    latest = state.latest
    latest[:] = -np.inf
    latest[DESTINATION] = arrival

    scratch.rank[:] = _WAITING
    heap_size = 0
    for j in state.backward_order:
        scratch.rank[j] = _VISITED
        if latest[j] > -np.inf:
            heap_size = _approach(problem, state, scratch, heap_size, j)

    n_corrected = 0
    while heap_size:
        time = -scratch.heap_key[0]
        j = scratch.heap_node[0]
        heap_size = pop(scratch, heap_size)
        if time == latest[j]:
            n_corrected = _note_correction(scratch, n_corrected, j)
            heap_size = _approach(problem, state, scratch, heap_size, j)
    _reorder(state.backward_order, scratch, n_corrected)


@subkernel
def _approach(
    problem: ArrivalProblem, state: ArrivalState, scratch: Scratch, heap_size: int, j: int
) -> int:
    """Raise the latest times of a node's predecessors. Those already visited go on the heap."""
    graph = problem.graph
    latest = state.latest
    for k in range(graph.first_in[j], graph.first_in[j + 1]):
        e = graph.in_link[k]
        i = graph.tail[e]
        entry = min(latest[j] - graph.free_flow_time[e], state.label[i])
        if entry > latest[i] and problem.may_close[e] and state.flow[e] == 0:
            open_until = last_opening(problem.gates, e, latest[j])
            entry = min(open_until - graph.free_flow_time[e], entry)
        if entry > latest[i]:
            latest[i] = entry
            if scratch.rank[i] != _WAITING:
                # The heap gives its least key first, so the keys are the negated times.
                heap_size = push(scratch, heap_size, -entry, i)
    return heap_size


@subkernel
def _note_correction(scratch: Scratch, n_corrected: int, node: int) -> int:
    scratch.rank[node] = _CORRECTED
    scratch.path[n_corrected] = node
    return n_corrected + 1


@subkernel
def _reorder(order: Ints, scratch: Scratch, n_corrected: int) -> None:
    """Move the corrected nodes to the end, in the order of their corrections."""
    if n_corrected == 0:
        return
    n_kept = 0
    for node in order:
        if scratch.rank[node] != _CORRECTED:
            order[n_kept] = node
            n_kept += 1
    for k in range(n_corrected):
        order[n_kept + k] = scratch.path[k]
