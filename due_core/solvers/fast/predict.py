"""A first guess: new traffic splits at each node as the last step's did."""

from due_core.equilibrium.workspace import FlowState, Scratch, StepProblem, assign
from due_core.jit import kernel
from due_core.model.arrays import Floats
from due_core.solvers.fast.workspace import TIME_ROUNDING


@kernel
def predict(terms: StepProblem, last: FlowState, inflow: Floats, room: Scratch) -> None:
    """Set inflows that meet the demand, by passing what each node needs back to nearer nodes.

    Links share as they did in the last step. Where they had no flow, a node's quickest links share
    by capacity, which puts off queues for as long as possible.
    """
    graph, needed, loaded = terms.graph, room.excess, room.path
    assign(needed, terms.demand)
    loaded[:] = False
    inflow[:] = 0.0
    pi = last.travel_time
    for j in last.order[:0:-1]:
        loaded[j] = True
        if needed[j] == 0:
            continue
        links = graph.in_link[graph.first_in[j] : graph.first_in[j + 1]]
        total = 0.0
        for e in links:
            inflow[e] = 0.0 if loaded[graph.tail[e]] else last.inflow[e]
            total += inflow[e]
        if total == 0:
            for e in links:
                arrival = pi[graph.tail[e]] + last.queue_delay[e] + graph.free_flow_time[e]
                if not loaded[graph.tail[e]] and arrival <= pi[j] * (1 + TIME_ROUNDING):
                    inflow[e] = graph.capacity[e]
                    total += inflow[e]
        for e in links:
            inflow[e] = inflow[e] / total * needed[j]
            needed[graph.tail[e]] += inflow[e]
