"""The ratio test: how far a move can go before a link must change its state.

As in Harris's (1973) ratio test, a link blocks only when it would be violated by more than
rounding. So noise in the rates causes no pivots. The states, and a, b and t, are defined in
workspace.py.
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

# This stands for an infinite length where 0 times it must be 0.
_VERY_LONG = 1e300


class Block(NamedTuple):
    """What ends a move. Lengths are in units of the move."""

    violated_at: float  # the length at which the link is past its bound by more than rounding
    length: float  # the length at which it reaches the bound
    link: int | np.int64
    state: int  # the state that it takes there


class Rounding(NamedTuple):
    """The scales below which times and flows are rounding."""

    ds: float  # the time step, which is the scale for times near 0
    flow: float  # a flow that counts as none


@subkernel
def first_block(work: Workspace, n_members: int, full_length: float, rounding: Rounding) -> Block:
    """Find the link that blocks first. It is NONE if the move can go its `full_length`."""
    nodes = work.nodes
    first = Block(violated_at=full_length, length=full_length, link=NONE, state=OFF)
    for v in work.members[:n_members]:
        if nodes[v].cluster == HELD:  # its time stays, so only its parent link's flow changes
            if nodes[v].parent != NONE:
                first = _test_link(work, nodes[v].parent, rounding, first)
            continue
        for slot in range(work.first_in[v], work.first_in[v + 1]):
            if _may_block(work, work.in_link[slot], min(first.violated_at, _VERY_LONG)):
                first = _test_link(work, work.in_link[slot], rounding, first)

        # Links to other moving nodes are tested as links into those. This finds the rest, with
        # `&` and `|` for the reason given in `_may_block`.
        for e in range(work.first_out[v], work.first_out[v + 1]):
            link = work.links[e]
            head = nodes[link.head]
            wait = head.label - link.time - nodes[v].label
            wait_later = wait - nodes[v].rate * min(first.violated_at, _VERY_LONG)
            queue_may_clear = (link.state >= QUEUED) & (wait_later < 0)  # QUEUED or FULL
            may_open = (link.state == OFF) & (max(wait, wait_later) > 0)
            head_stays = head.cluster < 0  # NONE or HELD
            if (queue_may_clear | may_open) & head_stays:
                first = _test_link(work, e, rounding, first)
    return first


@subkernel
def _may_block(work: Workspace, e: int, length: float) -> bool:
    """Whether a link may be out of its state after `length`: a quick filter for `_test_link`.

    Few links are. This has no branches, which cost more than the arithmetic when they are
    mispredicted. So it uses `&` and `|`, and multiplies by conditions.
    """
    link = work.links[e]
    tail = work.nodes[link.tail]
    head = work.nodes[link.head]
    t = head.label - link.time
    wait = t - tail.label
    wait_later = wait + (head.rate - tail.rate) * length
    service = t - link.backlog  # the time in which it can serve this step
    service_later = service + head.rate * length
    tree_flow_rate = (tail.parent == e) * tail.supply - (head.parent == e) * head.supply
    free_flow_later = link.flow + tree_flow_rate * length

    off_ends = (max(wait, wait_later) > 0) & (max(service, service_later) > 0)
    queued_ends = (wait_later < 0) | (link.flow + link.alpha * head.rate * length < 0)
    free_ends = (free_flow_later < 0) | (free_flow_later > link.alpha * service_later)
    return (
        ((link.state == OFF) & off_ends)
        | ((link.state == QUEUED) & queued_ends)
        | ((link.state == FREE) & free_ends)
        | (link.period != NONE)  # capped links are rare, and always tested in full
    )


@subkernel
def _test_link(work: Workspace, e: int, rounding: Rounding, first: Block) -> Block:
    """Return the earlier of the block `first` and the end of this link's state."""
    link = work.links[e]
    tail = work.nodes[link.tail]
    head = work.nodes[link.head]
    t = head.label - link.time
    wait = t - tail.label
    wait_rate = head.rate - tail.rate
    noise = TIME_ROUNDING * (abs(head.label) + rounding.ds)

    if link.state == FULL:
        # Its wait may vanish, or t may fall back to the end of its period.
        first = _earlier(first, wait, -wait_rate, noise, e, FREE)
        past_end = t - work.periods[link.period].until
        return _earlier(first, past_end, -head.rate, noise, e, QUEUED)

    if link.state == QUEUED:
        # Its wait may vanish, or its flow may reach its limit or 0.
        state_without_wait = FREE
        if head.rate < 0 and link.flow <= rounding.flow:
            # With no flow and a falling head it could not stay FREE: it would bounce back.
            state_without_wait = OFF
        first = _earlier(first, wait, -wait_rate, noise, e, state_without_wait)
        flow_noise = min(rounding.flow, noise * link.alpha)
        first = _test_limit(work, e, link.alpha * head.rate, flow_noise, first)
        return _earlier(first, link.flow, -link.alpha * head.rate, flow_noise, e, OFF)

    if link.state == FREE:
        # Its flow may reach 0, its limit, or its capacity. Only a tree link's flow changes.
        if head.parent == e:
            flow_rate = -head.supply
        elif tail.parent == e:
            flow_rate = tail.supply
        else:
            flow_rate = 0.0
        first = _earlier(first, link.flow, -flow_rate, rounding.flow, e, OFF)
        first = _test_limit(work, e, flow_rate, rounding.flow, first)
        spare_capacity = link.alpha * (t - link.backlog) - link.flow
        filling_rate = flow_rate - link.alpha * head.rate
        return _earlier(first, spare_capacity, filling_rate, noise * link.alpha, e, QUEUED)

    # An OFF link is violated once t exceeds both a and b. Most stay far from a.
    if max(wait, wait + wait_rate * min(first.violated_at, _VERY_LONG)) <= 0:
        return first
    above_a_from, above_a_until = _positive_interval(wait, wait_rate, noise)
    if above_a_from >= first.violated_at:
        return first
    above_b_from, above_b_until = _positive_interval(t - link.backlog, head.rate, noise)
    if max(above_a_from, above_b_from) >= min(above_a_until, above_b_until):
        return first
    if above_a_from >= above_b_from:
        return _earlier(first, -wait, wait_rate, noise, e, FREE)
    return _earlier(first, link.backlog - t, head.rate, noise, e, QUEUED)


@subkernel
def _test_limit(work: Workspace, e: int, flow_rate: float, noise: float, first: Block) -> Block:
    """Return the earlier of `first` and the point at which a capped link's flow is at its limit."""
    link = work.links[e]
    if link.period == NONE:
        return first
    return _earlier(first, work.periods[link.period].limit - link.flow, flow_rate, noise, e, FULL)


@subkernel
def _positive_interval(value: float, rate: float, noise: float) -> tuple[float, float]:
    """The lengths at which a `value` that changes at `rate` starts and stops being above noise.

    The start is negative if it is so already, and infinite if it never is.
    """
    if rate > 0:
        return (noise - value) / rate, np.inf
    if value <= 2 * noise:
        return np.inf, np.inf
    if rate < 0:
        return -np.inf, (2 * noise - value) / rate
    return -np.inf, np.inf


@subkernel
def _earlier(first: Block, slack: float, rate: float, noise: float, e: int, state: int) -> Block:
    """Return the earlier of `first` and the point at which `rate` has used up `slack`."""
    # A link that is violated already still gets a little slack, so that a tiny rate cannot block.
    allowed = max(slack + noise, noise / 100)
    if rate > 0 and allowed < first.violated_at * rate:
        return Block(
            violated_at=allowed / rate, length=max(slack, 0.0) / rate, link=np.int64(e), state=state
        )
    return first
