"""What-if changes to links."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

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


class _Incident(NamedTuple):
    """One row of `Incidents`."""

    link: int
    start: float
    end: float
    capacity: float


def end_of(change: LinkChange) -> float:
    """The clock time at which a change ends, which is infinite if it has no end."""
    if change.end is None:
        return math.inf
    return change.end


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
    if not start < end_of(change):
        return "end is not after start"
    return None


def retimed(
    changes: Iterable[LinkChange], shift: float = 0.0, duration: float | None = None
) -> list[LinkChange]:
    """Give the timed changes a new duration, and then shift them. Both are in minutes.

    A change without a start stays without one. A change that then lasts no time is dropped.
    """
    if duration is not None and duration < 0:
        raise InputError(f"network.changes_duration must be 0 or more, not {duration:g}")
    moved = []
    for change in changes:
        if not change.is_timed:
            moved.append(change)
            continue
        start = change.start
        end = change.end
        if duration is not None:
            end = (start or 0.0) + duration
        if start is not None:
            start = start + shift
        if end is not None:
            end = end + shift
        if start is None or start != end:
            moved.append(replace(change, start=start, end=end))
    return moved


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
    # Lasting changes come first, so that an incident's factor applies to the changed capacity.
    changes = sorted(changes, key=lambda change: change.is_timed)
    capacity = network.capacity.copy()
    free_flow_time = network.free_flow_time.copy()
    new_incidents = []
    for change, links in zip(changes, links_of(network, changes), strict=True):
        fault = fault_of(change)
        if fault:
            raise InputError(f"link {change.from_node} -> {change.to_node}: {fault}")
        for link in links.tolist():
            new_capacity = _changed_capacity(change, capacity[link])
            if not change.is_timed:
                capacity[link] = new_capacity
            elif end_of(change) > 0:  # no vehicle meets an incident that is over by minute 0
                start = max(change.start or 0.0, 0.0)
                new_incidents.append(_Incident(link, start, end_of(change), new_capacity))
        if change.free_flow_time is not None:
            free_flow_time[links] = change.free_flow_time

    def name(link: int) -> str:
        return _link_name(network, link)

    incidents = _all_incidents(network, new_incidents)
    capacity = non_negative(capacity, "capacity", network.n_links, name)
    free_flow_time = non_negative(
        free_flow_time, "free_flow_time", network.n_links, name, allow_inf=True
    )
    return replace(network, capacity=capacity, free_flow_time=free_flow_time, incidents=incidents)


def _changed_capacity(change: LinkChange, capacity: float) -> float:
    if change.capacity is not None:
        return change.capacity
    if change.capacity_factor is not None:
        return capacity * change.capacity_factor
    return capacity


def _link_name(network: Network, link: int) -> str:
    return f"link {network.node_ids[network.tail[link]]} -> {network.node_ids[network.head[link]]}"


def _all_incidents(network: Network, added: list[_Incident]) -> Incidents | None:
    """The incidents that the network has already, followed by the added ones."""
    if not added:
        return network.incidents
    rows = []
    if network.incidents is not None:
        rows = [_Incident(*row) for row in zip(*network.incidents, strict=True)]
    rows += added

    def name(row: int) -> str:
        return _link_name(network, rows[row].link)

    return Incidents(
        link=np.array([row.link for row in rows]),
        start=np.array([row.start for row in rows], float),
        end=np.array([row.end for row in rows], float),
        capacity=non_negative([row.capacity for row in rows], "capacity", len(rows), name),
    )


def links_of(network: Network, changes: list[LinkChange]) -> list[Ints]:
    """The positions of the links that each change names."""
    role = "changed link's end"
    tails = locate_nodes(network, [change.from_node for change in changes], role)
    heads = locate_nodes(network, [change.to_node for change in changes], role)
    # One pass over a large network leaves few links to look through for each change.
    candidates = np.flatnonzero(np.isin(network.tail, tails))
    links_by_change = []
    for change, tail, head in zip(changes, tails, heads, strict=True):
        is_named = (network.tail[candidates] == tail) & (network.head[candidates] == head)
        if not is_named.any():
            raise InputError(f"there is no link {change.from_node} -> {change.to_node} to change")
        links_by_change.append(candidates[is_named])
    return links_by_change
