"""Capacities from a Dial loading of the paper's demand (Appendix III)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from due_core.equilibrium.graph import ORIGIN, Graph
from due_core.equilibrium.relabel import free_flow_labels
from due_core.equilibrium.subgraph import subgraph_of
from due_core.errors import InputError
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.paper.demand import choose_destinations, reference_rates

# A smaller load counts as none: dividing by it later could overflow.
_NO_LOAD = 1e-100


def with_dial_capacities(network: Network, destinations: Sequence[NodeId] | None = None) -> Network:
    """Replace capacities by the paper's, which make queues form all over a network.

    Each link gets its flow in a Dial loading of level-L demand, divided by up to 3 with its
    distance from the origin. Links without flow get 1 veh/min. Closed links stay closed.

    Parameters
    ----------
    network : Network
    destinations : sequence, optional
        By default the network's zones.

    Returns
    -------
    Network
    """
    if network.origin is None:
        raise InputError("Dial capacities are those of one origin; set network.origin")
    if network.incidents is not None:
        raise InputError("Dial capacities must be found before timed changes are made")
    subgraph = subgraph_of(network)
    graph = subgraph.graph
    targets, _ = choose_destinations(network, destinations)
    demand = np.zeros(network.n_nodes)
    demand[targets] = reference_rates(network, targets)
    pi = free_flow_labels(graph).travel_time
    load = np.zeros(graph.n_links)
    _dial_loading(graph, pi, demand[subgraph.nodes], np.zeros(graph.n_nodes), load)
    load /= 1 + 2 * pi[graph.tail] / (pi.max() or 1.0)  # (III.4)
    load[load < _NO_LOAD] = 1.0
    capacity = (network.capacity > 0).astype(np.float64)
    capacity[subgraph.links] = load
    # Notes on the capacities that were read, which all name such a key, no longer hold.
    keys = ("network.capacity", "network.default_capacity")
    notes = tuple(note for note in network.notes if not any(key in note for key in keys))
    return replace(network, capacity=capacity, notes=notes)


@kernel
def _dial_loading(graph: Graph, pi: Floats, flow: Floats, log_weight: Floats, load: Floats) -> None:
    """Fill `load` by (III.2) and (III.3). `flow` starts as each node's demand.

    Nodes are numbered in Dijkstra's order. Path weights are logarithms, because they overflow
    on large grids and underflow on real networks.
    """
    # The forward pass sums the weights of the efficient paths to each node.
    for j in range(ORIGIN + 1, len(pi)):
        log_weight[j] = -np.inf
        for e in graph.in_link[graph.first_in[j] : graph.first_in[j + 1]]:
            log_weight[j] = np.logaddexp(log_weight[j], _link_weight(graph, pi, log_weight, e))
    # The backward pass splits each node's flow among the links into it, by those weights.
    for j in range(len(pi) - 1, ORIGIN, -1):
        for e in graph.in_link[graph.first_in[j] : graph.first_in[j + 1]]:
            load[e] = flow[j] * np.exp(_link_weight(graph, pi, log_weight, e) - log_weight[j])
            flow[graph.tail[e]] += load[e]


@subkernel
def _link_weight(graph: Graph, pi: Floats, log_weight: Floats, e: int) -> float:
    """The log of (III.2). A zero-time link counts if Dijkstra settled its tail first."""
    i = graph.tail[e]
    j = graph.head[e]
    detour = pi[i] + graph.free_flow_time[e] - pi[j]
    if i < j and (pi[i] < pi[j] or detour == 0):
        return log_weight[i] - detour
    return -np.inf
