"""The part of a network that one origin's traffic can use."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from due_core.equilibrium.graph import Graph, build_graph
from due_core.equilibrium.relabel import free_flow_labels
from due_core.model.arrays import Ints
from due_core.model.network import Network


class Reach(NamedTuple):
    """A graph whose nodes are numbered by free-flow time, so that the origin is 0.

    `nodes` and `links` give their positions in the network.
    """

    graph: Graph
    nodes: Ints
    links: Ints


_known: "WeakKeyDictionary[Network, Reach]" = WeakKeyDictionary()


def reach_of(network: Network) -> Reach:
    """The reach of a network's own origin, which is kept as long as the network is."""
    if network not in _known:
        _known[network] = reach_from(network, network.origin_position)
    return _known[network]


def reach_from(network: Network, origin: int) -> Reach:
    """The reach of the node at a position."""
    links = np.flatnonzero(network.usable_links(origin))

    def graph_of(links: Ints, number: Ints, size: int) -> tuple[Graph, Ints]:
        ends = number[network.tail[links]], number[network.head[links]]
        return build_graph(size, *ends, network.free_flow_time[links], network.capacity[links])

    whole, _ = graph_of(links, np.arange(network.n_nodes), network.n_nodes)
    nodes = free_flow_labels(whole, origin).order.astype(np.intp)
    number = np.full(network.n_nodes, -1)
    number[nodes] = np.arange(len(nodes))
    links = links[number[network.tail[links]] >= 0]
    graph, positions = graph_of(links, number, len(nodes))
    return Reach(graph, nodes, links[positions])
