"""How fast each cluster must move for all nodes but the root to stay balanced.

A cluster rises just enough to gain what others draw from it. That is a sparse linear system, which
is solved by *tearing*: where clusters draw on each other in a cycle, one of them is torn out. The
rest follow by substitution, and the torn clusters form a small M-matrix system. It is solved
without any subtraction (Grassmann, Taksar and Heyman, 1985), so capacities of very different sizes
cost no accuracy.
"""

import numpy as np

from due_core.jit import subkernel
from due_core.solvers.fast.workspace import HELD, MAX_TEARS, NONE, Workspace

# The two extremes of the `threshold` of `_solve_tears`.
ALWAYS_MOVES = -1.0
NEVER_MOVES = np.inf

# A cluster's states in the depth-first search.
_UNSEEN = 0
_ON_STACK = 1
_FINISHED = 2


@subkernel
def cluster_rates(work: Workspace, n_clusters: int, threshold: float) -> float:
    """Set each cluster's rate, at least 0, and return the flow that the root gains per unit.

    Returns -1 if the system is too large for the workspace. `threshold` is for `_solve_tears`.
    """
    root_cluster = work.clusters[0]
    if n_clusters == 1:
        root_cluster.rate = 1.0
        return root_cluster.alpha
    n_tears = _order_and_tear(work, n_clusters)
    if n_tears > MAX_TEARS:
        return -1.0
    if n_tears == 1:
        root_cluster.rate = 1.0
        return _substitute(work, n_clusters)

    # Row k says what a unit rate of tear k alone draws: in column i on tear i, and in the last
    # column on HELD nodes.
    width = n_tears + 1
    for k in range(n_tears):
        for i in range(n_tears):
            work.clusters[work.tears[i]].rate = 0.0
        work.clusters[work.tears[k]].rate = 1.0
        work.matrix[k * width + n_tears] = _substitute(work, n_clusters)
        for i in range(n_tears):
            work.matrix[k * width + i] = work.clusters[work.tears[i]].drawn
    _solve_tears(work, n_tears, n_clusters, threshold)
    return _substitute(work, n_clusters)


@subkernel
def _order_and_tear(work: Workspace, n_clusters: int) -> int:
    """Fill `sequence` and `tears` by a depth-first search, and count the tears.

    The root's cluster is tear 0. Others are torn if they close a cycle or draw on nothing.
    """
    clusters = work.clusters
    for cluster in clusters[:n_clusters]:
        cluster.search = _UNSEEN
        cluster.tear = NONE
        cluster.next_draw = cluster.first_draw
    clusters[0].search = _ON_STACK
    clusters[0].tear = 0
    work.tears[0] = 0
    n_tears = 1
    work.stack[0] = 0
    top = 0
    n_ordered = 0

    while top >= 0:
        c = work.stack[top]
        if clusters[c].next_draw == clusters[c + 1].first_draw:  # all its draws were followed
            clusters[c].search = _FINISHED
            work.sequence[n_ordered] = c
            n_ordered += 1
            top -= 1
            continue
        s = work.draws[clusters[c].next_draw].source
        clusters[c].next_draw += 1
        if s == HELD:
            continue
        source = clusters[s]
        if source.tear == NONE and (source.search == _ON_STACK or source.alpha == 0):
            source.tear = n_tears
            work.tears[n_tears] = s
            n_tears += 1
        if source.search == _UNSEEN:
            source.search = _ON_STACK
            top += 1
            work.stack[top] = s
    return n_tears


@subkernel
def _substitute(work: Workspace, n_clusters: int) -> float:
    """Derive all rates from those of the tears; return the flow drawn on HELD nodes."""
    clusters = work.clusters
    for cluster in clusters[:n_clusters]:
        cluster.drawn = 0.0
    drawn_on_held = 0.0
    for position in range(n_clusters - 1, -1, -1):  # each cluster before those it draws on
        c = work.sequence[position]
        if clusters[c].tear == NONE:
            clusters[c].rate = clusters[c].drawn / clusters[c].alpha
        if clusters[c].rate == 0:
            continue
        for d in range(clusters[c].first_draw, clusters[c + 1].first_draw):
            flow = work.draws[d].alpha * clusters[c].rate
            if work.draws[d].source == HELD:
                drawn_on_held += flow
            else:
                clusters[work.draws[d].source].drawn += flow
    return drawn_on_held


@subkernel
def _solve_tears(work: Workspace, n_tears: int, n_clusters: int, threshold: float) -> None:
    """Eliminate the tears from the last to the second, then set their rates.

    One tear, the *leader*, moves at rate 1, and the later ones follow. That is the root's, unless
    a tear has a zero diagonal, and so cannot change what it gets:

    - If it is asked for flow, it rises until a link into it opens.
    - If flow is returned to it, it falls, provided that it has any. That flow then comes through
      FULL links.

    So such a tear leads if it passes on more flow than the `threshold`.
    """
    matrix = work.matrix
    width = n_tears + 1
    held = n_tears  # the column of the HELD nodes
    leader = 0
    for k in range(n_tears - 1, 0, -1):
        # The diagonal is found as the sum of the rest of its row, which needs no subtraction.
        diagonal = matrix[k * width + held]
        for i in range(k):
            diagonal += matrix[k * width + i]
        matrix[k * width + k] = diagonal
        if diagonal == 0 and _passes_on_flow(work, work.tears[k], n_clusters, threshold):
            leader = k
            break
        for j in range(k):
            if diagonal > 0 and matrix[j * width + k] > 0:
                factor = matrix[j * width + k] / diagonal
                matrix[j * width + held] += factor * matrix[k * width + held]
                for i in range(k):
                    matrix[j * width + i] += factor * matrix[k * width + i]

    for k in range(n_tears):
        rate = 0.0
        if k == leader:
            rate = 1.0
        elif k > leader and matrix[k * width + k] > 0:
            for j in range(leader, k):
                rate += matrix[j * width + k] * work.clusters[work.tears[j]].rate
            rate /= matrix[k * width + k]
        work.clusters[work.tears[k]].rate = rate


@subkernel
def _passes_on_flow(work: Workspace, cluster: int, n_clusters: int, threshold: float) -> bool:
    """Whether a link from this cluster to another of the group has more flow than `threshold`."""
    if threshold == ALWAYS_MOVES:
        return True
    if threshold == NEVER_MOVES:
        return False
    n_draws = work.clusters[n_clusters].first_draw
    for draw in work.draws[:n_draws]:
        if draw.source == cluster and work.links[draw.link].flow > threshold:
            return True
    return False
