"""The usable part of a network, laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from due_core.model.arrays import Floats, Ints

ORIGIN = 0


class Graph(NamedTuple):
    """A forward and a reverse star: links sorted by tail, and indexed by head too.

    Links ``first_out[i]:first_out[i + 1]`` leave node i, and links
    ``in_link[first_in[j]:first_in[j + 1]]`` enter node j.
    """

    tail: Ints
    head: Ints
    free_flow_time: Floats
    capacity: Floats
    first_out: Ints
    first_in: Ints
    in_link: Ints

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.first_out) - 1

    @property
    def n_links(self) -> int:
        """The number of links."""
        return len(self.tail)


def build_graph(
    n_nodes: int, tail: Ints, head: Ints, free_flow_time: Floats, capacity: Floats
) -> tuple[Graph, Ints]:
    """Index the links; also return the position in the input of each link of the graph."""

    def offsets(ends: Ints) -> Ints:
        counts = np.bincount(ends, minlength=n_nodes)
        return np.concatenate(([0], np.cumsum(counts))).astype(np.uint32)

    by_tail = np.argsort(tail, kind="stable")
    graph = Graph(
        tail=tail[by_tail].astype(np.uint32),
        head=head[by_tail].astype(np.uint32),
        free_flow_time=free_flow_time[by_tail],
        capacity=capacity[by_tail],
        first_out=offsets(tail),
        first_in=offsets(head),
        in_link=np.argsort(head[by_tail], kind="stable").astype(np.uint32),
    )
    return graph, by_tail
