"""Any exit will do: all exits lead, in no time, to one added node, where all trips end."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from due_core.errors import InputError
from due_core.model.arrays import Floats, Ints, non_negative
from due_core.model.ids import Ids, NodeId
from due_core.model.network import Network
from due_core.model.street_map import locate_nodes
from due_core.model.way_back import AMPLE_CAPACITY


def with_exits(
    network: Network,
    exits: Sequence[NodeId] | str,
    *,
    names: Sequence[str] | None = None,
    capacity: ArrayLike | None = None,
    spaces: ArrayLike | None = None,
) -> Network:
    """Return the network with one more node, its `outside`, which every exit leads to.

    Vehicles bound for that node leave by whichever exit is quickest for them. Its id is -1, or
    ``outside`` among ids that are text. It and its links come after all others.

    Parameters
    ----------
    network : Network
    exits : sequence or "edge"
        Node ids, or the nodes at which main roads leave an extract of OpenStreetMap.
    names : sequence of str, optional
        What reports call each exit.
    capacity : array_like, optional
        The vehicles per minute that each exit takes in; infinite where the roads are the limit.
    spaces : array_like, optional
        How many vehicles each exit takes in all, as a shelter or a car park does; infinite where
        there is no limit. Spaces need ``steps_by="arrival"``.

    Returns
    -------
    Network
    """
    if network.outside is not None:
        raise InputError("the network has exits already")
    if network.hazards is not None:
        raise InputError("add the exits before the hazards, which close those inside them")
    given = locate_nodes(network, _named(network, exits), "exit")
    nodes, rows = np.unique(given, return_index=True)
    is_described = not (names is None and capacity is None and spaces is None)
    if is_described and len(nodes) < len(given):
        repeated = network.node_ids[np.delete(given, rows)[0]]
        raise InputError(f"node {repeated} is given as an exit more than once")
    if network.origin is not None and network.origin_position in nodes:
        raise InputError(f"exit {network.origin} is the origin itself")
    outside = _unused_id(network.node_ids)

    def with_node(array: Any, value: Any) -> Any:
        return _extended(array, value, 1)

    def with_links(array: Any, value: Any) -> Any:
        return _extended(array, value, len(nodes))

    def limits(values: ArrayLike | None, name: str) -> Floats:
        """One limit for each of `nodes`."""
        if values is None:
            return np.full(len(nodes), np.inf)

        def exit_in(row: int) -> str:
            return f"exit {network.node_ids[given[row]]}"

        return non_negative(values, name, len(given), exit_in, allow_inf=True)[rows]

    ample = max(AMPLE_CAPACITY, 10 * network.capacity.max())
    exit_spaces = limits(spaces, "spaces")
    exit_capacity = limits(capacity, "capacity")
    _refuse_short_cuts(network, nodes[np.isfinite(np.minimum(exit_spaces, exit_capacity))])
    all_spaces = None
    if np.isfinite(exit_spaces).any():
        all_spaces = np.concatenate((np.full(network.n_links, np.inf), exit_spaces))
    link_names = with_links(network.link_names, "")
    if names is not None:
        link_names = _with_names(network, names, len(given), rows)

    through = with_node(network.through, False)
    through[nodes] = True  # which opens no short cut, since whoever is there has arrived
    shapes = None
    if network.shapes is not None:
        bends, bend_ends = network.shapes
        shapes = (bends, with_links(bend_ends, bend_ends[-1]))
    return replace(
        network,
        node_ids=with_node(network.node_ids, outside),
        through=through,
        zones=with_node(network.zones, False),
        zone_ids=with_node(network.zone_ids, ""),
        coordinates=with_node(network.coordinates, np.nan),
        tail=with_links(network.tail, nodes),
        head=with_links(network.head, network.n_nodes),
        free_flow_time=with_links(network.free_flow_time, 0.0),
        capacity=with_links(network.capacity, np.minimum(exit_capacity, ample)),
        spaces=all_spaces,
        link_names=link_names,
        lengths=with_links(network.lengths, np.nan),
        lanes=with_links(network.lanes, np.nan),
        shapes=shapes,
        outside=outside,
    )


def links_with_rates(network: Network) -> Ints:
    """The links to `outside` from the exits that have a rate of their own."""
    exit_links = network.way_back.exit_links
    return exit_links[network.capacity[exit_links] < AMPLE_CAPACITY]


def with_roads_scaled(network: Network, unchanged: Network, factor: float) -> Network:
    """Multiply all capacities, but those of the exits that have a rate of their own.

    `unchanged` is the network before any what-if change, and shows which exits those are.
    """
    scaled = network.with_capacity_scale(factor)
    if network.outside is None or factor == 1:
        return scaled
    kept = links_with_rates(unchanged)
    if not len(kept):
        return scaled
    factors = np.full(network.n_links, factor, np.float64)
    factors[kept] = 1.0
    incidents = network.incidents
    if incidents is not None:
        incidents = incidents._replace(capacity=incidents.capacity * factors[incidents.link])
    return replace(network, capacity=network.capacity * factors, incidents=incidents)


def exit_labels(network: Network) -> list[str]:
    """Each exit's name, or else its node id. A name that several share gets the id added."""
    way_back = network.way_back
    ids = [str(node) for node in network.node_ids[way_back.exits].tolist()]
    if network.link_names is None:
        return ids
    names = network.link_names[way_back.exit_links].tolist()
    uses = Counter(name or node for name, node in zip(names, ids, strict=True))
    labels = []
    for name, node in zip(names, ids, strict=True):
        if name and uses[name] > 1:
            labels.append(f"{name} ({node})")
        else:
            labels.append(name or node)
    return labels


def _refuse_short_cuts(network: Network, limited_exits: Ints) -> None:
    """Drivers may pass an exit that is busy or full, so it cannot be a zone between two roads."""
    for node in limited_exits[~network.through[limited_exits]]:
        before = network.tail[network.head == node]
        after = network.head[network.tail == node]
        if (before[:, np.newaxis] != after).any():
            raise InputError(
                f"exit {network.node_ids[node]} has a limit, and is a zone that may not be passed "
                "through, which drivers then could; name a node before it, such as "
                f"{network.node_ids[before[0]]}"
            )


def _with_names(network: Network, names: Sequence[str], n_given: int, rows: Ints) -> Ids:
    """All links' names. An exit's name is that of its link to `outside`."""
    if isinstance(names, str) or len(names) != n_given:
        raise InputError(f"names must be a list with one name for each of the {n_given} exits")
    of_roads = [""] * network.n_links
    if network.link_names is not None:
        of_roads = network.link_names.tolist()
    return np.array([*of_roads, *(str(names[row]) for row in rows)], dtype=object)


def _unused_id(ids: Any) -> NodeId:
    if ids.dtype.kind == "i":
        return min(int(ids.min()), 0) - 1
    name = "outside"
    while name in ids:
        name += "'"
    return name


def _extended(array: Any, value: Any, count: int) -> Any:
    """Append `count` rows of a value to an array that may be None."""
    if array is None:
        return None
    return np.concatenate((array, np.full((count, *array.shape[1:]), value, array.dtype)))


def _named(network: Network, exits: Sequence[NodeId] | str) -> Any:
    """The ids of the exits that a user's list or word stands for."""
    if not isinstance(exits, str):
        if not len(exits):
            raise InputError("demand.exits names no node")
        return exits
    if exits == "boundary":
        raise InputError("demand.exits=boundary needs demand=area, whose boundary it is")
    if exits != "edge":
        raise InputError(f"demand.exits must be edge or a list of nodes, as in [{exits}]")
    if network.edge_nodes is None:
        raise InputError("demand.exits=edge needs network=osm; list the nodes instead")
    at_the_edge = network.edge_nodes[network.edge_nodes != network.origin]
    if not len(at_the_edge):
        raise InputError("demand.exits=edge: no main road leaves the map; list the nodes instead")
    return at_the_edge
