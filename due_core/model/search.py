"""Which nodes can be reached."""

import numpy as np

from due_core.jit import kernel
from due_core.model.arrays import Flags, Ints


def reached_from(start: int, tail: Ints, head: Ints, n_nodes: int) -> Flags:
    """For each node, whether the links lead there from `start`."""
    reached, (first, stack) = np.zeros(n_nodes, bool), np.full((2, n_nodes), -1, np.int64)
    ends = tail.astype(np.int64), head.astype(np.int64)
    _search(int(start), *ends, first, np.empty(len(tail), np.int64), stack, reached)
    return reached


@kernel
def _search(
    start: int, tail: Ints, head: Ints, first: Ints, following: Ints, stack: Ints, reached: Flags
) -> None:
    """Chain the links out of each node through `first` and `following`, and search along them."""
    for e in range(len(tail)):
        following[e], first[tail[e]] = first[tail[e]], e
    reached[start], stack[0], size = True, start, 1
    while size:
        size -= 1
        link = first[stack[size]]
        while link >= 0:
            if not reached[head[link]]:
                reached[head[link]], stack[size] = True, head[link]
                size += 1
            link = following[link]
