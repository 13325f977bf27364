"""A close guess: what the step's equilibrium would be if no link changed its state.

With the states fixed, conservation is a linear system in one shift of π per cluster. Its solution
keeps the ties between routes, which a guess by proportions breaks and pivoting must then rebuild
one by one. Links whose flow leaves its bounds change state, and the system is solved again.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.graph import ORIGIN, Graph
from due_core.equilibrium.workspace import FlowState, StepProblem
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints
from due_core.solvers.fast.workspace import FREE, NONE, OFF, QUEUED, TIME_ROUNDING

# More rounds give no better guesses.
ROUNDS = 2

# FREE links that close circles keep their old flow. With more than this share of them, as on a
# grid, the flows are too rough to change states by, and one round is better.
MOST_CIRCLES = 0.02

# One sweep is exact unless clusters draw on each other in a circle.
SWEEPS = 4


class Forest(NamedTuple):
    """Clusters as trees of FREE links, numbered from the origin's outwards."""

    state: Ints  # by link
    used: Ints  # the links that are not OFF
    first_free: Ints  # by node: a chain of its FREE links' ends, through `next_free`
    next_free: Ints
    members: Ints  # the nodes, each after its parent
    parent: Ints
    cluster: Ints
    label: Floats
    excess: Floats  # by node
    first_draw: Ints  # by cluster: a chain of the QUEUED links into it, through `next_draw`
    next_draw: Ints
    alpha: Floats
    lack: Floats
    shift: Floats


def new_forest(graph: Graph) -> Forest:
    """Make room for a graph."""
    links, nodes = graph.n_links, graph.n_nodes
    used, next_draw = np.empty((2, links), np.int32)
    first_free, members, parent, cluster, first_draw = np.empty((5, nodes), np.int32)
    label, excess, alpha, lack, shift = np.empty((5, nodes))
    state, next_free = np.empty(links, np.uint8), np.empty(2 * links, np.int32)
    return Forest(
        state,
        used,
        first_free,
        next_free,
        members,
        parent,
        cluster,
        label,
        excess,
        first_draw,
        next_draw,
        alpha,
        lack,
        shift,
    )


@kernel
def extrapolate(terms: StepProblem, last: FlowState, inflow: Floats, forest: Forest) -> None:
    """Set inflows that keep to the labels found, though they need not be conserved."""
    used = forest.used[: _last_states(terms, last, inflow, forest)]
    for _ in range(ROUNDS):
        count, circles = _grow(terms.graph, last, forest, used)
        _shift(terms, forest, used, count)
        if not _spread(terms, inflow, forest, used) or circles > MOST_CIRCLES * len(used):
            break
    for e in used:
        inflow[e] = max(min(inflow[e], _served(terms, forest, e)), 0.0)


@subkernel
def _last_states(terms: StepProblem, last: FlowState, inflow: Floats, forest: Forest) -> int:
    """Find the links that carried flow, and one quickest link into each node that got none."""
    graph, pi, fed = terms.graph, last.travel_time, forest.parent
    fed[:] = 0
    for e in range(len(inflow)):
        inflow[e] = last.inflow[e]
        if inflow[e] > 0:
            fed[graph.head[e]] = 1
    for j in range(len(pi)):
        forest.label[j] = pi[j]
    count = 0
    for i in last.order:
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            j, wait = graph.head[e], last.queue_delay[e]
            noise = TIME_ROUNDING * (pi[j] + terms.ds)
            if inflow[e] > 0 or (
                not fed[j] and pi[i] + wait + graph.free_flow_time[e] <= pi[j] + noise
            ):
                forest.state[e] = QUEUED if wait > noise else FREE
                forest.used[count], fed[j] = e, 1
                count += 1
    return count


@subkernel
def _grow(graph: Graph, last: FlowState, forest: Forest, used: Ints) -> tuple[int, int]:
    """Join the nodes into trees whose links are tight. Count them, and the FREE links left over."""
    cluster, label = forest.cluster, forest.label
    forest.first_free[:] = NONE
    cluster[:] = NONE
    free = 0
    for e in used:
        if forest.state[e] == FREE:
            free += 1
            i, j = graph.tail[e], graph.head[e]
            forest.next_free[2 * e], forest.first_free[i] = forest.first_free[i], 2 * e
            forest.next_free[2 * e + 1], forest.first_free[j] = forest.first_free[j], 2 * e + 1
    count = position = end = 0
    for root in last.order:
        if cluster[root] != NONE:
            continue
        cluster[root], forest.parent[root], forest.members[end] = count, NONE, root
        end += 1
        while position < end:
            v = forest.members[position]
            position += 1
            slot = forest.first_free[v]
            while slot != NONE:
                e = slot >> 1
                other = graph.tail[e] if slot & 1 else graph.head[e]
                if cluster[other] == NONE:
                    time = graph.free_flow_time[e]
                    label[other] = label[v] - time if slot & 1 else label[v] + time
                    cluster[other], forest.parent[other], forest.members[end] = count, e, other
                    end += 1
                slot = forest.next_free[slot]
        count += 1
    return count, free - (len(cluster) - count)


@subkernel
def _shift(terms: StepProblem, forest: Forest, used: Ints, count: int) -> None:
    """Raise or lower each cluster until it draws what it needs, by Gauss-Seidel sweeps."""
    graph, cluster, lack, alpha = terms.graph, forest.cluster, forest.lack, forest.alpha
    for c in range(count):
        lack[c] = alpha[c] = forest.shift[c] = 0.0
        forest.first_draw[c] = NONE
    total = 0.0
    for j in range(len(cluster)):
        lack[cluster[j]] += terms.demand[j]
        total += terms.demand[j]
    for e in used:
        source, c = cluster[graph.tail[e]], cluster[graph.head[e]]
        if forest.state[e] == QUEUED and source != c:
            flow = _served(terms, forest, e)
            lack[c] -= flow
            lack[source] += flow
            alpha[c] += graph.capacity[e]
            forest.next_draw[e], forest.first_draw[c] = forest.first_draw[c], e
    for _ in range(SWEEPS):
        moved = False
        for c in range(count - 1, ORIGIN, -1):
            if abs(lack[c]) > 1e-15 * total and alpha[c] > 0:
                moved = True
                rise, lack[c] = lack[c] / alpha[c], 0.0
                forest.shift[c] += rise * terms.ds
                e = forest.first_draw[c]
                while e != NONE:
                    lack[cluster[graph.tail[e]]] += graph.capacity[e] * rise
                    e = forest.next_draw[e]
        if not moved:
            break
    for j in range(len(cluster)):
        forest.label[j] += forest.shift[cluster[j]]


@subkernel
def _spread(terms: StepProblem, inflow: Floats, forest: Forest, used: Ints) -> int:
    """Find the flows, and count the links that change state."""
    graph, excess, state, label = terms.graph, forest.excess, forest.state, forest.label
    for j in range(len(excess)):
        excess[j] = -terms.demand[j]
    for e in used:
        i, j = graph.tail[e], graph.head[e]
        if state[e] == QUEUED:
            inflow[e] = _served(terms, forest, e)
        excess[i] -= inflow[e]
        excess[j] += inflow[e]
    for v in forest.members[:0:-1]:
        e = forest.parent[v]
        if e != NONE:
            i, j = graph.tail[e], graph.head[e]
            inflow[e] += excess[v] if i == v else -excess[v]
            excess[j if i == v else i] += excess[v]
    changes = 0
    for e in used:
        i, j, before = graph.tail[e], graph.head[e], state[e]
        wait = label[j] - graph.free_flow_time[e] - label[i]
        noise = TIME_ROUNDING * (label[j] + terms.ds)
        if before == OFF:
            continue
        if inflow[e] < 0:
            state[e], inflow[e] = OFF, 0.0
        elif before == QUEUED and wait < -noise:
            state[e] = FREE
        elif before == FREE and wait < -noise:  # it closes a circle of FREE links
            state[e], inflow[e] = OFF, 0.0
        elif before == FREE and (wait > noise or inflow[e] > _served(terms, forest, e)):
            state[e] = QUEUED
        changes += state[e] != before
    return changes


@subkernel
def _served(terms: StepProblem, forest: Forest, e: int) -> float:
    """α(t - β), the flow of a QUEUED link."""
    graph = terms.graph
    t = forest.label[graph.head[e]] - graph.free_flow_time[e]
    return graph.capacity[e] * (t - terms.backlog[e]) / terms.ds
