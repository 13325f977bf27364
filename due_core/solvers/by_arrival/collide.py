"""A move that goes on through many merges, for rounds in which a large network has hundreds.

Solving the clusters' system anew after each merge would then take nearly all the time. Here the
clusters keep their speeds, and two that collide go on together, as sticky particles do: at the mean
of their speeds, weighted by their inflow rates. No slack changes its sign, so the labels stay
valid. They only miss the balance a little, which the next moves mend.
"""

import numpy as np

from due_core.equilibrium.by_arrival.problem import ArrivalProblem
from due_core.equilibrium.heap import pop, push
from due_core.equilibrium.workspace import Records, Scratch
from due_core.jit import inner_kernel, kernel_part, subkernel
from due_core.solvers.by_arrival.clusters import absorb, rename_merged
from due_core.solvers.by_arrival.forest import set_free
from due_core.solvers.by_arrival.move import advance
from due_core.solvers.by_arrival.offers import cross
from due_core.solvers.by_arrival.workspace import GROUND, NONE, Workspace

# A group that is so many times heavier than the one that it meets keeps its speed. That spares
# looking at all its borders again.
_DOMINANCE = 20.0


@inner_kernel
def move_through_merges(problem: ArrivalProblem, work: Workspace, scratch: Scratch) -> bool:
    """Move by the clusters' shifts, and merge all that collide. Do nothing if none would.

    Returns whether any did. Changes of the origins' rates are not heeded.
    """
    tally = work.tally[0]
    movers = work.movers
    n_contacts = _list_contacts(work)
    heap_size = 0
    for k in range(n_contacts):
        heap_size = _schedule(work, scratch, heap_size, k, 0.0)
    if heap_size == 0:
        return False

    end = 1.0
    while heap_size:
        now = scratch.heap_key[0]
        contact = work.contacts[scratch.heap_node[0]]
        heap_size = pop(scratch, heap_size)
        lower = movers[contact.lower].group
        upper = movers[contact.upper].group
        if now != contact.due or lower == upper:
            continue
        set_free(problem.graph, work.forest, contact.link)
        speed = _joint_speed(work, lower, upper)
        if heap_size + 2 * n_contacts + 1 >= len(scratch.heap_key):  # the heap might overflow
            _join(movers, lower, upper)
            end = now
            break
        for group in (lower, upper):
            if movers[group].speed != speed:
                heap_size = _set_speed(work, scratch, heap_size, group, speed, now)
        _join(movers, lower, upper)

    for cluster in range(tally.n_clusters):
        work.clusters.shift[cluster] = movers[cluster].start + end * movers[cluster].speed
    advance(work, 1.0)
    for border in work.queued[: tally.n_queued]:
        offer = work.offers[border.link]
        if min(offer.up, offer.down) < -offer.margin:
            cross(problem.gates, border.link, offer, offer.up < offer.down, tally)
    for cluster in range(tally.n_clusters):
        if movers[cluster].group != cluster:
            absorb(work.clusters, np.int64(movers[cluster].group), cluster)
    rename_merged(work)
    return True


@kernel_part
def _list_contacts(work: Workspace) -> int:
    """Make each cluster a group of its own, list the borders by cluster, and return their count."""
    tally = work.tally[0]
    for cluster in range(tally.n_clusters):
        mover = work.movers[cluster]
        mover.start = 0.0
        mover.speed = work.clusters.shift[cluster]
        mover.weight = work.system.inflow_rate[cluster]
        mover.group = cluster
        mover.next_member = NONE
        mover.last_member = cluster
        mover.first_contact = NONE

    n_contacts = tally.n_queued + tally.n_off
    for k in range(n_contacts):
        contact = work.contacts[k]
        if k < tally.n_queued:
            border = work.queued[k]
            contact.distance = border.slack
            contact.lower = border.tail
            contact.upper = border.head
        else:
            border = work.off[k - tally.n_queued]
            contact.distance = -border.slack
            contact.lower = border.head
            contact.upper = border.tail
        contact.link = border.link
        contact.next_of_lower = work.movers[contact.lower].first_contact
        contact.next_of_upper = work.movers[contact.upper].first_contact
        work.movers[contact.lower].first_contact = k
        work.movers[contact.upper].first_contact = k
    return n_contacts


@subkernel
def _schedule(
    work: Workspace, scratch: Scratch, heap_size: int, k: int | np.int64, now: float
) -> int:
    """Put a contact on the heap if it closes before the move ends, at the present speeds."""
    contact = work.contacts[k]
    lower = work.movers[contact.lower]
    upper = work.movers[contact.upper]
    contact.due = np.inf
    closing = lower.speed - upper.speed
    distance = contact.distance + upper.start - lower.start
    if distance - closing < -work.tally[0].time_rounding and closing > 0:
        contact.due = max(distance / closing, now)
        heap_size = push(scratch, heap_size, contact.due, np.int64(k))
    return heap_size


@kernel_part
def _joint_speed(work: Workspace, one: int, other: int) -> float:
    """The speed at which two groups go on together."""
    heavy = work.movers[one]
    light = work.movers[other]
    if other == GROUND or (one != GROUND and light.weight > heavy.weight):
        heavy = work.movers[other]
        light = work.movers[one]
    if heavy.group == GROUND or heavy.weight >= _DOMINANCE * light.weight:
        return heavy.speed
    momentum = heavy.weight * heavy.speed + light.weight * light.speed
    return momentum / (heavy.weight + light.weight)


@subkernel
def _set_speed(
    work: Workspace, scratch: Scratch, heap_size: int, group: int, speed: float, now: float
) -> int:
    """Change a group's speed from `now` on, and schedule its contacts anew."""
    member = np.int64(group)
    while member != NONE:
        mover = work.movers[member]
        mover.start += now * (mover.speed - speed)
        mover.speed = speed
        member = mover.next_member
    member = np.int64(group)
    while member != NONE:
        k = np.int64(work.movers[member].first_contact)
        while k != NONE:
            heap_size = _schedule(work, scratch, heap_size, k, now)
            contact = work.contacts[k]
            k = contact.next_of_lower if contact.lower == member else contact.next_of_upper
        member = work.movers[member].next_member
    return heap_size


@subkernel
def _join(movers: Records, one: int, other: int) -> None:
    """Make two groups one, under the lower number."""
    kept = movers[min(one, other)]
    gone = movers[max(one, other)]
    kept.weight += gone.weight
    movers[kept.last_member].next_member = gone.group
    kept.last_member = gone.last_member
    member = np.int64(gone.group)
    while member != NONE:
        movers[member].group = kept.group
        member = movers[member].next_member
