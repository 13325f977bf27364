"""The part of a network that one origin's traffic can use."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from due_core.equilibrium.graph import Graph, build_graph
from due_core.equilibrium.periods import split_links
from due_core.equilibrium.relabel import free_flow_labels
from due_core.equilibrium.workspace import Records
from due_core.model.arrays import Floats, Ints
from due_core.model.network import Network


class OriginSubgraph(NamedTuple):
    """A graph whose nodes are numbered by free-flow time, so that the origin is 0.

    `nodes` and `links` give their positions in the network. A link with incidents is there once
    for each of its `pieces`. `free_flow` is each of the network's nodes' time without queues.
    """

    graph: Graph
    nodes: Ints
    links: Ints
    pieces: Records
    free_flow: Floats


_known: "WeakKeyDictionary[Network, OriginSubgraph]" = WeakKeyDictionary()
_MOST_COMPARED = 4


def subgraph_of(network: Network) -> OriginSubgraph:
    """The reach of a network's own origin, which is kept as long as the network is."""
    if network not in _known:
        others = [other() for other in _known.keyrefs()[-_MOST_COMPARED:]]
        twin = next((o for o in others if o and _differs_only_in_capacity(network, o)), None)
        if twin:
            graph = _known[twin].graph._replace(capacity=network.capacity[_known[twin].links])
            _known[network] = _known[twin]._replace(graph=graph)
        else:
            _known[network] = subgraph_from(network, network.origin_position)
    return _known[network]


def _differs_only_in_capacity(one: Network, other: Network) -> bool:
    shared = ("tail", "head", "free_flow_time", "through")
    return (
        all(getattr(one, name) is getattr(other, name) for name in shared)
        and one.origin == other.origin
        and one.incidents is other.incidents is None
        and np.array_equal(one.capacity > 0, other.capacity > 0)
    )


def subgraph_from(network: Network, origin: int) -> OriginSubgraph:
    """The reach of the node at a position."""
    links: Ints = np.flatnonzero(network.usable_links(origin))

    def graph_of(links: Ints, capacity: Floats, number: Ints, size: int) -> tuple[Graph, Ints]:
        ends = number[network.tail[links]], number[network.head[links]]
        return build_graph(size, *ends, network.free_flow_time[links], capacity)

    whole, _ = graph_of(links, np.ones(len(links)), np.arange(network.n_nodes), network.n_nodes)
    labels, number = free_flow_labels(whole, origin), np.full(network.n_nodes, -1)
    nodes = labels.order.astype(np.intp)
    number[nodes] = np.arange(len(nodes))
    links = links[number[network.tail[links]] >= 0]
    links, capacity, pieces = split_links(links, network.capacity, network.services)
    graph, positions = graph_of(links, capacity, number, len(nodes))
    if len(pieces):
        place = np.empty_like(positions)
        place[positions] = np.arange(len(positions))
        pieces["link"] = place[pieces["link"]]
    return OriginSubgraph(graph, nodes, links[positions], pieces, labels.travel_time)
