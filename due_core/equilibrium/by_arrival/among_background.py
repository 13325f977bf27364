"""Traffic by arrival steps that shares its queues with background traffic from several origins.

The traffic to the one destination is called the *event*. It meets the others in the queues just as
one more origin would: a step's vehicles enter a link evenly, between the clock times at which that
step and the one before pass its tail.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.problem import DestinationSubgraph
from due_core.equilibrium.graph import build_graph
from due_core.equilibrium.shared_certificate import (
    SharedCertificate,
    add_class,
    certificate_of,
    new_totals,
)
from due_core.equilibrium.shared_queues import shared_delays
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.equilibrium.workspace import NO_PERIODS
from due_core.model.arrays import Floats, Ints
from due_core.model.incidents import Service
from due_core.model.network import Network

# A shelter is full if less than this share of all vehicles would still fit in.
_ROUNDING = 1e-9


class Tensors(NamedTuple):
    """The event's tensors by step, or the background's by origin and step."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats


def passing_clock(pi: Floats, ds: float) -> Floats:
    """By step and node, when the event passes: never before time 0 or before an earlier step.

    It is infinite where a node is cut off, as it is for an origin's traffic.
    """
    arrival = ds * np.arange(len(pi))[:, np.newaxis]
    clock = np.maximum.accumulate(np.maximum(arrival - pi, 0.0))
    clock[pi == np.inf] = np.inf
    return clock


def as_origins(y: Floats, clock: Floats, ds: float, n_steps: int) -> tuple[Floats, Floats]:
    """Cut the event's steps into blocks of `n_steps`, each shaped as an origin's y and π are.

    A block's step 0 has no flow, and gives the times of the step before its first.
    """
    steps = _steps_of_blocks(len(y), n_steps)
    is_real = steps < len(y)
    steps = np.minimum(steps, len(y) - 1)
    block_y = y[steps] * is_real[:, :, np.newaxis]
    block_y[:, 0] = 0.0
    return block_y, clock[steps] - ds * np.arange(n_steps)[:, np.newaxis]


def _steps_of_blocks(n_event_steps: int, n_steps: int) -> Ints:
    firsts = np.arange(0, n_event_steps - 1, n_steps - 1)
    return firsts[:, np.newaxis] + np.arange(n_steps)


def certify_among_background(
    network: Network,
    ds: float,
    destination: DestinationSubgraph,
    event: Tensors,
    departures: Floats,
    origins: Sequence[OriginSubgraph],
    background: Tensors,
) -> SharedCertificate:
    """Fill both kinds of `w` with the delays that all flows cause, and measure the errors."""
    n_origins, n_steps, _ = background.y.shape
    clock = passing_clock(event.pi, ds)
    block_y, block_pi = as_origins(event.y, clock, ds, n_steps)
    all_y = np.concatenate((background.y, block_y))
    all_w = np.empty(all_y.shape)
    shared_delays(network, ds, all_y, np.concatenate((background.pi, block_pi)), all_w)
    background.w[:] = all_w[:n_origins]
    event.w[0] = all_w[n_origins, 0]
    event.w[1:] = all_w[n_origins:, 1:].reshape(-1, network.n_links)[: len(event.w) - 1]
    _allow_for_closures(network, ds, event, clock)

    totals = new_totals()
    for origin, subgraph in enumerate(origins):
        add_class(totals, subgraph, ds, *(tensor[origin] for tensor in background))
    add_class(totals, _reversed(destination), ds, *event)
    unfounded = max(_departure_error(ds, event, departures), _overfilling(network, ds, event.y))
    totals["conservation_error"] = max(totals["conservation_error"], unfounded)
    return certificate_of(totals, ds * float(event.q.sum() + background.q.sum()))


def _reversed(subgraph: DestinationSubgraph) -> OriginSubgraph:
    """Seen backwards, the traffic to one destination is that from one origin."""
    forward = subgraph.graph
    graph, link_order = build_graph(
        forward.n_nodes,
        tail=forward.head,
        head=forward.tail,
        free_flow_time=forward.free_flow_time,
        capacity=np.ones(forward.n_links),
    )
    links = subgraph.links[link_order]
    return OriginSubgraph(graph, subgraph.nodes, links, NO_PERIODS, subgraph.free_flow)


def _allow_for_closures(network: Network, ds: float, event: Tensors, clock: Floats) -> None:
    """Correct the event's delays on the links that are closed or full when a step leaves them.

    Such a step's last vehicle stands at the head of the queue, and may be said to leave at any
    time of the closure. So only the time for which the link is open counts against it.
    """
    for link, service in network.services.items():
        reaches = clock[:, network.tail[link]] + network.free_flow_time[link]
        due = clock[:, network.head[link]]
        steps = np.flatnonzero(np.isfinite(reaches + due))
        start, end = _closure_around(service, due[steps])
        leaves = reaches[steps] + event.w[steps, link]
        is_endless = end == np.inf
        late = np.where(is_endless, 0.0, leaves - np.where(is_endless, 0.0, end))
        mistimed = np.minimum(leaves - start, 0.0) + np.maximum(late, 0.0)
        corrected = np.maximum(due[steps] + mistimed - reaches[steps], 0.0)
        event.w[steps, link] = np.where(start < end, corrected, event.w[steps, link])
        cut_off = steps[is_endless & (event.y[steps, link] == 0)]
        event.w[cut_off, link] = np.inf

    if network.spaces is None:
        return
    rounding = _ROUNDING * ds * event.q.sum()
    for link in np.flatnonzero(np.isfinite(network.spaces)):
        is_full = ds * event.y[:, link].cumsum() >= network.spaces[link] - rounding
        fills = is_full & (event.y[:, link] > 0)
        event.w[is_full, link] = np.inf
        event.w[fills, link] = event.pi[fills, network.tail[link]]


def _closure_around(service: Service, times: Floats) -> tuple[Floats, Floats]:
    """The start and the end of the closure in which each time lies, or twice the time itself."""
    period = np.maximum(np.searchsorted(service.times, times, "left") - 1, 0)
    is_closed = np.take(service.rates, period) == 0
    start = np.where(is_closed, np.take(service.times, period), times)
    end = np.where(is_closed, np.take([*service.times[1:], np.inf], period), times)
    return start, end


def _departure_error(ds: float, event: Tensors, departures: Floats) -> float:
    """The largest share of the vehicles that arrive without having left, or stay behind."""
    origins = np.flatnonzero(departures.any(axis=0) | event.q.any(axis=0))
    if not len(origins):
        return 0.0
    gone = ds * departures[:, origins].cumsum(axis=0)
    arrived = ds * event.q[:, origins].cumsum(axis=0)

    # Interpolate the departure curves at the times when each step's last vehicle leaves.
    pi = event.pi[:, origins]
    position = np.clip(np.arange(len(pi))[:, np.newaxis] - pi / ds, 0, len(gone) - 1)
    before = np.minimum(position.astype(np.intp), len(gone) - 2)
    low = np.take_along_axis(gone, before, axis=0)
    high = np.take_along_axis(gone, before + 1, axis=0)
    left_behind = low + (position - before) * (high - low) - arrived
    errors = np.where(event.q[:, origins] > 0, np.abs(left_behind), left_behind)
    return float(errors.max() / (gone[-1].sum() or 1.0))


def _overfilling(network: Network, ds: float, y: Floats) -> float:
    """The largest share of the vehicles that find no space at their shelter."""
    if network.spaces is None:
        return 0.0
    exits = network.way_back.exit_links
    taken = ds * y[:, exits].sum(axis=0)
    return float((taken - network.spaces[exits]).max() / (taken.sum() or 1.0))
