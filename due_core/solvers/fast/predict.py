"""A first guess at a step's inflows: traffic splits at each node as the previous step's did."""

from due_core.equilibrium.workspace import FlowState, Scratch, StepProblem, assign
from due_core.jit import kernel
from due_core.model.arrays import Floats
from due_core.solvers.fast.workspace import TIME_ROUNDING


@kernel
def predict(problem: StepProblem, previous: FlowState, inflow: Floats, scratch: Scratch) -> None:
    """Set inflows that meet the demand, by passing what each node needs back to nearer nodes.

    The links into a node share its flow as they did in the previous step. If they had none, the
    quickest of them share by capacity, which puts off queues for as long as possible.
    """
    graph = problem.graph
    pi = previous.travel_time
    needed = scratch.excess  # each node's demand, and what it passes on
    is_loaded = scratch.path  # a loaded node can take on no more
    assign(needed, problem.demand)
    is_loaded[:] = False
    inflow[:] = 0.0

    for j in previous.order[:0:-1]:  # from the farthest node, and without the origin
        is_loaded[j] = True
        if needed[j] == 0:
            continue
        links = graph.in_link[graph.first_in[j] : graph.first_in[j + 1]]

        # `inflow` first holds the links' weights.
        total_weight = 0.0
        for e in links:
            if not is_loaded[graph.tail[e]]:
                inflow[e] = previous.inflow[e]
            total_weight += inflow[e]
        if total_weight == 0:
            for e in links:
                arrival = pi[graph.tail[e]] + previous.queue_delay[e] + graph.free_flow_time[e]
                if not is_loaded[graph.tail[e]] and arrival <= pi[j] * (1 + TIME_ROUNDING):
                    inflow[e] = graph.capacity[e]
                    total_weight += inflow[e]
        for e in links:
            inflow[e] = inflow[e] / total_weight * needed[j]
            needed[graph.tail[e]] += inflow[e]
