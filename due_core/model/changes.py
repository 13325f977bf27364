"""What-if changes to links."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from due_core.errors import InputError
from due_core.model.arrays import non_negative
from due_core.model.ids import NodeId, locate
from due_core.model.network import Network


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
        Minutes.
    """

    from_node: NodeId
    to_node: NodeId
    capacity: float | None = None
    free_flow_time: float | None = None


def with_changes(network: Network, changes: Iterable[LinkChange]) -> Network:
    """Return the network with some links changed.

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
        If a change names no existing link.
    """
    changes = list(changes)
    starts = locate(
        network.node_ids, [change.from_node for change in changes], "changed link's end"
    )
    ends = locate(network.node_ids, [change.to_node for change in changes], "changed link's end")
    capacity, time = network.capacity.copy(), network.free_flow_time.copy()
    for change, start, end in zip(changes, starts, ends, strict=True):
        links = (network.tail == start) & (network.head == end)
        if not links.any():
            raise InputError(f"there is no link {change.from_node} -> {change.to_node} to change")
        if change.capacity is not None:
            capacity[links] = change.capacity
        if change.free_flow_time is not None:
            time[links] = change.free_flow_time

    def link(e: int) -> str:
        return f"link {network.node_ids[network.tail[e]]} -> {network.node_ids[network.head[e]]}"

    return replace(
        network,
        capacity=non_negative(capacity, "capacity", len(time), link),
        free_flow_time=non_negative(time, "free_flow_time", len(time), link, allow_inf=True),
    )
