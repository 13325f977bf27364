"""How far a move can go before a link must change its state.

As in Harris's (1973) ratio test, a link blocks only when it would be violated by more than
rounding. So noise in the rates causes no pivots.
"""

from typing import NamedTuple

import numpy as np

from due_core.jit import subkernel
from due_core.solvers.fast.workspace import (
    FREE,
    FULL,
    HELD,
    NONE,
    OFF,
    QUEUED,
    TIME_ROUNDING,
    Workspace,
)

_FAR = 1e300  # stands in for an infinite length where 0 times it must be 0


class Block(NamedTuple):
    """`link` takes `state` after `length` units of a move, and is violated after `overrun`."""

    overrun: float
    length: float
    link: int | np.int64
    state: int


class Rounding(NamedTuple):
    """The time step, which sets the scale of small times, and a flow that counts as none."""

    ds: float
    flow: float


@subkernel
def first_block(work: Workspace, size: int, whole: float, rounding: Rounding) -> Block:
    """Find the link that blocks first. It is NONE if the move can go its `whole` length."""
    nodes = work.nodes
    best = Block(whole, whole, NONE, OFF)
    for v in work.members[:size]:
        if nodes[v].cluster == HELD:
            if nodes[v].parent != NONE:
                best = _test_link(work, nodes[v].parent, rounding, best)
            continue
        for slot in range(work.first_in[v], work.first_in[v + 1]):
            if _may_block(work, work.in_link[slot], min(best.overrun, _FAR)):
                best = _test_link(work, work.in_link[slot], rounding, best)
        for e in range(work.first_out[v], work.first_out[v + 1]):
            link = work.links[e]
            head = nodes[link.head]
            wait = head.label - link.time - nodes[v].label
            later = wait - nodes[v].rate * min(best.overrun, _FAR)
            ends = ((link.state >= QUEUED) & (later < 0)) | (
                (link.state == OFF) & (max(wait, later) > 0)
            )
            if ends & (head.cluster < 0):
                best = _test_link(work, e, rounding, best)
    return best


@subkernel
def _may_block(work: Workspace, e: int, length: float) -> bool:
    """Whether a link may be out of its state after `length`.

    Few are. This has no branches, which cost more than the arithmetic when they are mispredicted.
    """
    link = work.links[e]
    tail, head = work.nodes[link.tail], work.nodes[link.head]
    t = head.label - link.time
    wait, past = t - tail.label, t - link.backlog
    wait_later, past_later = wait + (head.rate - tail.rate) * length, past + head.rate * length
    passed = ((tail.parent == e) * tail.supply - (head.parent == e) * head.supply) * length
    off = (max(wait, wait_later) > 0) & (max(past, past_later) > 0)
    queued = (wait_later < 0) | (link.flow + link.alpha * head.rate * length < 0)
    free = (link.flow + passed < 0) | (link.flow + passed > link.alpha * past_later)
    state = link.state
    ends = ((state == OFF) & off) | ((state == QUEUED) & queued) | ((state == FREE) & free)
    return ends | (link.piece != NONE)


@subkernel
def _test_link(work: Workspace, e: int, rounding: Rounding, best: Block) -> Block:
    """Return the earlier of `best` and the end of this link's state."""
    link = work.links[e]
    tail, head = work.nodes[link.tail], work.nodes[link.head]
    t = head.label - link.time
    wait, wait_rate = t - tail.label, head.rate - tail.rate
    noise = TIME_ROUNDING * (abs(head.label) + rounding.ds)
    if link.state == FULL:
        best = _earlier(best, wait, -wait_rate, noise, e, FREE)
        return _earlier(best, t - work.pieces[link.piece].until, -head.rate, noise, e, QUEUED)
    if link.state == QUEUED:
        # With no flow and a falling head there is no room for FREE: it would bounce back.
        emptied = head.rate < 0 and link.flow <= rounding.flow
        best = _earlier(best, wait, -wait_rate, noise, e, OFF if emptied else FREE)
        least = min(rounding.flow, noise * link.alpha)
        best = _filled(work, e, link.alpha * head.rate, least, best)
        return _earlier(best, link.flow, -link.alpha * head.rate, least, e, OFF)
    if link.state == FREE:
        flow_rate = -head.supply if head.parent == e else tail.supply if tail.parent == e else 0.0
        best = _earlier(best, link.flow, -flow_rate, rounding.flow, e, OFF)
        best = _filled(work, e, flow_rate, rounding.flow, best)
        room = link.alpha * (t - link.backlog) - link.flow
        filling = flow_rate - link.alpha * head.rate
        return _earlier(best, room, filling, noise * link.alpha, e, QUEUED)
    # An OFF link is violated once t exceeds both a and b. Most stay far from a.
    if max(wait, wait + wait_rate * min(best.overrun, _FAR)) <= 0:
        return best
    past_tail, back_at_tail = _interval_above(wait, wait_rate, noise)
    if past_tail >= best.overrun:
        return best
    past_backlog, back_at_backlog = _interval_above(t - link.backlog, head.rate, noise)
    if max(past_tail, past_backlog) >= min(back_at_tail, back_at_backlog):
        return best
    if past_tail >= past_backlog:
        return _earlier(best, -wait, wait_rate, noise, e, FREE)
    return _earlier(best, link.backlog - t, head.rate, noise, e, QUEUED)


@subkernel
def _filled(work: Workspace, e: int, rate: float, noise: float, best: Block) -> Block:
    """Return the earlier of `best` and the point at which a capped link's flow is at its limit."""
    link = work.links[e]
    if link.piece == NONE:
        return best
    return _earlier(best, work.pieces[link.piece].limit - link.flow, rate, noise, e, FULL)


@subkernel
def _interval_above(value: float, rate: float, noise: float) -> tuple[float, float]:
    """When a moving `value` starts and stops being clearly positive.

    The start is negative if it is so already.
    """
    if rate > 0:
        return (noise - value) / rate, np.inf
    if value <= 2 * noise:
        return np.inf, np.inf
    return -np.inf, (2 * noise - value) / rate if rate < 0 else np.inf


@subkernel
def _earlier(best: Block, slack: float, rate: float, noise: float, e: int, state: int) -> Block:
    """Return the earlier of `best` and the point at which `rate` has used up `slack`."""
    allowed = max(slack + noise, noise / 100)
    if rate > 0 and allowed < best.overrun * rate:
        return Block(allowed / rate, max(slack, 0.0) / rate, np.int64(e), state)
    return best
