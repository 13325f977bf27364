"""Any exit will do: all exits lead, in no time, to one added node, where all trips end."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from due_core.errors import InputError
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.model.street_map import locate_nodes

# In veh/min: more than any roads can bring, and little enough to cost no accuracy.
_AMPLE = 1e6


def with_exits(network: Network, exits: Sequence[NodeId] | str) -> Network:
    """Return the network with one more node, its `outside`, which every exit leads to.

    Vehicles bound for that node leave by whichever exit is quickest for them. Its id is -1, or
    ``outside`` among ids that are text. It and its links come after all others.

    Parameters
    ----------
    network : Network
    exits : sequence or "edge"
        Node ids, or the nodes at which main roads leave an extract of OpenStreetMap.

    Returns
    -------
    Network
    """
    if network.outside is not None:
        raise InputError("the network has exits already")
    nodes = np.unique(locate_nodes(network, _named(network, exits), "exit"))
    if network.origin is not None and network.origin_position in nodes:
        raise InputError(f"exit {network.origin} is the origin itself")
    ids, count = network.node_ids, len(nodes)
    outside: Any = min(int(ids.min()), 0) - 1 if ids.dtype.kind == "i" else "outside"
    while outside in ids:
        outside += "'"

    def longer(array: Any, value: Any, more: int = count) -> Any:
        if array is None:
            return None
        return np.concatenate((array, np.full((more, *array.shape[1:]), value, array.dtype)))

    through = longer(network.through, False, 1)
    through[nodes] = True  # which opens no short cut, since whoever is there has arrived
    bends = network.shapes
    return replace(
        network,
        node_ids=longer(ids, outside, 1),
        through=through,
        zones=longer(network.zones, False, 1),
        zone_ids=longer(network.zone_ids, "", 1),
        coordinates=longer(network.coordinates, np.nan, 1),
        tail=longer(network.tail, nodes),
        head=longer(network.head, len(ids)),
        free_flow_time=longer(network.free_flow_time, 0.0),
        capacity=longer(network.capacity, max(_AMPLE, 10 * network.capacity.max())),
        link_names=longer(network.link_names, ""),
        lengths=longer(network.lengths, np.nan),
        lanes=longer(network.lanes, np.nan),
        shapes=bends and (bends[0], longer(bends[1], bends[1][-1])),
        outside=outside,
    )


def _named(network: Network, exits: Sequence[NodeId] | str) -> Any:
    if not isinstance(exits, str):
        if not len(exits):
            raise InputError("demand.exits names no node")
        return exits
    if exits != "edge":
        raise InputError(f"demand.exits must be edge or a list of nodes, as in [{exits}]")
    if network.edge_nodes is None:
        raise InputError("demand.exits=edge needs network=osm; list the nodes instead")
    if not len(found := network.edge_nodes[network.edge_nodes != network.origin]):
        raise InputError("demand.exits=edge: no main road leaves the map; list the nodes instead")
    return found
