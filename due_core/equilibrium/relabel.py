"""From inflows to travel times and queue delays, in one Dijkstra pass.

With a solver's inflows this is the paper's Step 5; with none it is the paper's queue-clearing
algorithm (section 4(2)).
"""

import numpy as np

from due_core.equilibrium.graph import ORIGIN, Graph
from due_core.equilibrium.periods import fill_pieces
from due_core.equilibrium.workspace import (
    FlowState,
    Scratch,
    StepProblem,
    new_problem,
    new_scratch,
    new_state,
)
from due_core.jit import kernel, subkernel


def free_flow_labels(graph: Graph, origin: int = ORIGIN) -> FlowState:
    """Label the empty graph. Only the nodes that can be reached are in its `order`."""
    trial = new_state(graph)
    reached = relabel(new_problem(graph, 1.0), trial, new_scratch(graph), origin)
    return trial._replace(order=trial.order[:reached])


@kernel
def relabel(terms: StepProblem, trial: FlowState, room: Scratch, origin: int | np.int64) -> int:
    """Label the graph, in which a link delivers at c + max(π[tail], β + y·ds/μ).

    Fills the trial's labels and each node's `rank` in their order, and counts the nodes reached.
    The heap may hold outdated entries for a node.
    """
    graph, pi, wait = terms.graph, trial.travel_time, trial.queue_delay
    for e in range(len(wait)):  # apart from the search, so that it is vectorised
        wait[e] = terms.backlog[e] + trial.inflow[e] * terms.ds / graph.capacity[e]
    if len(terms.pieces):
        fill_pieces(terms, trial)
    pi[:] = np.inf
    pi[origin] = 0.0
    size = push(room, 0, 0.0, origin)
    reached = 0
    while size:
        time, i = room.key[0], room.node[0]
        size = pop(room, size)
        if time > pi[i]:
            continue
        trial.order[reached], room.rank[i] = i, reached
        reached += 1
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            served = max(time, wait[e])
            wait[e] = served - time
            arrival, j = served + graph.free_flow_time[e], graph.head[e]
            if arrival < pi[j]:
                pi[j] = arrival
                size = push(room, size, arrival, j)
    return reached


@subkernel
def push(heap: Scratch, size: int, key: float, node: int | np.int64) -> int:
    """Add an entry and return the new size."""
    slot = size
    while slot and heap.key[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        heap.key[slot], heap.node[slot] = heap.key[parent], heap.node[parent]
        slot = parent
    heap.key[slot], heap.node[slot] = key, node
    return size + 1


@subkernel
def pop(heap: Scratch, size: int) -> int:
    """Remove the least entry and return the new size."""
    size -= 1
    key, node = heap.key[size], heap.node[size]
    slot, child = 0, 1
    while child < size:
        child += heap.key[child + 1] < heap.key[child]
        if heap.key[child] >= key:
            break
        heap.key[slot], heap.node[slot] = heap.key[child], heap.node[child]
        slot, child = child, 2 * child + 1
    heap.key[slot], heap.node[slot] = key, node
    return size
