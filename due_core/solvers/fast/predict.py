"""A first guess: new traffic splits at each node as the last step's did."""

import numpy as np

from due_core.arrays import Floats, Ints
from due_core.graph import Graph
from due_core.jit import kernel
from due_core.relabel import Labels
from due_core.solvers.fast.workspace import TIME_ROUNDING
from due_core.step import Step


def predict(step: Step) -> Floats:
    """Return inflows that meet the step's demand exactly."""
    inflow = np.zeros(step.graph.n_links)
    loaded = np.zeros(step.graph.n_nodes, np.uint8)
    last = step.previous
    _load(step.graph, last.inflow, last.labels, step.demand.copy(), loaded, inflow)
    return inflow


@kernel
def _load(
    graph: Graph, last_inflow: Floats, last: Labels, needed: Floats, loaded: Ints, inflow: Floats
) -> None:
    """Pass what each node needs back to nearer nodes, from the farthest node to the origin.

    A node that had no traffic shares it among its quickest links in proportion to capacity,
    which puts off queues for as long as possible. `needed` starts as the demand.
    """
    pi = last.travel_time
    for j in last.order[:0:-1]:
        loaded[j] = True
        if needed[j] == 0:
            continue
        links = graph.in_link[graph.first_in[j] : graph.first_in[j + 1]]
        total = 0.0
        for e in links:
            inflow[e] = 0.0 if loaded[graph.tail[e]] else last_inflow[e]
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
