"""The forest of free links: their flows, the cuts that those call for, and the clusters left."""

import numpy as np

from due_core.equilibrium.by_arrival.gates import offer_at
from due_core.equilibrium.by_arrival.problem import DESTINATION, ArrivalProblem
from due_core.equilibrium.by_arrival.state import ArrivalState
from due_core.equilibrium.graph import Graph
from due_core.equilibrium.workspace import Records, assign
from due_core.jit import inner_kernel, kernel, kernel_part, subkernel
from due_core.model.arrays import Floats
from due_core.solvers.by_arrival.offers import linearise_at_label
from due_core.solvers.by_arrival.workspace import FREE, NONE, OFF, QUEUED, Forest, Workspace

_RANDOM_CUT_SHARE = 0.3

# Knuth's constants for a linear congruential generator.
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)


@subkernel
def set_free(graph: Graph, forest: Forest, link: int) -> None:
    """Add a link to the forest."""
    forest.state[link] = FREE
    for node in (graph.tail[link], graph.head[link]):
        forest.degree[node] += 1
        forest.link_xor[node] ^= link


@subkernel
def _cut(graph: Graph, forest: Forest, link: int, new_state: int) -> None:
    forest.state[link] = new_state
    for node in (graph.tail[link], graph.head[link]):
        forest.degree[node] -= 1
        forest.link_xor[node] ^= link


@subkernel
def _other_end(graph: Graph, link: int, node: int) -> int:
    """A link's other node. XOR cancels the given one, and needs no branch."""
    return graph.tail[link] ^ graph.head[link] ^ node


@kernel
def plant_tree(problem: ArrivalProblem, state: ArrivalState, forest: Forest) -> None:
    """Start from the tree of quickest routes on the empty network, with arrival at time 0."""
    graph = problem.graph
    forest.state[:] = OFF
    forest.degree[:] = 0
    forest.link_xor[:] = 0
    forest.leader[:] = DESTINATION
    state.proposed[DESTINATION] = 0.0
    for i in range(1, len(state.proposed)):
        state.proposed[i] = -problem.free_flow[i]
        # A node's quickest route leads to lower numbers. Only such links are taken, because links
        # of no time might otherwise close a cycle.
        quickest = np.inf
        chosen = graph.first_out[i]
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            time = graph.free_flow_time[e] + problem.free_flow[graph.head[e]]
            if graph.head[e] < i and time < quickest:
                quickest = time
                chosen = e
        set_free(graph, forest, chosen)


@inner_kernel
def sort_forest(graph: Graph, forest: Forest) -> int:
    """Set `order` by taking off leaves until only roots are left, and return its length.

    Afterwards `xor_left` holds each sorted node's link to its parent. The destination is a root.
    Leaves that send their flow on are taken first, so that roots lie downstream.
    """
    degree = forest.degree_left
    link_of = forest.xor_left
    assign(degree, forest.degree)
    assign(link_of, forest.link_xor)
    leaves = forest.leaves
    n_sending = 0  # a stack from the front of `leaves`
    first_receiving = len(leaves)  # and one from its back
    for i in range(1, len(degree)):
        if degree[i] != 1:
            continue
        if graph.tail[link_of[i]] == i:
            leaves[n_sending] = i
            n_sending += 1
        else:
            first_receiving -= 1
            leaves[first_receiving] = i

    n_sorted = 0
    while n_sending > 0 or first_receiving < len(leaves):
        if n_sending > 0:
            n_sending -= 1
            leaf = leaves[n_sending]
        else:
            leaf = leaves[first_receiving]
            first_receiving += 1
        if degree[leaf] == 0:  # its last neighbour has been taken off, so it is a root
            continue
        forest.order[n_sorted] = leaf
        n_sorted += 1
        link = link_of[leaf]
        parent = _other_end(graph, link, leaf)
        degree[parent] -= 1
        link_of[parent] ^= link
        if degree[parent] != 1 or parent == DESTINATION:
            continue
        if graph.tail[link_of[parent]] == parent:
            leaves[n_sending] = parent
            n_sending += 1
        else:
            first_receiving -= 1
            leaves[first_receiving] = parent
    return n_sorted


@inner_kernel
def tie_labels(graph: Graph, forest: Forest, n_sorted: int, label: Floats) -> None:
    """Set each node's `leader`, and its label from its parent's, which clears any rounding."""
    for i in range(len(label)):
        forest.leader[i] = i
    for k in range(n_sorted - 1, -1, -1):
        node = forest.order[k]
        link = forest.xor_left[node]
        if forest.state[link] != FREE:  # it has been cut since the forest was sorted
            continue
        if graph.tail[link] == node:
            parent = graph.head[link]
            label[node] = label[parent] - graph.free_flow_time[link]
        else:
            parent = graph.tail[link]
            label[node] = label[parent] + graph.free_flow_time[link]
        forest.leader[node] = forest.leader[parent]


@inner_kernel
def load_forest(
    problem: ArrivalProblem,
    state: ArrivalState,
    work: Workspace,
    n_sorted: int,
    cuts_at_random: bool,
) -> int:
    """Set all flows, from the leaves to the roots. Cut links whose flow breaks a limit.

    Returns how many break one.

    A link is spared if the cuts below it will mend its flow: otherwise one overloaded side street
    would cut every link from there to the destination. It is also spared if only those cuts would
    break its flow, which can make the method go round in a circle. If it does so all the same,
    it `cuts_at_random` among all that break a limit.
    """
    graph = problem.graph
    forest = work.forest
    tally = work.tally[0]
    _load_gates(problem, state, work)
    assign(forest.clipped_excess, forest.excess)

    n_broken = 0
    for k in range(n_sorted):
        node = forest.order[k]
        link = forest.xor_left[node]
        head = graph.head[link]
        parent = _other_end(graph, link, node)
        sign = -1.0 if head == node else 1.0
        flow = sign * forest.excess[node]
        clipped = sign * forest.clipped_excess[node]
        if flow == 0 and clipped == 0:
            continue

        # The limit is taken a rounding error later, so that a link at capacity stays free.
        time = state.proposed[head] + tally.time_rounding
        limit, rate = offer_at(problem.gates, link, time)
        new_state = _state_for(flow, limit, tally.flow_rounding)
        clipped_state = _state_for(clipped, limit, tally.flow_rounding)
        if clipped_state != FREE:
            clipped = min(max(clipped, 0.0), limit)
        forest.excess[parent] += sign * flow
        forest.clipped_excess[parent] += sign * clipped

        if new_state != FREE:
            n_broken += 1
            is_cut = new_state == clipped_state
            if cuts_at_random:
                is_cut = _random_share(tally) < _RANDOM_CUT_SHARE
            if is_cut:
                _cut(graph, forest, link, new_state)
                offer = work.offers[link]
                linearise_at_label(problem.gates, link, offer, state.proposed[head], tally)
        elif limit > 0 and flow > min(tally.flow_rounding, rate * tally.time_rounding):
            state.flow[link] = flow  # anything less is what rounding has left of a difference
    return n_broken


@subkernel
def _state_for(flow: float, limit: float, rounding: float) -> int:
    """The state that a free link's flow calls for."""
    if flow < -rounding:
        return OFF
    if flow > limit + rounding:
        return QUEUED
    return FREE


@kernel_part
def _load_gates(problem: ArrivalProblem, state: ArrivalState, work: Workspace) -> None:
    """Set the flows of the origins and the queued links, and the `excess` that they leave."""
    graph = problem.graph
    n_links = len(graph.tail)
    excess = work.forest.excess
    of_node = work.clusters.of_node
    merged_into = work.clusters.merged_into
    tally = work.tally[0]
    excess[:] = 0.0
    state.flow[:] = 0.0
    for origin in range(len(problem.origins)):
        flow = max(work.offers[n_links + origin].flow, 0.0)
        state.flow[n_links + origin] = flow
        excess[problem.origins[origin]] += flow
    for link in work.live[: tally.n_live]:
        if work.forest.state[link] != QUEUED:
            continue
        tail = graph.tail[link]
        head = graph.head[link]
        offer = work.offers[link]
        # The moves keep only the borders up to date. A tree without a number has none.
        if of_node[tail] == NONE or merged_into[of_node[tail]] == merged_into[of_node[head]]:
            linearise_at_label(problem.gates, link, offer, state.proposed[head], tally)
        flow = max(offer.flow, 0.0)
        state.flow[link] = flow
        excess[tail] -= flow
        excess[head] += flow


@subkernel
def _random_share(tally: Records) -> float:
    """A pseudo-random number from 0 up to 1. The sequence is the same in every run."""
    tally.random = tally.random * _MULTIPLIER + _INCREMENT
    return (tally.random >> np.uint64(11)) / 2.0**53
