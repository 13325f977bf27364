"""One move of the labels: along the clusters' shifts, until a slack or a rate stops it."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.problem import ArrivalProblem
from due_core.jit import inner_kernel, kernel_part
from due_core.model.arrays import Floats
from due_core.solvers.by_arrival.clusters import merge
from due_core.solvers.by_arrival.forest import set_free
from due_core.solvers.by_arrival.offers import cross, linearise_at_label, slide, update_origins
from due_core.solvers.by_arrival.workspace import GROUND, OFF, QUEUED, Workspace

# What ends a move.
NOTHING = 0
_OFF_LINK = 1  # its slack reaches 0
_QUEUED_LINK = 2  # its slack reaches 0
_LINK_SEGMENT = 3  # a queued link's rate changes
_ORIGIN_SEGMENT = 4  # an origin's rate changes


class _Stop(NamedTuple):
    """Where a move ends, and why."""

    length: float  # as a multiple of the shifts
    cause: int
    position: int  # among the borders that are off, those that are queued, or the clusters


@inner_kernel
def move(
    problem: ArrivalProblem, work: Workspace, label: Floats, longest: float, heeds_origins: bool
) -> int:
    """Move by up to `longest` times the shifts, and change the state of what ends the move.

    Returns `NOTHING` if nothing does. Unless it `heeds_origins`, their rates are taken to stay as
    they are, as in Newton's method. `label` holds the labels from when the clusters were listed.
    """
    stop = _ratio_test(work, longest, heeds_origins)
    if 0 < stop.length < np.inf:
        advance(work, stop.length)

    tally = work.tally[0]
    shift = work.clusters.shift
    if stop.cause == _OFF_LINK:
        _tighten_off_link(problem, work, label, stop.position)
    elif stop.cause == _QUEUED_LINK:
        _tighten_queued_link(problem, work, stop.position)
    elif stop.cause == _LINK_SEGMENT:
        border = work.queued[stop.position]
        is_rising = shift[border.head] > 0
        cross(problem.gates, border.link, work.offers[border.link], is_rising, tally)
    elif stop.cause == _ORIGIN_SEGMENT:
        direction = shift[stop.position]
        update_origins(problem, work.offers, work.clusters, tally, stop.position, direction)
    return stop.cause


@kernel_part
def _ratio_test(work: Workspace, length: float, heeds_origins: bool) -> _Stop:
    """Find the first limit that the move would pass by more than rounding."""
    tally = work.tally[0]
    clusters = work.clusters
    shift = clusters.shift
    rounding = tally.time_rounding
    cause = NOTHING
    position = 0

    for k in range(tally.n_queued):
        border = work.queued[k]
        rise = shift[border.head]
        speed = shift[border.tail] - rise
        if length * speed > border.slack + rounding and speed > 0:
            length = max(border.slack, 0.0) / speed
            cause = _QUEUED_LINK
            position = k
        offer = work.offers[border.link]
        distance = offer.up if rise > 0 else offer.down
        if length * abs(rise) > distance + offer.margin and rise != 0:
            length = max(distance, 0.0) / abs(rise)
            cause = _LINK_SEGMENT
            position = k

    if heeds_origins:
        for cluster in range(tally.n_clusters):
            rise = shift[cluster]
            distance = clusters.up[cluster] if rise > 0 else clusters.down[cluster]
            if length * abs(rise) > max(distance, 0.0):
                length = max(distance, 0.0) / abs(rise)
                cause = _ORIGIN_SEGMENT
                position = cluster

    if length > 0:
        for k in range(tally.n_off):
            border = work.off[k]
            speed = shift[border.head] - shift[border.tail]
            if border.slack + length * speed > rounding and speed > 0:
                length = max(-border.slack, 0.0) / speed
                cause = _OFF_LINK
                position = k
                if length == 0:
                    break
    return _Stop(length, cause, position)


@inner_kernel
def advance(work: Workspace, length: float) -> None:
    """Move all clusters by a multiple of their shifts."""
    tally = work.tally[0]
    clusters = work.clusters
    shift = clusters.shift
    tally.to_go -= length * shift[GROUND]
    for cluster in range(tally.n_clusters):
        clusters.moved[cluster] += length * shift[clusters.merged_into[cluster]]
        rise = length * shift[cluster]
        clusters.supply[cluster] += clusters.supply_rate[cluster] * rise
        clusters.up[cluster] -= rise
        clusters.down[cluster] += rise
    for border in work.queued[: tally.n_queued]:
        border.slack += length * (shift[border.head] - shift[border.tail])
        slide(work.offers[border.link], length * shift[border.head])
    for border in work.off[: tally.n_off]:
        border.slack += length * (shift[border.head] - shift[border.tail])


@kernel_part
def _tighten_off_link(problem: ArrivalProblem, work: Workspace, label: Floats, k: int) -> None:
    """A link that was off has become a quickest way. It becomes free, if it has anything to offer.

    Otherwise its state makes no difference to any flow, and it goes straight on to be queued.
    """
    tally = work.tally[0]
    border = work.off[k]
    link = border.link
    head = problem.graph.head[link]
    time = label[head] + work.clusters.moved[work.clusters.of_node[head]]
    offer = work.offers[link]
    linearise_at_label(problem.gates, link, offer, time, tally)
    if offer.flow > 0 or offer.rate > 0:
        set_free(problem.graph, work.forest, link)
        merge(work, np.int64(border.tail), np.int64(border.head))
        return
    work.forest.state[link] = QUEUED
    work.queued[tally.n_queued] = border
    tally.n_queued += 1
    tally.n_off -= 1
    work.off[k] = work.off[tally.n_off]


@kernel_part
def _tighten_queued_link(problem: ArrivalProblem, work: Workspace, k: int) -> None:
    """A link's queue has gone. It becomes free, or goes straight on to be off, as above."""
    tally = work.tally[0]
    border = work.queued[k]
    offer = work.offers[border.link]
    if offer.flow > 0 or offer.rate > 0:
        set_free(problem.graph, work.forest, border.link)
        merge(work, np.int64(border.tail), np.int64(border.head))
        return
    work.forest.state[border.link] = OFF
    work.off[tally.n_off] = border
    tally.n_off += 1
    tally.n_queued -= 1
    work.queued[k] = work.queued[tally.n_queued]
