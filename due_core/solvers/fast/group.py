"""Which nodes a move involves.

The root's cluster moves. It then draws more or less flow through its QUEUED links, so the
clusters at their tails must move too, and so on upstream. Nodes ranked below the root are not
balanced yet: they keep their travel times and absorb whatever reaches them.
"""

import numpy as np

from due_core.jit import subkernel
from due_core.solvers.fast.workspace import HELD, NONE, Workspace, other_end


@subkernel
def gather_group(work: Workspace, root: int) -> tuple[int, int]:
    """Fill `members`, `clusters` and `draws`; return the numbers of members and clusters.

    No cluster moves if FREE links lead from the root to a node that absorbs.
    """
    nodes, frontier = work.nodes, work.nodes[root].rank
    size, count = _add_cluster(work, root, frontier, 0, 0)
    position = draws = 0
    current = NONE
    while position < size:
        j = work.members[position]
        position += 1
        cluster = nodes[j].cluster
        if cluster == HELD:
            continue
        if cluster != current:
            current = cluster
            work.clusters[cluster].first_draw = draws
            work.clusters[cluster].alpha = 0.0
        for slot in range(work.first_in[j], work.first_in[j] + nodes[j].feeds):
            link = work.links[work.feeds[slot]]
            if nodes[link.tail].cluster == NONE:
                size, count = _add_cluster(work, link.tail, frontier, size, count)
            draw = work.draws[draws]
            draws += 1
            draw.link, draw.source = work.feeds[slot], nodes[link.tail].cluster
            draw.alpha = link.alpha
            if draw.source == cluster:
                draw.source, draw.alpha = HELD, 0.0
            work.clusters[cluster].alpha += draw.alpha
    work.clusters[count].first_draw = draws
    return size, count


@subkernel
def _add_cluster(
    work: Workspace, start: int, frontier: int, size: int, count: int
) -> tuple[int, int]:
    """Add the cluster of `start` as a breadth-first tree, or its path to a node that absorbs."""
    nodes, members = work.nodes, work.members
    members[size] = start
    if nodes[start].rank < frontier:
        nodes[start].cluster = HELD
        return size + 1, count
    nodes[start].cluster = count
    position, end = size, size + 1
    while position < end:
        v = members[position]
        position += 1
        first = work.first_in[v] + work.first_out[v]
        for slot in range(first, first + nodes[v].ties):
            e, other = work.ties[slot].link, work.ties[slot].other
            if nodes[other].cluster == count:
                continue
            if nodes[other].cluster == HELD or nodes[other].rank < frontier:
                return _keep_path(work, other, e, size, end), count
            nodes[other].cluster, nodes[other].parent = count, e
            members[end] = other
            end += 1
    return end, count + 1


@subkernel
def _keep_path(work: Workspace, anchor: int, last: int, size: int, end: int) -> int:
    """Of the search in `members[size:end]`, keep the path to `anchor`, hung from it by `last`."""
    nodes = work.nodes
    length, v, e = 0, anchor, np.int64(last)
    if nodes[anchor].cluster != HELD:
        nodes[anchor].cluster = HELD
        work.stack[0] = anchor
        length = 1
    while e != NONE:
        v = other_end(work.links[e], v)
        nodes[v].parent, e = e, nodes[v].parent
        nodes[v].cluster = HELD
        work.stack[length] = v
        length += 1
    for v in work.members[size:end]:
        if nodes[v].cluster != HELD:
            nodes[v].cluster = nodes[v].parent = NONE
    for k in range(length):
        work.members[size + k] = work.stack[k]
    return size + length
