"""Whether a network that was read holds together."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from due_core.model.arrays import Ints
from due_core.model.ids import listing
from due_core.model.network import Network
from due_core.notes import Caution


def pieces_of(one_end: Ints, other_end: Ints, n_points: int) -> Ints:
    """Number the groups of points that some pairs join, and return each point's group."""
    pairs = coo_array((np.ones(len(one_end)), (one_end, other_end)), shape=(n_points, n_points))
    return connected_components(pairs, directed=False)[1]


def doubts_of_pieces(network: Network) -> list[str]:
    """Warn if no road joins some nodes to the rest, in either direction."""
    piece = pieces_of(network.tail, network.head, network.n_nodes)
    sizes = np.bincount(piece)
    if len(sizes) == 1:
        return []
    _, first_nodes = np.unique(piece, return_index=True)
    examples = network.node_ids[np.delete(first_nodes, sizes.argmax())]
    return [
        Caution(
            f"the network falls into {len(sizes):,} pieces, of which the largest has "
            f"{sizes.max():,} of the {network.n_nodes:,} nodes; the others are at the nodes "
            f"{listing(examples, 3)}"
        )
    ]
