"""A binary min-heap of nodes for Dijkstra's algorithm, kept in the scratch arrays.

The least entry is at position 0. The caller keeps the heap's size.
"""

import numpy as np

from due_core.equilibrium.workspace import Scratch
from due_core.jit import subkernel


@subkernel
def push(scratch: Scratch, size: int, key: float, node: int | np.int64) -> int:
    """Add an entry and return the new size."""
    keys = scratch.heap_key
    nodes = scratch.heap_node
    slot = size
    while slot and keys[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        keys[slot] = keys[parent]
        nodes[slot] = nodes[parent]
        slot = parent
    keys[slot] = key
    nodes[slot] = node
    return size + 1


@subkernel
def pop(scratch: Scratch, size: int) -> int:
    """Remove the least entry and return the new size."""
    keys = scratch.heap_key
    nodes = scratch.heap_node
    size -= 1
    key = keys[size]
    node = nodes[size]
    slot = 0
    child = 1
    while child < size:
        # Take the lesser child. An `if` would be mispredicted half of the time.
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[slot] = keys[child]
        nodes[slot] = nodes[child]
        slot = child
        child = 2 * child + 1
    keys[slot] = key
    nodes[slot] = node
    return size
