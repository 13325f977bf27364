"""Which nodes can be reached."""

import numpy as np

from due_core.jit import kernel
from due_core.model.arrays import Flags, Ints


def reached_from(start: int, tail: Ints, head: Ints, n_nodes: int) -> Flags:
    """For each node, whether the links lead there from `start`."""
    reached = np.zeros(n_nodes, bool)
    first_out = np.full(n_nodes, -1, np.int64)
    next_out = np.empty(len(tail), np.int64)
    stack = np.empty(n_nodes, np.int64)
    # One type of integer, so that the kernel is compiled once.
    tail = tail.astype(np.int64)
    head = head.astype(np.int64)
    _search(int(start), tail, head, first_out, next_out, stack, reached)
    return reached


@kernel
def _search(
    start: int, tail: Ints, head: Ints, first_out: Ints, next_out: Ints, stack: Ints, reached: Flags
) -> None:
    """Mark in `reached` the nodes that a depth-first search from `start` finds."""
    # The links out of each node form a linked list, which ends in -1.
    for link in range(len(tail)):
        next_out[link] = first_out[tail[link]]
        first_out[tail[link]] = link
    reached[start] = True
    stack[0] = start
    size = 1
    while size > 0:
        size -= 1
        link = first_out[stack[size]]
        while link >= 0:
            if not reached[head[link]]:
                reached[head[link]] = True
                stack[size] = head[link]
                size += 1
            link = next_out[link]
