"""From inflows to travel times and queue delays, in one pass of Dijkstra's algorithm.

With a solver's inflows this is the paper's Step 5; with none it is the paper's queue-clearing
algorithm (section 4(2)).
"""

import numpy as np

from due_core.equilibrium.graph import ORIGIN, Graph
from due_core.equilibrium.heap import pop, push
from due_core.equilibrium.periods import fill_periods
from due_core.equilibrium.workspace import (
    FlowState,
    Scratch,
    StepProblem,
    new_problem,
    new_scratch,
    new_state,
)
from due_core.jit import kernel


def free_flow_labels(graph: Graph, origin: int = ORIGIN) -> FlowState:
    """Find the free-flow travel times. Only the nodes that can be reached are in `order`."""
    state = new_state(graph)
    n_reached = relabel(new_problem(graph, ds=1.0), state, new_scratch(graph), origin)
    return state._replace(order=state.order[:n_reached])


@kernel
def relabel(
    problem: StepProblem, state: FlowState, scratch: Scratch, origin: int | np.int64
) -> int:
    """Find the shortest times when a link delivers at c + max(π[tail], β + y·ds/μ).

    Sets the state's `travel_time`, `queue_delay` and `order`, and the scratch's `rank`. Returns
    the number of nodes reached. Kernels pass `origin` as an `np.int64`, because numba would
    compile a second copy for a literal.
    """
    graph = problem.graph
    pi = state.travel_time
    wait = state.queue_delay

    # Until the search reaches a link, `wait` holds the time at which its queue has been served.
    # This loop stands apart from the search so that it is vectorised.
    for e in range(len(wait)):
        wait[e] = problem.backlog[e] + state.inflow[e] * problem.ds / graph.capacity[e]
    if len(problem.periods):
        fill_periods(problem, state)

    pi[:] = np.inf
    pi[origin] = 0.0
    heap_size = push(scratch, 0, 0.0, origin)
    n_reached = 0
    while heap_size:
        time = scratch.heap_key[0]
        i = scratch.heap_node[0]
        heap_size = pop(scratch, heap_size)
        if time > pi[i]:  # an outdated entry: the node was reached sooner since
            continue
        state.order[n_reached] = i
        scratch.rank[i] = n_reached
        n_reached += 1
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            served = max(time, wait[e])
            wait[e] = served - time
            arrival = served + graph.free_flow_time[e]
            j = graph.head[e]
            if arrival < pi[j]:
                pi[j] = arrival
                heap_size = push(scratch, heap_size, arrival, j)
    return n_reached
