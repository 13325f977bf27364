"""Finding the nodes that a move involves.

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
    nodes = work.nodes
    root_rank = nodes[root].rank
    n_members, n_clusters = _add_cluster(work, root, root_rank, 0, 0)
    n_draws = 0
    position = 0
    current_cluster = NONE
    while position < n_members:  # the list grows as clusters upstream are found
        j = work.members[position]
        position += 1
        cluster = nodes[j].cluster
        if cluster == HELD:
            continue
        if cluster != current_cluster:  # a cluster's members follow each other
            current_cluster = cluster
            work.clusters[cluster].first_draw = n_draws
            work.clusters[cluster].alpha = 0.0
        for slot in range(work.first_in[j], work.first_in[j] + nodes[j].n_queued):
            link = work.links[work.queued_links[slot]]
            if nodes[link.tail].cluster == NONE:
                n_members, n_clusters = _add_cluster(
                    work, link.tail, root_rank, n_members, n_clusters
                )
            draw = work.draws[n_draws]
            n_draws += 1
            draw.link = work.queued_links[slot]
            draw.source = nodes[link.tail].cluster
            draw.alpha = link.alpha
            if draw.source == cluster:  # a link within the cluster gains it nothing
                draw.source = HELD
                draw.alpha = 0.0
            work.clusters[cluster].alpha += draw.alpha
    work.clusters[n_clusters].first_draw = n_draws
    return n_members, n_clusters


@subkernel
def _add_cluster(
    work: Workspace, start: int, root_rank: int, n_members: int, n_clusters: int
) -> tuple[int, int]:
    """Add the cluster of `start` to the group, as a breadth-first tree of FREE links.

    If the search meets a node that absorbs, only the path to that node is added, and is HELD.
    Returns the new numbers of members and clusters.
    """
    nodes = work.nodes
    members = work.members
    members[n_members] = start
    if nodes[start].rank < root_rank:
        nodes[start].cluster = HELD
        return n_members + 1, n_clusters

    cluster = n_clusters
    nodes[start].cluster = cluster
    position = n_members
    end = n_members + 1
    while position < end:
        v = members[position]
        position += 1
        first = work.first_in[v] + work.first_out[v]
        for slot in range(first, first + nodes[v].n_free):
            e = work.free_links[slot].link
            neighbour = work.free_links[slot].neighbour
            if nodes[neighbour].cluster == cluster:
                continue
            if nodes[neighbour].cluster == HELD or nodes[neighbour].rank < root_rank:
                return _keep_path(work, neighbour, e, n_members, end), n_clusters
            nodes[neighbour].cluster = cluster
            nodes[neighbour].parent = e
            members[end] = neighbour
            end += 1
    return end, n_clusters + 1


@subkernel
def _keep_path(work: Workspace, absorber: int, last_link: int, first: int, end: int) -> int:
    """Of the search tree in `members[first:end]`, keep only the path to a node that absorbs.

    The search reached `absorber` by `last_link`. Returns the new number of members.
    """
    nodes = work.nodes
    path = work.stack
    length = 0
    if nodes[absorber].cluster != HELD:
        nodes[absorber].cluster = HELD
        path[0] = absorber
        length = 1

    # Walk back to the search's start, turning each parent link round to point to the absorber.
    v = absorber
    e = np.int64(last_link)
    while e != NONE:
        v = other_end(work.links[e], v)
        towards_start = nodes[v].parent
        nodes[v].parent = e
        nodes[v].cluster = HELD
        path[length] = v
        length += 1
        e = towards_start

    for v in work.members[first:end]:
        if nodes[v].cluster != HELD:
            nodes[v].cluster = NONE
            nodes[v].parent = NONE
    for k in range(length):
        work.members[first + k] = path[k]
    return first + length
