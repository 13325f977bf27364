"""What a map says of its nodes, beyond the links that were made of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Ints
from due_core.model.ids import Ids, NodeId, as_text, locate, spelling

if TYPE_CHECKING:
    from due_core.model.network import Network


class StreetMap(NamedTuple):
    """The map's nodes by their ids, and its ferries.

    Attributes
    ----------
    street_nodes
        The network's nodes that can be left on a street: no service road, and no tunnel.
    inner_nodes, inner_links
        The nodes that lie between junctions, and the position of the link that each lies inside.
    ferries
        How many ferries were left out.
    """

    street_nodes: Ints
    inner_nodes: Ints
    inner_links: Ints
    ferries: int


def map_ids(names: Iterable[NodeId]) -> list[int]:
    """Those of some ids that are whole numbers, as a map's ids are."""
    spelled = (spelling(as_text(name)) for name in names)
    return [int(name) for name in spelled if name.removeprefix("-").isdecimal() and len(name) < 19]


def merged_away(network: Network, names: Iterable[NodeId]) -> list[int]:
    """Those of some nodes that are on the map's roads, but lie inside a link of the network."""
    if network.street_map is None:
        return []
    wanted = np.array(map_ids(names), np.int64)
    inner = np.intersect1d(wanted, network.street_map.inner_nodes)
    return [int(node) for node in inner]


def ferries_left_out(network: Network) -> str:
    """Words to add to an error on what cannot be reached, if a ferry may be the cause."""
    if network.street_map is None or not network.street_map.ferries:
        return ""
    if network.street_map.ferries == 1:
        return " (1 ferry on the map was left out)"
    return f" ({network.street_map.ferries:,} ferries on the map were left out)"


def locate_nodes(network: Network, wanted: Ids | Sequence[NodeId], role: str) -> Ints:
    """Find the positions of nodes. If one lies inside a link, the error names that link."""
    try:
        return locate(network.node_ids, wanted, role)
    except InputError:
        inner = merged_away(network, wanted)
        if network.street_map is None or not inner:
            raise
    link = network.street_map.inner_links[network.street_map.inner_nodes == inner[0]][0]
    start = network.node_ids[network.tail[link]]
    end = network.node_ids[network.head[link]]
    street = ""
    if network.link_names is not None and network.link_names[link]:
        street = f" ({network.link_names[link]})"
    raise InputError(
        f"{role} {inner[0]} is no junction: it lies inside the link {start} -> {end}{street}; "
        "name that link's ends instead"
    )
