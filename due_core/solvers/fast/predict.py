"""A first guess: new traffic splits at each node as the last step's did."""

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.relabel import Labels
from due_core.equilibrium.step import State, Step
from due_core.jit import kernel
from due_core.model.arrays import Floats, Ints
from due_core.solvers.fast.workspace import TIME_ROUNDING


def predict(step: Step) -> Floats:
    """Return inflows that meet the step's demand exactly."""
    return _split_like(step, step.previous.inflow)


def refine(step: Step, guess: State) -> Floats:
    """Shift traffic away from the links that `guess` makes late.

    The step's traffic reaches a node over `served` minutes, and a link needs `late` more.
    Scaling its flow down in that ratio is exact if the link is queued.
    """
    graph, pi = step.graph, guess.labels.travel_time
    served = np.maximum(pi - step.previous.labels.travel_time, -0.999 * step.ds) + step.ds
    late = graph.free_flow_time + guess.labels.queue_delay + pi.take(graph.tail)
    late -= pi.take(graph.head)
    return _split_like(step, guess.inflow / (1 + np.abs(late) / served.take(graph.head)))


def _split_like(step: Step, weight: Floats) -> Floats:
    inflow = np.zeros(step.graph.n_links)
    loaded = np.zeros(step.graph.n_nodes, np.uint8)
    _load(step.graph, weight, step.previous.labels, step.demand.copy(), loaded, inflow)
    return inflow


@kernel
def _load(
    graph: Graph, weight: Floats, last: Labels, needed: Floats, loaded: Ints, inflow: Floats
) -> None:
    """Pass what each node needs back to nearer nodes, from the farthest node to the origin.

    Links share in proportion to `weight`. Where all weights are 0, a node's quickest links share
    by capacity, which puts off queues for as long as possible. `needed` starts as the demand.
    """
    pi = last.travel_time
    for j in last.order[:0:-1]:
        loaded[j] = True
        if needed[j] == 0:
            continue
        links = graph.in_link[graph.first_in[j] : graph.first_in[j + 1]]
        total = 0.0
        for e in links:
            inflow[e] = 0.0 if loaded[graph.tail[e]] else weight[e]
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
