"""A close guess at a step's inflows: its equilibrium if no link changed its state.

This is a Newton step with an active set. With the states fixed, conservation is a linear system in
one shift of π per cluster. Its solution keeps the ties between routes, which a guess by proportions
breaks and pivoting must then rebuild one by one. Links whose flow leaves its bounds change state,
and the system is solved again.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.graph import ORIGIN, Graph
from due_core.equilibrium.workspace import FlowState, StepProblem
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints
from due_core.solvers.fast.workspace import FREE, NONE, OFF, QUEUED, TIME_ROUNDING

# How often the system is solved. More rounds give no better guesses.
ROUNDS = 2

# FREE links that close cycles keep their old flow. With more than this share of them, as on a
# grid, the flows are too rough to change states by, and one round is better.
MAX_CYCLE_SHARE = 0.02

# One Gauss-Seidel iteration is exact unless clusters draw on each other in a cycle.
GAUSS_SEIDEL_ITERATIONS = 4

# A cluster that lacks less than this share of the step's demand is balanced, up to rounding.
_BALANCED = 1e-15


class Forest(NamedTuple):
    """The clusters as trees of FREE links, numbered from the origin's outwards.

    Link e has two *ends* in the linked lists of FREE links: 2e at its tail, and 2e + 1 at its head.
    """

    state: Ints  # by link
    used: Ints  # the links that are not OFF at first
    first_free: Ints  # by node: the first end in its list
    next_free: Ints  # by end: the next in that list
    members: Ints  # the nodes, each after its parent
    parent: Ints  # by node: the link towards its tree's root
    cluster: Ints  # by node
    label: Floats  # by node: π
    excess: Floats  # by node: inflow - outflow - demand
    first_draw: Ints  # by cluster: the first in a linked list of the QUEUED links into it
    next_draw: Ints  # by link: the next in that list
    capacity: Floats  # by cluster: of those links together
    lack: Floats  # by cluster: the flow that it still needs
    shift: Floats  # by cluster: the change of its labels


def new_forest(graph: Graph) -> Forest:
    """Allocate the forest for a graph."""
    n_links = graph.n_links
    n_nodes = graph.n_nodes
    return Forest(
        state=np.empty(n_links, np.uint8),
        used=np.empty(n_links, np.int32),
        first_free=np.empty(n_nodes, np.int32),
        next_free=np.empty(2 * n_links, np.int32),
        members=np.empty(n_nodes, np.int32),
        parent=np.empty(n_nodes, np.int32),
        cluster=np.empty(n_nodes, np.int32),
        label=np.empty(n_nodes),
        excess=np.empty(n_nodes),
        first_draw=np.empty(n_nodes, np.int32),
        next_draw=np.empty(n_links, np.int32),
        capacity=np.empty(n_nodes),
        lack=np.empty(n_nodes),
        shift=np.empty(n_nodes),
    )


@kernel
def extrapolate(problem: StepProblem, previous: FlowState, inflow: Floats, forest: Forest) -> None:
    """Set inflows that the links can serve by the predicted times. They need not be conserved."""
    n_used = _take_previous_states(problem, previous, inflow, forest)
    used = forest.used[:n_used]
    for _ in range(ROUNDS):
        n_clusters, n_cycles = _grow_trees(problem.graph, previous, forest, used)
        _shift_clusters(problem, forest, used, n_clusters)
        _set_flows(problem, inflow, forest, used)
        n_changes = _update_states(problem, inflow, forest, used)
        if n_changes == 0 or n_cycles > MAX_CYCLE_SHARE * len(used):
            break
    for e in used:
        inflow[e] = max(min(inflow[e], _queued_flow(problem, forest, e)), 0.0)


@subkernel
def _take_previous_states(
    problem: StepProblem, previous: FlowState, inflow: Floats, forest: Forest
) -> int:
    """Start from the previous step's flows, times and states, and count the `used` links.

    Those are the links that carried flow, and one quickest link into each node that got none.
    """
    graph = problem.graph
    pi = previous.travel_time
    is_fed = forest.parent  # borrowed until the trees are grown
    is_fed[:] = 0
    for e in range(len(inflow)):
        inflow[e] = previous.inflow[e]
        if inflow[e] > 0:
            is_fed[graph.head[e]] = 1
    for j in range(len(pi)):
        forest.label[j] = pi[j]

    n_used = 0
    for i in previous.order:
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            j = graph.head[e]
            wait = previous.queue_delay[e]
            noise = TIME_ROUNDING * (pi[j] + problem.ds)
            if inflow[e] > 0 or (
                not is_fed[j] and pi[i] + wait + graph.free_flow_time[e] <= pi[j] + noise
            ):
                if wait > noise:
                    forest.state[e] = QUEUED
                else:
                    forest.state[e] = FREE
                is_fed[j] = 1
                forest.used[n_used] = e
                n_used += 1
    return n_used


@subkernel
def _grow_trees(graph: Graph, previous: FlowState, forest: Forest, used: Ints) -> tuple[int, int]:
    """Join the nodes into trees of FREE links, and set labels so that those links have no wait.

    Returns the number of trees, and of the FREE links left over, which close cycles.
    """
    cluster = forest.cluster
    label = forest.label
    forest.first_free[:] = NONE
    cluster[:] = NONE
    n_free = 0
    for e in used:
        if forest.state[e] == FREE:
            n_free += 1
            i = graph.tail[e]
            j = graph.head[e]
            forest.next_free[2 * e] = forest.first_free[i]
            forest.first_free[i] = 2 * e
            forest.next_free[2 * e + 1] = forest.first_free[j]
            forest.first_free[j] = 2 * e + 1

    n_clusters = 0
    n_members = 0
    position = 0
    for root in previous.order:
        if cluster[root] != NONE:
            continue
        cluster[root] = n_clusters
        forest.parent[root] = NONE
        forest.members[n_members] = root
        n_members += 1
        while position < n_members:  # breadth first
            v = forest.members[position]
            position += 1
            end = forest.first_free[v]
            while end != NONE:
                e = end >> 1
                is_at_head = end & 1
                neighbour = graph.tail[e] if is_at_head else graph.head[e]
                if cluster[neighbour] == NONE:
                    if is_at_head:
                        label[neighbour] = label[v] - graph.free_flow_time[e]
                    else:
                        label[neighbour] = label[v] + graph.free_flow_time[e]
                    cluster[neighbour] = n_clusters
                    forest.parent[neighbour] = e
                    forest.members[n_members] = neighbour
                    n_members += 1
                end = forest.next_free[end]
        n_clusters += 1
    n_tree_links = len(cluster) - n_clusters
    return n_clusters, n_free - n_tree_links


@subkernel
def _shift_clusters(problem: StepProblem, forest: Forest, used: Ints, n_clusters: int) -> None:
    """Raise or lower each cluster's labels until it draws what it needs, by Gauss-Seidel."""
    graph = problem.graph
    cluster = forest.cluster
    lack = forest.lack
    capacity = forest.capacity
    for c in range(n_clusters):
        lack[c] = 0.0
        capacity[c] = 0.0
        forest.shift[c] = 0.0
        forest.first_draw[c] = NONE

    total_demand = 0.0
    for j in range(len(cluster)):
        lack[cluster[j]] += problem.demand[j]
        total_demand += problem.demand[j]
    for e in used:
        source = cluster[graph.tail[e]]
        c = cluster[graph.head[e]]
        if forest.state[e] == QUEUED and source != c:
            flow = _queued_flow(problem, forest, e)
            lack[c] -= flow
            lack[source] += flow
            capacity[c] += graph.capacity[e]
            forest.next_draw[e] = forest.first_draw[c]
            forest.first_draw[c] = e

    for _ in range(GAUSS_SEIDEL_ITERATIONS):
        has_moved = False
        for c in range(n_clusters - 1, ORIGIN, -1):  # the origin's cluster stays as it is
            if abs(lack[c]) > _BALANCED * total_demand and capacity[c] > 0:
                has_moved = True
                rise = lack[c] / capacity[c]  # in steps
                lack[c] = 0.0
                forest.shift[c] += rise * problem.ds
                e = forest.first_draw[c]
                while e != NONE:
                    lack[cluster[graph.tail[e]]] += graph.capacity[e] * rise
                    e = forest.next_draw[e]
        if not has_moved:
            break
    for j in range(len(cluster)):
        forest.label[j] += forest.shift[cluster[j]]


@subkernel
def _set_flows(problem: StepProblem, inflow: Floats, forest: Forest, used: Ints) -> None:
    """Set the flows of QUEUED links from the labels, and those of tree links by conservation."""
    graph = problem.graph
    excess = forest.excess
    for j in range(len(excess)):
        excess[j] = -problem.demand[j]
    for e in used:
        if forest.state[e] == QUEUED:
            inflow[e] = _queued_flow(problem, forest, e)
        excess[graph.tail[e]] -= inflow[e]
        excess[graph.head[e]] += inflow[e]

    for v in forest.members[:0:-1]:  # each node passes its excess to its parent
        e = forest.parent[v]
        if e == NONE:
            continue
        if graph.tail[e] == v:
            inflow[e] += excess[v]
            excess[graph.head[e]] += excess[v]
        else:
            inflow[e] -= excess[v]
            excess[graph.tail[e]] += excess[v]


@subkernel
def _update_states(problem: StepProblem, inflow: Floats, forest: Forest, used: Ints) -> int:
    """Change the state of each link whose flow or wait has left its bounds, and count those."""
    graph = problem.graph
    state = forest.state
    label = forest.label
    n_changes = 0
    for e in used:
        old_state = state[e]
        if old_state == OFF:
            continue
        j = graph.head[e]
        wait = label[j] - graph.free_flow_time[e] - label[graph.tail[e]]
        noise = TIME_ROUNDING * (label[j] + problem.ds)
        if inflow[e] < 0:
            state[e] = OFF
            inflow[e] = 0.0
        elif old_state == QUEUED and wait < -noise:
            state[e] = FREE
        elif old_state == FREE and wait < -noise:  # it closes a cycle, and is the slower way
            state[e] = OFF
            inflow[e] = 0.0
        elif old_state == FREE and (wait > noise or inflow[e] > _queued_flow(problem, forest, e)):
            state[e] = QUEUED
        if state[e] != old_state:
            n_changes += 1
    return n_changes


@subkernel
def _queued_flow(problem: StepProblem, forest: Forest, e: int) -> float:
    """α(t - β): the flow of a QUEUED link, and the most that a FREE one can carry."""
    graph = problem.graph
    t = forest.label[graph.head[e]] - graph.free_flow_time[e]
    return graph.capacity[e] * (t - problem.backlog[e]) / problem.ds
