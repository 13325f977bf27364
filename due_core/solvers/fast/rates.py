"""How fast each cluster must move for all nodes but the root to stay balanced.

A cluster rises just enough to gain what others draw from it. Where clusters draw on each other
in a circle, one of them is *torn* out. The rest follow by substitution, and the torn clusters
form a small M-matrix system. It is solved without any subtraction (Grassmann, Taksar and Heyman,
1985), so capacities of very different sizes cost no accuracy.
"""

import numpy as np

from due_core.jit import subkernel
from due_core.solvers.fast.workspace import HELD, MAX_TEARS, NONE, Workspace

_UNSEEN, _OPEN, _CLOSED = 0, 1, 2


@subkernel
def cluster_rates(work: Workspace, count: int, least: float) -> float:
    """Set each cluster's rate, at least 0, and return the flow the root gains per unit.

    Returns -1 if the system has no room in the workspace. `least` is as for `_solve_tears`.
    """
    if count == 1:
        work.clusters[0].rate = 1.0
        return work.clusters[0].alpha
    tears = _order_and_tear(work, count)
    if tears > MAX_TEARS:
        return -1.0
    if tears == 1:
        work.clusters[0].rate = 1.0
        return _substitute(work, count)
    # Entry (k, i) is what tear k draws on tear i per unit; entry (k, tears), on HELD nodes.
    for k in range(tears):
        for i in range(tears):
            work.clusters[work.tears[i]].rate = 1.0 if i == k else 0.0
        work.matrix[k * (tears + 1) + tears] = _substitute(work, count)
        for i in range(tears):
            work.matrix[k * (tears + 1) + i] = work.clusters[work.tears[i]].drawn
    _solve_tears(work, tears, count, least)
    return _substitute(work, count)


@subkernel
def _order_and_tear(work: Workspace, count: int) -> int:
    """Fill `sequence` and `tears` by a depth-first search, and count the tears.

    The root's cluster is tear 0. Others are torn if they close a circle or draw on nothing.
    """
    clusters = work.clusters
    for cluster in clusters[:count]:
        cluster.search, cluster.tear, cluster.next_draw = _UNSEEN, NONE, cluster.first_draw
    clusters[0].search, clusters[0].tear = _OPEN, 0
    work.stack[0] = work.tears[0] = 0
    top, ordered, tears = 0, 0, 1
    while top >= 0:
        c = work.stack[top]
        if clusters[c].next_draw == clusters[c + 1].first_draw:
            clusters[c].search = _CLOSED
            work.sequence[ordered] = c
            ordered += 1
            top -= 1
            continue
        s = work.draws[clusters[c].next_draw].source
        clusters[c].next_draw += 1
        if s == HELD:
            continue
        source = clusters[s]
        if source.tear == NONE and (source.search == _OPEN or source.alpha == 0):
            source.tear, work.tears[tears] = tears, s
            tears += 1
        if source.search == _UNSEEN:
            source.search = _OPEN
            top += 1
            work.stack[top] = s
    return tears


@subkernel
def _substitute(work: Workspace, count: int) -> float:
    """Derive all rates from those of the tears; return the flow drawn on HELD nodes."""
    clusters = work.clusters
    for cluster in clusters[:count]:
        cluster.drawn = 0.0
    held = 0.0
    for position in range(count - 1, -1, -1):
        c = work.sequence[position]
        if clusters[c].tear == NONE:
            clusters[c].rate = clusters[c].drawn / clusters[c].alpha
        if clusters[c].rate == 0:
            continue
        for d in range(clusters[c].first_draw, clusters[c + 1].first_draw):
            flow = work.draws[d].alpha * clusters[c].rate
            if work.draws[d].source == HELD:
                held += flow
            else:
                clusters[work.draws[d].source].drawn += flow
    return held


@subkernel
def _solve_tears(work: Workspace, tears: int, count: int, least: float) -> None:
    """Eliminate the tears from the last to the second, then set their rates.

    A tear with a zero pivot cannot change what it gets. If it is asked for flow, it alone rises
    until a link opens. If flow is returned to it, it alone falls, provided that it has any, which
    then comes through FULL links. So it moves if it passes on more than the `least` flow.
    """
    matrix, width = work.matrix, tears + 1
    leader = 0
    for k in range(tears - 1, 0, -1):
        pivot = matrix[k * width + tears]
        for i in range(k):
            pivot += matrix[k * width + i]
        matrix[k * width + k] = pivot
        if pivot == 0 and _passes_on(work, work.tears[k], count, least):
            leader = k
            break
        for j in range(k):
            if pivot > 0 and matrix[j * width + k] > 0:
                share = matrix[j * width + k] / pivot
                matrix[j * width + tears] += share * matrix[k * width + tears]
                for i in range(k):
                    matrix[j * width + i] += share * matrix[k * width + i]
    for k in range(tears):
        rate = 1.0 if k == leader else 0.0
        if k > leader and matrix[k * width + k] > 0:
            for j in range(leader, k):
                rate += matrix[j * width + k] * work.clusters[work.tears[j]].rate
            rate /= matrix[k * width + k]
        work.clusters[work.tears[k]].rate = rate


@subkernel
def _passes_on(work: Workspace, cluster: int, count: int, least: float) -> bool:
    """Whether another cluster of the group draws more than the `least` flow on this one."""
    if least < 0 or least == np.inf:
        return least < 0
    for draw in work.draws[: work.clusters[count].first_draw]:
        if draw.source == cluster and work.links[draw.link].flow > least:
            return True
    return False
