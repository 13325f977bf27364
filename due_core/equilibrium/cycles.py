"""Cancelling flow that goes round a cycle.

On a cycle of zero-time links such flow satisfies every equation of the model, and means nothing.
"""

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.workspace import Scratch
from due_core.jit import subkernel
from due_core.model.arrays import Floats

# The depths of nodes that are not on the search's path.
_UNSEEN = -1
_DONE = -2


@subkernel
def cancel_cycles(graph: Graph, inflow: Floats, scratch: Scratch) -> bool:
    """Remove all flow that circulates, keeping every node's balance. Return whether there was any.

    Search depth first along the links with flow, and drain each cycle until one of its links is
    empty. This overwrites the scratch's `rank`.
    """
    path = scratch.path  # the nodes being explored
    next_link = scratch.next_link  # the link by which the search leaves each node
    depth = scratch.rank  # each node's position on the path
    for i in range(len(depth)):
        depth[i] = _UNSEEN
        next_link[i] = graph.first_out[i]

    has_cycle = False
    for start in range(len(depth)):
        if depth[start] == _DONE:
            continue
        top = 0
        path[0] = start
        depth[start] = 0
        while top >= 0:
            i = path[top]
            e = next_link[i]
            if e == graph.first_out[i + 1]:  # no cycle passes through this node
                depth[i] = _DONE
                top -= 1
                continue
            j = graph.head[e]
            if inflow[e] <= 0 or depth[j] == _DONE:
                next_link[i] += 1
            elif depth[j] == _UNSEEN:
                top += 1
                path[top] = j
                depth[j] = top
            else:
                # The link leads back to the path, so the path from j on is a cycle.
                has_cycle = True
                bottom = depth[j]
                circulating = np.inf
                for k in range(bottom, top + 1):
                    circulating = min(circulating, inflow[next_link[path[k]]])
                for k in range(bottom, top + 1):
                    inflow[next_link[path[k]]] -= circulating
                    depth[path[k]] = _UNSEEN
                top = bottom
                depth[j] = bottom
    return has_cycle
