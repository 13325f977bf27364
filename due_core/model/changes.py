"""What-if changes to links."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Ints, non_negative
from due_core.model.ids import NodeId
from due_core.model.incidents import Incidents
from due_core.model.network import Network
from due_core.model.street_map import locate_nodes


@dataclass(frozen=True)
class LinkChange:
    """New values for the link from one node to another, and for any parallel to it.

    Parameters
    ----------
    from_node, to_node : int or str
        The opposite direction needs a change of its own.
    capacity : float, optional
        Vehicles per minute; 0 closes the link.
    free_flow_time : float, optional
        Minutes. It cannot be timed.
    capacity_factor : float, optional
        In place of `capacity`: a factor on what the link has otherwise.
    start, end : float, optional
        With either, the change holds only for the vehicles that are at the link's end between
        these clock times, in minutes. By default it holds from the beginning, and for ever.
    """

    from_node: NodeId
    to_node: NodeId
    capacity: float | None = None
    free_flow_time: float | None = None
    capacity_factor: float | None = None
    start: float | None = None
    end: float | None = None

    @property
    def is_timed(self) -> bool:
        """Whether it has a start or an end."""
        return self.start is not None or self.end is not None


def fault_of(change: LinkChange) -> str | None:
    """Say why a change cannot be made, if it cannot."""
    if change.capacity is not None and change.capacity_factor is not None:
        return "give only one of closed, capacity and capacity_factor"
    if not 0 <= (change.capacity_factor or 0) < math.inf:
        return f"capacity_factor must be 0 or more, not {change.capacity_factor}"
    if not change.is_timed:
        return None
    if change.free_flow_time is not None:
        return (
            "a change of free_flow_time cannot be timed, since vehicles could then overtake; "
            "lower the capacity, or leave out start and end"
        )
    if change.capacity is None and change.capacity_factor is None:
        return "a timed change needs closed, capacity or capacity_factor"
    start = -math.inf if change.start is None else change.start
    if not start < (math.inf if change.end is None else change.end):
        return "end is not after start"
    return None


def retimed(
    changes: Iterable[LinkChange], shift: float = 0.0, duration: float | None = None
) -> list[LinkChange]:
    """Give the timed changes a length, and move them. One without a start stays without."""
    if duration is not None and duration < 0:
        raise InputError(f"network.changes_duration must be 0 or more, not {duration:g}")
    found = []
    for change in changes:
        if change.is_timed:
            end = change.end if duration is None else (change.start or 0.0) + duration
            start, end = (time if time is None else time + shift for time in (change.start, end))
            if start is not None and start == end:
                continue
            change = replace(change, start=start, end=end)
        found.append(change)
    return found


def with_changes(network: Network, changes: Iterable[LinkChange]) -> Network:
    """Return the network with some links changed.

    Timed changes are made last, and become its `incidents`. Where they overlap, the lowest
    capacity holds.

    Parameters
    ----------
    network : Network
    changes : iterable of LinkChange

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If a change names no existing link, or cannot be made.
    """
    changes = sorted(changes, key=lambda change: change.is_timed)
    capacity, time, timed = network.capacity.copy(), network.free_flow_time.copy(), []
    for change, links in zip(changes, links_of(network, changes), strict=True):
        if fault := fault_of(change):
            raise InputError(f"link {change.from_node} -> {change.to_node}: {fault}")
        factor = 1.0 if change.capacity_factor is None else change.capacity_factor
        for link in links.tolist():
            new = capacity[link] * factor if change.capacity is None else change.capacity
            if not change.is_timed:
                capacity[link] = new
            elif (end := math.inf if change.end is None else change.end) > 0:
                timed.append((link, max(change.start or 0.0, 0.0), end, new))
        if change.free_flow_time is not None:
            time[links] = change.free_flow_time

    def name(e: int) -> str:
        return f"link {network.node_ids[network.tail[e]]} -> {network.node_ids[network.head[e]]}"

    incidents = network.incidents
    if timed:
        which, starts, ends, rates = zip(*zip(*incidents or (), strict=True), *timed, strict=True)
        checked = non_negative(rates, "capacity", len(which), lambda k: name(which[k]))
        incidents = Incidents(
            np.array(which), np.array(starts, float), np.array(ends, float), checked
        )
    return replace(
        network,
        capacity=non_negative(capacity, "capacity", len(time), name),
        free_flow_time=non_negative(time, "free_flow_time", len(time), name, allow_inf=True),
        incidents=incidents,
    )


def links_of(network: Network, changes: list[LinkChange]) -> list[Ints]:
    """The positions of the links that each change names."""
    starts, ends = (
        locate_nodes(network, [getattr(change, end) for change in changes], "changed link's end")
        for end in ("from_node", "to_node")
    )
    near = np.flatnonzero(np.isin(network.tail, starts))
    found = []
    for change, start, end in zip(changes, starts, ends, strict=True):
        found.append(near[(network.tail[near] == start) & (network.head[near] == end)])
        if not len(found[-1]):
            raise InputError(f"there is no link {change.from_node} -> {change.to_node} to change")
    return found
