"""Pivoting, the exact method: restore conservation node by node, keeping links in equilibrium.

Nodes are taken from the farthest to the nearest. Each one's excess or lack of flow is passed to
nearer nodes by a sequence of moves that keeps all farther nodes balanced. A move ends when the
excess is gone or a link changes state, which is a pivot. The origin absorbs what is left.

Any order of the nodes is correct. A node whose move would drag many others along waits for a
later turn, so that it absorbs for its neighbours and one large move serves them all.

workspace.py defines the links' states, clusters and groups.
"""

import numpy as np

from due_core.equilibrium.workspace import FlowState, StepProblem
from due_core.jit import kernel, subkernel
from due_core.solvers.fast.group import gather_group
from due_core.solvers.fast.rates import ALWAYS_MOVES, NEVER_MOVES, cluster_rates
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
    add_to_lists,
    other_end,
    remove_from_lists,
)

# A node is balanced when its excess is below this share of the flow through it: a few roundings.
BALANCED = 1e-15

# A flow below this share of the step's demand is rounding.
NO_FLOW = 1e-14

# Pivots that move nothing might cycle. So a node is given up after this many moves for each link
# of the graph.
MOVES_PER_LINK = 20

# A node whose move involves more nodes than this is postponed, a limited number of times.
LARGE_GROUP = 128
MAX_POSTPONEMENTS = 2


@kernel
def balance(problem: StepProblem, state: FlowState, work: Workspace) -> int:
    """Turn the inflows of any relabelled state into equilibrium ones, and count the pivots.

    The caller must evaluate the state afterwards, since a node may have been given up.
    """
    rounding = Rounding(ds=problem.ds, flow=NO_FLOW * problem.demand.sum())
    _initialise(work, problem, state)
    pivots = 0
    for rank in range(len(state.order) - 1, 0, -1):
        for _ in range(MOVES_PER_LINK * len(work.links)):
            root = work.order[rank]  # another node, after a postponement
            node = work.nodes[root]
            if abs(node.excess) <= BALANCED * (node.throughput + rounding.flow):
                break
            n_members, n_clusters = gather_group(work, root)
            if n_members > LARGE_GROUP and node.postponed < MAX_POSTPONEMENTS:
                _apply_move(work, n_members, 0, 0.0)  # only dissolves the group
                _postpone(work, rank, max(rank - n_members - 1, 1))
            elif _move(work, root, n_members, n_clusters, rounding):
                pivots += 1
            else:
                break

    for e in range(len(work.links)):
        state.inflow[e] = work.links[e].flow
    if len(work.periods):
        # The flow of a FULL link leaves its delay open, so relabelling needs these times.
        for v in range(len(work.nodes)):
            state.travel_time[v] = work.nodes[v].label
    return pivots


@subkernel
def _initialise(work: Workspace, problem: StepProblem, state: FlowState) -> None:
    """Give every link the state that the labels imply, and drop the flow it does not allow."""
    graph = problem.graph
    ds = problem.ds
    nodes = work.nodes
    for rank, v in enumerate(state.order):
        work.order[rank] = v
        node = nodes[v]
        node.label = state.travel_time[v]
        node.excess = -problem.demand[v]
        node.throughput = 0.0
        node.rate = 0.0
        node.supply = 0.0
        node.rank = rank
        node.postponed = 0
        node.cluster = NONE
        node.parent = NONE
        node.n_free = 0
        node.n_queued = 0

    for k in range(len(work.periods)):
        work.periods[k].until = problem.periods[k].until
        work.periods[k].limit = problem.periods[k].limit

    for e in range(len(work.links)):
        link = work.links[e]
        link.time = graph.free_flow_time[e]
        link.alpha = graph.capacity[e] / ds
        link.backlog = problem.backlog[e]
        link.flow = state.inflow[e]
        tail = nodes[link.tail]
        head = nodes[link.head]
        t = head.label - link.time
        noise = TIME_ROUNDING * (head.label + ds) / 2

        if t < max(tail.label, link.backlog) - noise:  # it is on no shortest route
            link.state = OFF
            link.flow = 0.0
            continue
        if link.backlog + link.flow / link.alpha > t + noise:  # it cannot serve so much by t
            link.flow = max(link.alpha * (t - link.backlog), 0.0)
        if t > tail.label + noise:
            link.state = QUEUED
            if link.period != NONE and t > work.periods[link.period].until + noise:
                link.state = FULL
                link.flow = work.periods[link.period].limit
        else:
            link.state = FREE
        add_to_lists(work, e)
        tail.excess -= link.flow
        head.excess += link.flow
        head.throughput += link.flow


@subkernel
def _postpone(work: Workspace, rank: int, new_rank: int) -> None:
    """Give the node at `rank` a lower rank, and move those between up by one."""
    v = work.order[rank]
    for position in range(rank, new_rank, -1):
        work.order[position] = work.order[position - 1]
        work.nodes[work.order[position]].rank = position
    work.order[new_rank] = v
    work.nodes[v].rank = new_rank
    work.nodes[v].postponed += 1


@subkernel
def _move(work: Workspace, root: int, n_members: int, n_clusters: int, rounding: Rounding) -> bool:
    """Reduce the root's excess through its gathered group, as far as the present states allow.

    Returns whether a link changed state, so that another move should follow.
    """
    node = work.nodes[root]
    if node.excess < 0:  # it lacks flow, so times rise
        sign = 1.0
        threshold = ALWAYS_MOVES
    elif len(work.periods):
        sign = -1.0
        threshold = rounding.flow
    else:
        sign = -1.0
        threshold = NEVER_MOVES

    # The flow that the root gains per unit of the move. Without clusters, flow is only sent along
    # a path of FREE links, and the unit is one of flow.
    gain = 1.0
    if n_clusters:
        gain = cluster_rates(work, n_clusters, threshold)
    n_draws = work.clusters[n_clusters].first_draw
    node.supply = -sign * gain
    _set_direction(work, n_members, n_draws, sign)

    full_length = np.inf
    if gain > 0:
        full_length = abs(node.excess) / gain
    block = first_block(work, n_members, full_length, rounding)
    is_possible = gain >= 0 and block.length < np.inf
    length = 0.0
    if is_possible:
        length = block.length
    _apply_move(work, n_members, n_draws, length)
    node.excess += sign * gain * length
    if not is_possible or block.link == NONE:
        return False

    link = work.links[block.link]
    remove_from_lists(work, block.link)
    link.state = block.state
    add_to_lists(work, block.link)
    # The flow is at its bound up to rounding. Make that exact.
    if block.state == OFF:
        link.flow = 0.0
    elif block.state == FULL:
        link.flow = work.periods[link.period].limit
    return True


@subkernel
def _set_direction(work: Workspace, n_members: int, n_draws: int, sign: float) -> None:
    """Set each member's `rate`, and the `supply` that it passes to its parent."""
    nodes = work.nodes
    for v in work.members[:n_members]:
        if nodes[v].cluster != HELD:
            nodes[v].rate = sign * work.clusters[nodes[v].cluster].rate
    for draw in work.draws[:n_draws]:
        link = work.links[draw.link]
        flow_rate = link.alpha * nodes[link.head].rate
        nodes[link.head].supply += flow_rate
        nodes[link.tail].supply -= flow_rate
    for position in range(n_members - 1, 0, -1):  # children before their parents
        v = work.members[position]
        if nodes[v].parent != NONE:
            nodes[other_end(work.links[nodes[v].parent], v)].supply += nodes[v].supply


@subkernel
def _apply_move(work: Workspace, n_members: int, n_draws: int, length: float) -> None:
    """Move labels and flows by `length` units, and dissolve the group.

    Flows change by increments: α(t - b) would lose them to rounding where α is large.
    """
    for draw in work.draws[:n_draws]:
        link = work.links[draw.link]
        link.flow = max(link.flow + link.alpha * work.nodes[link.head].rate * length, 0.0)
    for v in work.members[:n_members]:
        node = work.nodes[v]
        node.label += node.rate * length
        if node.parent != NONE:
            link = work.links[node.parent]
            change = node.supply * length
            if link.tail != v:  # the link points from the parent to the node
                change = -change
            link.flow = max(link.flow + change, 0.0)
        elif node.cluster == HELD:
            node.excess += node.supply * length
        node.cluster = NONE
        node.parent = NONE
        node.rate = 0.0
        node.supply = 0.0
