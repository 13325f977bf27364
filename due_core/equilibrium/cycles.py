"""Flow that goes round in circles.

On a cycle of zero-time links it satisfies every equation of the model and means nothing.
"""

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.workspace import Scratch
from due_core.jit import subkernel
from due_core.model.arrays import Floats

_UNSEEN, _DONE = -1, -2


@subkernel
def cancel_cycles(graph: Graph, inflow: Floats, room: Scratch) -> bool:
    """Remove all that circulates, keeping every node's balance. Return whether there was any.

    Search depth first along flow, and drain each cycle until one of its links is empty. `path`
    holds the nodes being explored; each is left by its `next_link`.
    """
    depth, path, next_link, found = room.rank, room.path, room.next_link, False
    for i in range(len(depth)):
        depth[i], next_link[i] = _UNSEEN, graph.first_out[i]
    for start in range(len(depth)):
        if depth[start] == _DONE:
            continue
        top, path[0], depth[start] = 0, start, 0
        while top >= 0:
            i = path[top]
            e = next_link[i]
            if e == graph.first_out[i + 1]:
                depth[i] = _DONE
                top -= 1
                continue
            j = graph.head[e]
            if inflow[e] <= 0 or depth[j] == _DONE:
                next_link[i] += 1
            elif depth[j] == _UNSEEN:
                top += 1
                path[top], depth[j] = j, top
            else:
                bottom, least = depth[j], np.inf
                for k in range(bottom, top + 1):
                    least = min(least, inflow[next_link[path[k]]])
                for k in range(bottom, top + 1):
                    inflow[next_link[path[k]]] -= least
                    depth[path[k]] = _UNSEEN
                top = depth[j] = bottom
                found = True
    return found
