"""The exact method: restore conservation node by node, keeping every link in equilibrium.

Nodes are taken from the farthest to the nearest. Each one's excess or lack of flow is passed to
nearer nodes by a sequence of moves that keeps all farther nodes balanced. A move ends when the
excess is gone or a link changes state. The origin absorbs what is left.

Any order of the nodes is correct. A node whose move would drag many others along waits for a
later turn, so that it absorbs for its neighbours and one large move serves them all.
"""

import numpy as np

from due_core.equilibrium.workspace import FlowState, StepProblem
from due_core.jit import kernel, subkernel
from due_core.solvers.fast.group import gather_group
from due_core.solvers.fast.rates import cluster_rates
from due_core.solvers.fast.ratio import Rounding, first_block
from due_core.solvers.fast.workspace import (
    FREE,
    FULL,
    HELD,
    NONE,
    OFF,
    QUEUED,
    TIME_ROUNDING,
    Workspace,
    delist,
    enlist,
    other_end,
)

# A node is balanced when its excess is below this share of the flow through it.
BALANCED = 1e-15

# A flow below this share of the step's demand is rounding.
NO_FLOW = 1e-14

# One node may take this many moves per link of the graph before it is given up.
MOVES_PER_LINK = 20

# A node whose move involves more nodes than this is postponed, a limited number of times.
LARGE_GROUP = 128
MAX_POSTPONEMENTS = 2


@kernel
def balance(terms: StepProblem, trial: FlowState, work: Workspace) -> int:
    """Turn any labelled trial's inflows into equilibrium ones, and count the pivots."""
    rounding = Rounding(terms.ds, NO_FLOW * terms.demand.sum())
    _start(work, terms, trial)
    pivots = 0
    for rank in range(len(trial.order) - 1, 0, -1):
        for _ in range(MOVES_PER_LINK * len(work.links)):
            root = work.order[rank]
            node = work.nodes[root]
            if abs(node.excess) <= BALANCED * (node.throughput + rounding.flow):
                break
            size, count = gather_group(work, root)
            if size > LARGE_GROUP and node.postponed < MAX_POSTPONEMENTS:
                _advance(work, size, 0, 0.0)
                _postpone(work, rank, max(rank - size - 1, 1))
            elif _move(work, root, size, count, rounding):
                pivots += 1
            else:
                break
    for e in range(len(work.links)):
        trial.inflow[e] = work.links[e].flow
    for v in range(len(work.nodes) if len(work.pieces) else 0):
        trial.travel_time[v] = work.nodes[v].label  # for the links that are FULL
    return pivots


@subkernel
def _start(work: Workspace, terms: StepProblem, trial: FlowState) -> None:
    """Give every link the state that the labels imply, and drop the flow it does not allow."""
    graph, nodes, demand, ds = terms.graph, work.nodes, terms.demand, terms.ds
    for rank, v in enumerate(trial.order):
        node = nodes[v]
        work.order[rank] = v
        node.label, node.rank, node.postponed = trial.travel_time[v], rank, 0
        node.excess, node.throughput = -demand[v], 0.0
        node.cluster = node.parent = NONE
        node.rate = node.supply = 0.0
        node.ties = node.feeds = 0
    for k in range(len(work.pieces)):
        work.pieces[k].until, work.pieces[k].limit = terms.pieces[k].until, terms.pieces[k].limit
    for e in range(len(work.links)):
        link = work.links[e]
        link.time, link.alpha = graph.free_flow_time[e], graph.capacity[e] / ds
        link.backlog, link.flow = terms.backlog[e], trial.inflow[e]
        tail, head = nodes[link.tail], nodes[link.head]
        t, noise = head.label - link.time, TIME_ROUNDING * (head.label + ds) / 2
        if t < max(tail.label, link.backlog) - noise:
            link.state, link.flow = OFF, 0.0
            continue
        if link.backlog + link.flow / link.alpha > t + noise:
            link.flow = max(link.alpha * (t - link.backlog), 0.0)
        link.state = QUEUED if t > tail.label + noise else FREE
        if (
            link.piece != NONE
            and link.state == QUEUED
            and t > work.pieces[link.piece].until + noise
        ):
            link.state, link.flow = FULL, work.pieces[link.piece].limit
        enlist(work, e)
        tail.excess -= link.flow
        head.excess += link.flow
        head.throughput += link.flow


@subkernel
def _postpone(work: Workspace, rank: int, later: int) -> None:
    """Give the node at `rank` the lower rank `later`, and move those between up by one."""
    v = work.order[rank]
    for position in range(rank, later, -1):
        work.order[position] = work.order[position - 1]
        work.nodes[work.order[position]].rank = position
    work.order[later] = v
    work.nodes[v].rank = later
    work.nodes[v].postponed += 1


@subkernel
def _move(work: Workspace, root: int, size: int, count: int, rounding: Rounding) -> bool:
    """Reduce the root's excess through its gathered group, as far as the present states allow.

    Returns whether a link changed state, so that another move should follow.
    """
    node = work.nodes[root]
    sign = 1.0 if node.excess < 0 else -1.0
    least = -1.0 if sign > 0 else rounding.flow if len(work.pieces) else np.inf
    gain = cluster_rates(work, count, least) if count else 1.0
    draws = work.clusters[count].first_draw
    node.supply = -sign * gain
    _set_direction(work, size, draws, sign)
    whole = abs(node.excess) / gain if gain > 0 else np.inf
    block = first_block(work, size, whole, rounding)
    possible = gain >= 0 and block.length < np.inf
    length = block.length if possible else 0.0
    _advance(work, size, draws, length)
    node.excess += sign * gain * length
    if not possible or block.link == NONE:
        return False
    link = work.links[block.link]
    delist(work, block.link)
    link.state = block.state
    enlist(work, block.link)
    if block.state == OFF:
        link.flow = 0.0
    elif block.state == FULL:
        link.flow = work.pieces[link.piece].limit
    return True


@subkernel
def _set_direction(work: Workspace, size: int, draws: int, sign: float) -> None:
    """Set each member's `rate`, and the `supply` that it passes to its parent."""
    nodes = work.nodes
    for v in work.members[:size]:
        if nodes[v].cluster != HELD:
            nodes[v].rate = sign * work.clusters[nodes[v].cluster].rate
    for draw in work.draws[:draws]:
        link = work.links[draw.link]
        flow_rate = link.alpha * nodes[link.head].rate
        nodes[link.head].supply += flow_rate
        nodes[link.tail].supply -= flow_rate
    for position in range(size - 1, 0, -1):
        v = work.members[position]
        if nodes[v].parent != NONE:
            nodes[other_end(work.links[nodes[v].parent], v)].supply += nodes[v].supply


@subkernel
def _advance(work: Workspace, size: int, draws: int, length: float) -> None:
    """Move labels and flows by `length` units, and dissolve the group.

    Flows change by increments: α(t - b) would lose them to rounding where α is large.
    """
    for draw in work.draws[:draws]:
        link = work.links[draw.link]
        link.flow = max(link.flow + link.alpha * work.nodes[link.head].rate * length, 0.0)
    for v in work.members[:size]:
        node = work.nodes[v]
        node.label += node.rate * length
        if node.parent != NONE:
            link = work.links[node.parent]
            passed = node.supply * length
            link.flow = max(link.flow + (passed if link.tail == v else -passed), 0.0)
        elif node.cluster == HELD:
            node.excess += node.supply * length
        node.cluster = node.parent = NONE
        node.rate = node.supply = 0.0
