"""From inflows to travel times and queue delays, in one Dijkstra pass.

With a solver's inflows this is the paper's Step 5; with none it is the paper's queue-clearing
algorithm (section 4(2)).
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.graph import ORIGIN, Graph
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints


class Labels(NamedTuple):
    """What inflows imply. `order` lists the reachable nodes as Dijkstra settled them."""

    travel_time: Floats
    queue_delay: Floats
    order: Ints


class _Heap(NamedTuple):
    """A binary heap that may hold outdated entries for a node."""

    key: Floats
    node: Ints


def relabel(
    graph: Graph, backlog: Floats, inflow: Floats, ds: float, origin: int = ORIGIN
) -> Labels:
    """Label the graph, in which a link delivers at c + max(π[tail], β + y·ds/μ)."""
    labels = Labels(
        np.full(graph.n_nodes, np.inf), np.zeros(graph.n_links), np.empty(graph.n_nodes, np.uint32)
    )
    heap = _Heap(np.empty(graph.n_links + 2), np.empty(graph.n_links + 2, np.uint32))
    reached = _dijkstra(graph, backlog, inflow, ds, origin, labels, heap)
    return labels._replace(order=labels.order[:reached])


def free_flow_labels(graph: Graph, origin: int = ORIGIN) -> Labels:
    """Label the empty graph."""
    nothing = np.zeros(graph.n_links)
    return relabel(graph, nothing, nothing, 1.0, origin)


@kernel
def _dijkstra(
    graph: Graph,
    backlog: Floats,
    inflow: Floats,
    ds: float,
    origin: int,
    labels: Labels,
    heap: _Heap,
) -> int:
    """Fill `labels`, whose times start infinite, and count the nodes reached."""
    pi = labels.travel_time
    pi[origin] = 0.0
    size = _push(heap, 0, 0.0, origin)
    reached = 0
    while size:
        time, i = heap.key[0], heap.node[0]
        size = _pop(heap, size)
        if time > pi[i]:
            continue
        labels.order[reached] = i
        reached += 1
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            served = max(time, backlog[e] + inflow[e] * ds / graph.capacity[e])
            labels.queue_delay[e] = served - time
            arrival, j = served + graph.free_flow_time[e], graph.head[e]
            if arrival < pi[j]:
                pi[j] = arrival
                size = _push(heap, size, arrival, j)
    return reached


@subkernel
def _push(heap: _Heap, size: int, key: float, node: int) -> int:
    """Add an entry and return the new size."""
    slot = size
    while slot and heap.key[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        heap.key[slot], heap.node[slot] = heap.key[parent], heap.node[parent]
        slot = parent
    heap.key[slot], heap.node[slot] = key, node
    return size + 1


@subkernel
def _pop(heap: _Heap, size: int) -> int:
    """Remove the least entry and return the new size."""
    size -= 1
    key, node = heap.key[size], heap.node[size]
    slot, child = 0, 1
    while child < size:
        child += heap.key[child + 1] < heap.key[child]
        if heap.key[child] >= key:
            break
        heap.key[slot], heap.node[slot] = heap.key[child], heap.node[child]
        slot, child = child, 2 * child + 1
    heap.key[slot], heap.node[slot] = key, node
    return size
