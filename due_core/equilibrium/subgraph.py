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
    """The nodes and links that an origin reaches, and where they are in the network.

    Nodes are numbered by free-flow time, so the origin is 0. A link with incidents is there once
    for each of its capacity periods.
    """

    graph: Graph
    nodes: Ints  # each node's position in the network
    links: Ints  # each link's position in the network
    periods: Records
    free_flow: Floats  # the travel time without queues, by node of the network


_cache: "WeakKeyDictionary[Network, OriginSubgraph]" = WeakKeyDictionary()

# A sweep over capacities solves networks that differ in nothing else, one after the other. So it
# is enough to look for such a twin among the latest few.
_RECENT_NETWORKS = 4


def subgraph_of(network: Network) -> OriginSubgraph:
    """Return the subgraph of a network's own origin. It is cached while the network lives."""
    if network in _cache:
        return _cache[network]
    twin = _recent_twin(network)
    if twin is None:
        subgraph = subgraph_from(network, network.origin_position)
    else:
        subgraph = _cache[twin]
        graph = subgraph.graph._replace(capacity=network.capacity[subgraph.links])
        subgraph = subgraph._replace(graph=graph)
    _cache[network] = subgraph
    return subgraph


def _recent_twin(network: Network) -> Network | None:
    """Find a cached network that differs only in its capacities."""
    for reference in _cache.keyrefs()[-_RECENT_NETWORKS:]:
        other = reference()
        if other is not None and _differs_only_in_capacity(network, other):
            return other
    return None


def _differs_only_in_capacity(one: Network, other: Network) -> bool:
    shared = ("tail", "head", "free_flow_time", "through")
    return (
        all(getattr(one, name) is getattr(other, name) for name in shared)
        and one.origin == other.origin
        and one.incidents is None
        and other.incidents is None
        and np.array_equal(one.capacity > 0, other.capacity > 0)
    )


def subgraph_from(network: Network, origin: int) -> OriginSubgraph:
    """Build the subgraph of the node at position `origin`."""
    # Search the whole network, to learn which nodes are reached and in what order.
    links: Ints = np.flatnonzero(network.usable_links(origin))
    whole_graph, _ = build_graph(
        network.n_nodes,
        tail=network.tail[links],
        head=network.head[links],
        free_flow_time=network.free_flow_time[links],
        capacity=np.ones(len(links)),
    )
    labels = free_flow_labels(whole_graph, origin)
    nodes = labels.order.astype(np.intp)
    node_number = np.full(network.n_nodes, -1)
    node_number[nodes] = np.arange(len(nodes))

    links = links[node_number[network.tail[links]] >= 0]
    links, capacity, periods = split_links(links, network.capacity, network.services)
    graph, link_order = build_graph(
        len(nodes),
        tail=node_number[network.tail[links]],
        head=node_number[network.head[links]],
        free_flow_time=network.free_flow_time[links],
        capacity=capacity,
    )
    if len(periods):
        # The graph has sorted its links, so the periods must point to their new positions.
        new_position = np.empty_like(link_order)
        new_position[link_order] = np.arange(len(link_order))
        periods["link"] = new_position[periods["link"]]
    return OriginSubgraph(
        graph=graph,
        nodes=nodes,
        links=links[link_order],
        periods=periods,
        free_flow=labels.travel_time,
    )
