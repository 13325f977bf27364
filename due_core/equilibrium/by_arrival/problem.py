"""The part of a network that leads to the destination, with its gates, laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.gates import Gates
from due_core.equilibrium.graph import Graph, build_graph
from due_core.equilibrium.relabel import free_flow_labels
from due_core.jit import kernel
from due_core.model.arrays import Flags, Floats, Ints
from due_core.model.network import Network

DESTINATION = 0

# Errors in flows are measured against a step's vehicles, but against no less than this share of
# the whole run's. A step may hold next to nobody.
_LEAST_STEP_SHARE = 1e-3

# An origin's rates in two steps count as one if they differ by no more than this share.
_SAME_RATE = 1e-11


class DestinationSubgraph(NamedTuple):
    """The nodes and links from which a destination is reached, and where they are in the network.

    The destination is node 0. The others are numbered depth first along the tree of quickest
    routes, so that a route's nodes and links lie close together in memory, which is much quicker.
    """

    graph: Graph
    nodes: Ints  # each node's position in the network
    links: Ints  # each link's position in the network
    free_flow: Floats  # by node of the graph, the travel time without queues


class Pieces(NamedTuple):
    """The rates of some gates, each from time 0 on, end to end. See `Gates`."""

    counts: Ints  # by gate, the number of its pieces
    end: Floats
    rate: Floats


class ArrivalProblem(NamedTuple):
    """The data of a run, and in `gates` what its steps so far have left behind."""

    graph: Graph
    gates: Gates
    origins: Ints  # the node of each origin; origin o has the gate n_links + o
    free_flow: Floats  # by node, the travel time to the destination without queues
    may_close: Flags  # by gate, whether it is ever closed or full
    ds: float
    least_vehicles: float  # the least number against which a step's errors are measured


def subgraph_to(network: Network, destination: int) -> DestinationSubgraph:
    """Build the subgraph of the node at position `destination`."""
    links: Ints = np.flatnonzero(network.links_towards(destination))
    reversed_graph, _ = build_graph(
        network.n_nodes,
        tail=network.head[links],
        head=network.tail[links],
        free_flow_time=network.free_flow_time[links],
        capacity=np.ones(len(links)),
    )
    labels = free_flow_labels(reversed_graph, destination)
    nodes = np.zeros(len(labels.order), np.intp)
    parent, position, size = np.zeros((3, network.n_nodes), np.intp)
    _order_depth_first(reversed_graph, labels.travel_time, labels.order, parent, position, size)
    nodes[position[labels.order]] = labels.order
    node_number = np.full(network.n_nodes, -1)
    node_number[nodes] = np.arange(len(nodes))

    links = links[node_number[network.head[links]] >= 0]
    graph, link_order = build_graph(
        len(nodes),
        tail=node_number[network.tail[links]],
        head=node_number[network.head[links]],
        free_flow_time=network.free_flow_time[links],
        capacity=network.capacity[links],
    )
    return DestinationSubgraph(graph, nodes, links[link_order], labels.travel_time[nodes])


@kernel
def _order_depth_first(
    reversed_graph: Graph, time: Floats, order: Ints, parent: Ints, position: Ints, size: Ints
) -> None:
    """Give each node of a search's `order` its `position` in a walk through the search's tree."""
    for j in order:
        size[j] = 1
    parent[:] = -1
    parent[order[0]] = order[0]
    for j in order:
        for e in range(reversed_graph.first_out[j], reversed_graph.first_out[j + 1]):
            i = reversed_graph.head[e]
            if parent[i] < 0 and time[j] + reversed_graph.free_flow_time[e] == time[i]:
                parent[i] = j
    for i in order[:0:-1]:
        size[parent[i]] += size[i]

    # From here on, a node's `size` is the next position that is free in its subtree.
    size[order[0]] = 1
    for i in order[1:]:
        position[i] = size[parent[i]]
        size[parent[i]] += size[i]
        size[i] = position[i] + 1


def problem_of(
    network: Network, subgraph: DestinationSubgraph, ds: float, departures: Floats
) -> ArrivalProblem:
    """Set up an empty network. `departures` has rates by step of departure time and node.

    Vehicles that leave a node outside the subgraph are left out.
    """
    origins = np.flatnonzero(departures[:, subgraph.nodes].any(axis=0))
    rates = departures[1:, subgraph.nodes[origins]].T
    total = ds * float(rates.sum())
    return new_problem(network, subgraph, ds, origins, _departure_pieces(rates, ds), total)


def new_problem(
    network: Network,
    subgraph: DestinationSubgraph,
    ds: float,
    origins: Ints,
    departures: Pieces,
    vehicles: float,
) -> ArrivalProblem:
    """Set up an empty network, given the subgraph's nodes that are origins, and their gates."""
    of_links = _capacity_pieces(network, subgraph.links)
    counts = np.concatenate((of_links.counts, departures.counts))
    first = np.cumsum(counts) - counts
    end = np.concatenate((of_links.end, departures.end))
    rate = np.concatenate((of_links.rate, departures.rate))

    room = np.full(len(counts), np.inf)
    if network.spaces is not None:
        room[: len(subgraph.links)] = network.spaces[subgraph.links]

    # Neighbouring pieces differ, so a gate that starts closed opens when its first piece ends.
    starts_closed = rate[first] == 0
    backlog = np.where(starts_closed, end[first], 0.0)
    piece = np.where(starts_closed & (counts > 1), first + 1, first)
    backlog[room == 0] = np.inf
    has_closure = np.add.reduceat((rate == 0).astype(np.int64), first) > 0
    may_close: Flags = has_closure | (room < np.inf)
    return ArrivalProblem(
        graph=subgraph.graph,
        gates=Gates(np.append(first, len(rate)), end, rate, backlog, piece, room),
        origins=origins.astype(np.uint32),
        free_flow=subgraph.free_flow,
        may_close=may_close,
        ds=float(ds),
        least_vehicles=_LEAST_STEP_SHARE * vehicles if vehicles > 0 else 1.0,
    )


def _capacity_pieces(network: Network, links: Ints) -> Pieces:
    """The rates at which the bottlenecks of some links serve."""
    varying = np.flatnonzero(np.isin(links, list(network.services))).tolist()
    services = [network.services[links[e]] for e in varying]
    counts = np.ones(len(links), np.int64)
    counts[varying] = [len(service.rates) for service in services]
    first = np.cumsum(counts) - counts
    end = np.full(counts.sum(), np.inf)
    rate = network.capacity[links].repeat(counts)
    for e, service in zip(varying, services, strict=True):
        last = first[e] + counts[e] - 1
        end[first[e] : last] = service.times[1:]
        rate[first[e] : last + 1] = service.rates
    return Pieces(counts, end, rate)


def _departure_pieces(rates: Floats, ds: float) -> Pieces:
    """Join each origin's steps of equal rate, and close its gate after the last step."""
    n_origins, n_steps = rates.shape
    padded = np.zeros((n_origins, n_steps + 1))
    padded[:, :-1] = rates
    begins = np.ones(padded.shape, bool)
    begins[:, 1:] = np.abs(np.diff(padded)) > _SAME_RATE * padded[:, 1:]

    starts = np.flatnonzero(begins)
    lengths = np.diff(starts, append=padded.size)
    steps_at_end = starts % (n_steps + 1) + lengths
    end = np.where(steps_at_end > n_steps, np.inf, ds * steps_at_end)
    rate = np.add.reduceat(padded.ravel(), starts) / lengths
    return Pieces(begins.sum(axis=1), end, rate)
