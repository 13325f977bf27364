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
_MOST_COMPARED = 4


def reach_of(network: Network) -> Reach:
    """The reach of a network's own origin, which is kept as long as the network is."""
    if network not in _known:
        others = [other() for other in _known.keyrefs()[-_MOST_COMPARED:]]
        twin = next((o for o in others if o and _differs_only_in_capacity(network, o)), None)
        reach = _known[twin] if twin else reach_from(network, network.origin_position)
        graph = reach.graph._replace(capacity=network.capacity[reach.links])
        _known[network] = reach._replace(graph=graph)
    return _known[network]


def _differs_only_in_capacity(one: Network, other: Network) -> bool:
    shared = ("tail", "head", "free_flow_time", "through")
    return (
        all(getattr(one, name) is getattr(other, name) for name in shared)
        and one.origin == other.origin
        and np.array_equal(one.capacity > 0, other.capacity > 0)
    )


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
