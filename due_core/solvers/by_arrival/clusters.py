"""Listing the clusters and the links between them, and merging two clusters."""

import numpy as np

from due_core.equilibrium.by_arrival.problem import DESTINATION, ArrivalProblem
from due_core.equilibrium.workspace import Records
from due_core.jit import inner_kernel, kernel_part, subkernel
from due_core.model.arrays import Floats, Ints
from due_core.solvers.by_arrival.offers import add_supply, clear_supply, linearise_at_label
from due_core.solvers.by_arrival.workspace import FREE, NONE, OFF, QUEUED, Clusters, Workspace


@inner_kernel
def list_clusters(problem: ArrivalProblem, work: Workspace, label: Floats) -> None:
    """Number the trees that have a border or an origin, and list the borders.

    A link whose slack contradicts its state gets the state that fits. That happens to links that
    earlier steps have left out.
    """
    graph = problem.graph
    forest = work.forest
    clusters = work.clusters
    tally = work.tally[0]
    clusters.of_node[:] = NONE
    tally.n_clusters = 0
    _cluster_led_by(clusters, tally, DESTINATION)

    n_off = 0
    n_queued = 0
    for link in work.live[: tally.n_live]:
        state = forest.state[link]
        if state == FREE:
            continue
        tail = graph.tail[link]
        head = graph.head[link]
        slack = label[head] - label[tail] - graph.free_flow_time[link]
        if state == OFF and slack > _CONTRADICTION * tally.time_rounding:
            state = QUEUED
            linearise_at_label(problem.gates, link, work.offers[link], label[head], tally)
        elif state == QUEUED and slack < -_CONTRADICTION * tally.time_rounding:
            state = OFF
        forest.state[link] = state
        if forest.leader[tail] == forest.leader[head]:
            continue
        if state == OFF:
            border = work.off[n_off]
            n_off += 1
        else:
            border = work.queued[n_queued]
            n_queued += 1
        border.link = link
        border.slack = slack
        border.tail = _cluster_led_by(clusters, tally, forest.leader[tail])
        border.head = _cluster_led_by(clusters, tally, forest.leader[head])
    tally.n_off = n_off
    tally.n_queued = n_queued

    _list_origins(problem, work)
    for i in range(len(label)):
        clusters.of_node[i] = clusters.of_node[forest.leader[i]]


# A move may leave a slack wrong by one rounding error, and tying the labels may add some more.
_CONTRADICTION = 8


@kernel_part
def _list_origins(problem: ArrivalProblem, work: Workspace) -> None:
    """Give each cluster its origins, apart from those that cannot deliver within the step."""
    clusters = work.clusters
    n_links = len(problem.graph.tail)
    for origin in range(len(problem.origins)):
        offer = work.offers[n_links + origin]
        if not offer.is_live:
            continue
        leader = work.forest.leader[problem.origins[origin]]
        cluster = _cluster_led_by(clusters, work.tally[0], leader)
        if clusters.first_origin[cluster] == NONE:
            clusters.last_origin[cluster] = origin
        clusters.next_origin[origin] = clusters.first_origin[cluster]
        clusters.first_origin[cluster] = origin
        offer.moved = 0.0
        add_supply(clusters, cluster, offer)


@subkernel
def _cluster_led_by(clusters: Clusters, tally: Records, leader: int) -> int:
    """The number of the tree with some root. A tree gets one when it is first asked for."""
    if clusters.of_node[leader] == NONE:
        cluster = tally.n_clusters
        tally.n_clusters += 1
        clusters.of_node[leader] = cluster
        clusters.merged_into[cluster] = cluster
        clusters.moved[cluster] = 0.0
        clusters.first_origin[cluster] = NONE
        clear_supply(clusters, cluster)
    return clusters.of_node[leader]


@inner_kernel
def merge(work: Workspace, one: int | np.int64, other: int | np.int64) -> None:
    """Make two clusters one, under the lower number. So the ground stays the ground."""
    absorb(work.clusters, min(one, other), max(one, other))
    rename_merged(work)


@subkernel
def absorb(clusters: Clusters, kept: int | np.int64, gone: int | np.int64) -> None:
    """Give one cluster's origins to another. `rename_merged` must follow."""
    clusters.merged_into[gone] = kept
    clusters.supply[kept] += clusters.supply[gone]
    clusters.supply_rate[kept] += clusters.supply_rate[gone]
    clusters.up[kept] = min(clusters.up[kept], clusters.up[gone])
    clusters.down[kept] = min(clusters.down[kept], clusters.down[gone])
    if clusters.first_origin[gone] != NONE:
        if clusters.first_origin[kept] == NONE:
            clusters.last_origin[kept] = clusters.last_origin[gone]
        clusters.next_origin[clusters.last_origin[gone]] = clusters.first_origin[kept]
        clusters.first_origin[kept] = clusters.first_origin[gone]
    clusters.first_origin[gone] = NONE
    clear_supply(clusters, gone)


@inner_kernel
def rename_merged(work: Workspace) -> None:
    """Let the borders name the clusters that have absorbed theirs, and drop those inside one."""
    tally = work.tally[0]
    merged_into = work.clusters.merged_into
    for cluster in range(tally.n_clusters):
        merged_into[cluster] = merged_into[merged_into[cluster]]
    tally.n_off = _rename(work.off, tally.n_off, merged_into)
    tally.n_queued = _rename(work.queued, tally.n_queued, merged_into)


@subkernel
def _rename(borders: Records, count: int, merged_into: Ints) -> int:
    for k in range(count - 1, -1, -1):
        border = borders[k]
        border.tail = merged_into[border.tail]
        border.head = merged_into[border.head]
        if border.tail == border.head:
            count -= 1
            borders[k] = borders[count]
    return count
