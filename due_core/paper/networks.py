"""The paper's own networks."""

from dataclasses import replace

import numpy as np

from due_core.model.ids import NodeId
from due_core.model.limits import grid_links
from due_core.model.network import Network
from due_core.paper.dial import with_dial_capacities

GRID_LINK_TIME = 2.0


def five_node_network(*, origin: NodeId | None = None) -> Network:
    """Build the test network of the paper's Table 1, with 320 vehicles for nodes 4 and 5 each.

    Parameters
    ----------
    origin : int, optional
        By default node 1.

    Returns
    -------
    Network
    """
    network = Network.from_arrays(
        from_node=[1, 1, 2, 2, 3, 3],
        to_node=[2, 3, 3, 4, 4, 5],
        free_flow_time=[3, 15, 2, 5, 10, 1],
        capacity=[8, 12, 4, 6, 4, 6],
        origin=1 if origin is None else origin,
        zones=[4, 5],
        coordinates={1: (0, 0), 2: (1, 0.7), 3: (1, -0.7), 4: (2.2, 0.7), 5: (2.2, -0.7)},
    )
    return replace(network, zone_vehicles=320.0)


def grid_network(m: int, *, origin: NodeId | None = None) -> Network:
    """Build the paper's square grid, with Dial capacities (section 6(1)).

    Parameters
    ----------
    m : int
        The grid has 4m + 1 nodes a side, numbered by rows from 1.
    origin : int, optional
        By default the centre.

    Returns
    -------
    Network

    Examples
    --------
    >>> grid_network(1)
    Network(25 nodes, 80 links, origin=13)
    """
    grid_links(m)  # refuses an m that cannot be built
    side = 4 * int(m) + 1
    node = np.arange(side * side).reshape(side, side)
    # Each node is joined, both ways, to its neighbour on the right and to the one below.
    one = np.concatenate((node[:, :-1].ravel(), node[:-1].ravel()))
    other = np.concatenate((node[:, 1:].ravel(), node[1:].ravel()))
    tail = np.concatenate((one, other))
    head = np.concatenate((other, one))
    order = np.lexsort((head, tail))
    row, column = np.divmod(node.ravel(), side)
    network = Network(
        node_ids=node.ravel() + 1,
        tail=tail[order],
        head=head[order],
        free_flow_time=np.full(len(tail), GRID_LINK_TIME),
        capacity=np.ones(len(tail)),
        origin=side * side // 2 + 1,
        through=np.ones(node.size, bool),
        zones=(row % 2 == 0) & (row % 4 == column % 4),
        coordinates=np.column_stack((column, side - 1 - row)).astype(np.float64),
    )
    if origin is not None:
        network = network.with_origin(origin)
    return with_dial_capacities(network)
