"""Traffic by arrival steps that shares its queues with background traffic from several origins.

The traffic to the one destination is called the *event*. It meets the others in the queues just as
one more origin would: a step's vehicles enter a link evenly, between the clock times at which that
step and the one before pass its tail.

Those *passing times* are usually the labels. But a label may lie long after the last vehicle, once
the origins upstream have emptied, and would draw the step out among traffic that it never meets.
So a node's passing time is the mean of the times at which the step's last vehicles come out of the
gates into it, weighted by their flows. A node without flow has its label.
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

# Counts of vehicles that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-9


class Tensors(NamedTuple):
    """The event's tensors by step, or the background's by origin and step."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats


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
    passing: Floats,
    departures: Floats,
    origins: Sequence[OriginSubgraph],
    background: Tensors,
) -> SharedCertificate:
    """Fill both kinds of `w` with the delays that all flows cause, and measure the errors.

    `passing` has the event's passing times, by step and node.
    """
    n_origins, n_steps, _ = background.y.shape
    block_y, block_pi = as_origins(event.y, passing, ds, n_steps)
    all_y = np.concatenate((background.y, block_y))
    all_w = np.empty(all_y.shape)
    shared_delays(network, ds, all_y, np.concatenate((background.pi, block_pi)), all_w)
    background.w[:] = all_w[:n_origins]

    # When each step's last vehicle leaves each link.
    leaves = passing[:, network.tail] + network.free_flow_time
    leaves[0] += all_w[n_origins, 0]
    leaves[1:] += all_w[n_origins:, 1:].reshape(-1, network.n_links)[: len(leaves) - 1]
    label = ds * np.arange(len(leaves))[:, np.newaxis] - event.pi
    totals = new_totals()
    totals["time_shift"] = _passing_error(network, ds, event, passing, label, leaves, departures)

    _allow_for_closures(network, ds, event, label, leaves)
    _set_delays(network, event, label, leaves)
    for origin, subgraph in enumerate(origins):
        add_class(totals, subgraph, ds, *(tensor[origin] for tensor in background))
    add_class(totals, _reversed(destination), ds, *event)
    unfounded = max(_departure_error(ds, event, departures), _overfilling(network, ds, event.y))
    totals["conservation_error"] = max(totals["conservation_error"], unfounded)
    return certificate_of(totals, ds * float(event.q.sum() + background.q.sum()))


def _passing_error(
    network: Network,
    ds: float,
    event: Tensors,
    passing: Floats,
    label: Floats,
    leaves: Floats,
    departures: Floats,
) -> float:
    """The sum over flows of how far the passing times are from what the queues make them."""
    step, link = np.nonzero(event.y)
    head = network.head[link]
    # A link that delivers after its head's label counts in the gap.
    delivers = np.minimum(leaves[step, link], label[step, head])
    error = np.zeros(passing.shape)
    np.add.at(error, (step, head), event.y[step, link] * (delivers - passing[step, head]))

    clock = ds * np.arange(len(departures))
    for node in np.flatnonzero(event.q.any(axis=0)):
        steps = np.flatnonzero(event.q[:, node])
        arrived = event.q[steps, node].cumsum() * (1 - _ROUNDING)
        left = np.interp(arrived, departures[:, node].cumsum(), clock)
        error[steps, node] += event.q[steps, node] * (left - passing[steps, node])

    # A step cannot pass before the one ahead of it, which may have had a later label.
    is_held_back = np.zeros(passing.shape, bool)
    is_held_back[1:] = (passing[1:] == passing[:-1]) & (error[1:] < 0)
    return float(np.abs(error[~is_held_back]).sum())


def _set_delays(network: Network, event: Tensors, label: Floats, leaves: Floats) -> None:
    """Set the event's `w`: how long a vehicle at a link's label waits behind the step's last."""
    reaches = np.maximum(label[:, network.tail], 0.0) + network.free_flow_time
    event.w[:] = 0.0
    np.subtract(leaves, reaches, out=event.w, where=leaves > reaches)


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


def _allow_for_closures(
    network: Network, ds: float, event: Tensors, label: Floats, leaves: Floats
) -> None:
    """Correct when the event `leaves` the links that are closed or full at their head's label.

    Such a step's last vehicle stands at the head of the queue, and may be said to leave at any
    time of the closure. So only the time for which the link is open counts against it.
    """
    for link, service in network.services.items():
        due = label[:, network.head[link]]
        steps = np.flatnonzero(np.isfinite(due))
        start, end = _closure_around(service, due[steps])
        for step, closes, opens in zip(steps, start, end, strict=True):
            time = leaves[step, link]
            if opens == np.inf and event.y[step, link] == 0:
                leaves[step, link] = np.inf
            elif time < closes < opens:
                leaves[step, link] = due[step] - (closes - time)
            elif closes < opens < time:
                leaves[step, link] = due[step] + (time - opens)
            elif closes < opens:
                leaves[step, link] = due[step]

    if network.spaces is None:
        return
    rounding = _ROUNDING * ds * event.q.sum()
    for link in np.flatnonzero(np.isfinite(network.spaces)).tolist():
        is_full = ds * event.y[:, link].cumsum() >= network.spaces[link] - rounding
        fills = is_full & (event.y[:, link] > 0)
        leaves[fills, link] = np.maximum(leaves[fills, link], label[fills, network.head[link]])
        leaves[is_full & ~fills, link] = np.inf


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
    total = gone[-1].sum() or 1.0
    sends = ds * event.q[:, origins] > _ROUNDING * total
    errors = np.where(sends, np.abs(left_behind), left_behind)
    return float(errors.max() / total)


def _overfilling(network: Network, ds: float, y: Floats) -> float:
    """The largest share of the vehicles that find no space at their shelter."""
    if network.spaces is None:
        return 0.0
    exits = network.way_back.exit_links
    taken = ds * y[:, exits].sum(axis=0)
    return float((taken - network.spaces[exits]).max() / (taken.sum() or 1.0))
