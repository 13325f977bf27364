"""The gates' offers, made linear at the present labels, and kept so as the labels move.

A flow is carried along with each move, and not computed anew from its label. A clock time has too
few digits for that: times a large capacity, its rounding would upset the nodes' balance.
"""

import numpy as np

from due_core.equilibrium.by_arrival.gates import Gates, find_segment, offer_within
from due_core.equilibrium.by_arrival.problem import ArrivalProblem
from due_core.equilibrium.workspace import Records
from due_core.jit import inner_kernel, subkernel
from due_core.solvers.by_arrival.workspace import NONE, Clusters


@inner_kernel
def linearise(
    gates: Gates,
    gate: int | np.int64,
    offer: Records,
    time: float,
    is_rising: bool | np.bool_,
    tally: Records,
) -> None:
    """Set a gate's offer to that at a time. Between segments, take the later if `is_rising`."""
    segment = find_segment(gates, gate, time, is_rising)
    offer.flow = offer_within(segment, time)
    offer.rate = segment.rate
    offer.start = segment.start
    offer.end = segment.end
    if segment.rate > 0:
        offer.up = (segment.high - offer.flow) / segment.rate
        offer.down = (offer.flow - segment.low) / segment.rate
        offer.margin = min(tally.time_rounding, tally.flow_rounding / segment.rate)
    else:
        offer.up = segment.end - time
        offer.down = time - segment.start
        offer.margin = tally.time_rounding


@subkernel
def linearise_at_label(
    gates: Gates, gate: int, offer: Records, label: float, tally: Records
) -> None:
    """Set a gate's offer to that at its node's label.

    At the start of a step, a gate that was busy has the label as its backlog, but for rounding.
    It must count as open, or it would take a move of no length to open it.
    """
    if abs(label - gates.backlog[gate]) <= tally.time_rounding:
        label = gates.backlog[gate]
    # Without the casts, numba would compile a copy for each type of integer and for the literal.
    linearise(gates, np.int64(gate), offer, label, np.bool_(True), tally)


@subkernel
def slide(offer: Records, distance: float) -> None:
    """Follow an offer's line as its label rises by some distance."""
    offer.flow += offer.rate * distance
    offer.up -= distance
    offer.down += distance


@subkernel
def cross(gates: Gates, gate: int, offer: Records, is_rising: bool, tally: Records) -> None:
    """Take an offer that is at or beyond an end of its segment into the segment that holds it."""
    if is_rising:
        time = offer.end
        if -offer.up > tally.time_rounding:
            time -= offer.up
    else:
        time = offer.start
        if -offer.down > tally.time_rounding:
            time += offer.down
    linearise(gates, np.int64(gate), offer, time, is_rising, tally)


@inner_kernel
def update_origins(
    problem: ArrivalProblem,
    offers: Records,
    clusters: Clusters,
    tally: Records,
    cluster: int,
    direction: float,
) -> bool:
    """Bring the offers of a cluster's origins up to date, and sum them up anew.

    With a `direction` other than 0, the cluster has just reached the nearest end of a segment in
    that direction, which is crossed. Returns whether any origin has changed its segment.
    """
    n_links = len(problem.graph.tail)
    nearest = np.inf
    origin = clusters.first_origin[cluster]
    while origin != NONE:
        offer = offers[n_links + origin]
        moved = clusters.moved[clusters.of_node[problem.origins[origin]]]
        slide(offer, moved - offer.moved)
        offer.moved = moved
        nearest = min(nearest, offer.up if direction > 0 else offer.down)
        origin = clusters.next_origin[origin]
    reached = max(nearest, 0.0)

    has_changed = False
    clear_supply(clusters, cluster)
    origin = clusters.first_origin[cluster]
    while origin != NONE:
        offer = offers[n_links + origin]
        rises = offer.up < -offer.margin or (direction > 0 and offer.up <= reached)
        falls = offer.down < -offer.margin or (direction < 0 and offer.down <= reached)
        if rises or falls:
            cross(problem.gates, n_links + origin, offer, rises, tally)
            has_changed = True
        add_supply(clusters, cluster, offer)
        origin = clusters.next_origin[origin]
    return has_changed


@subkernel
def clear_supply(clusters: Clusters, cluster: int | np.int64) -> None:
    """Set a cluster's sums to those of no origin."""
    clusters.supply[cluster] = 0.0
    clusters.supply_rate[cluster] = 0.0
    clusters.up[cluster] = np.inf
    clusters.down[cluster] = np.inf


@subkernel
def add_supply(clusters: Clusters, cluster: int, offer: Records) -> None:
    """Add an origin's offer to its cluster's sums."""
    clusters.supply[cluster] += offer.flow
    clusters.supply_rate[cluster] += offer.rate
    clusters.up[cluster] = min(clusters.up[cluster], offer.up + offer.margin)
    clusters.down[cluster] = min(clusters.down[cluster], offer.down + offer.margin)
