"""The records that the pivoting kernels share.

Write a = π[tail], b = β and t = π[head] - c for a link. It obeys (12) and (16) in one of three
states:

======  ===================  ======================
OFF     t ≤ max(a, b)        y = 0
FREE    t = a                0 ≤ y ≤ α(t - b)
QUEUED  t ≥ max(a, b)        y = α(t - b)
======  ===================  ======================

A link that stands for a capacity period with an end u is *capped*: its flow has a limit, which it
reaches when t = u. Beyond that it is FULL, with t ≥ max(a, u) and y at the limit.

Nodes joined by FREE links form a *cluster*, whose travel times move together. A cluster *draws*
on the tails of the QUEUED links into it: when its times rise, those links carry more. A *move*
changes times and flows linearly, to balance one node, its *root*. The nodes that it involves are
its *group*.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.workspace import Records
from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints

OFF = 0
FREE = 1
QUEUED = 2
FULL = 3

NONE = -1  # no link, or a node outside the group
HELD = -2  # a node of the group whose travel time stays as it is

# Two times are equal if they differ by less than this share: some hundred rounding errors.
TIME_ROUNDING = 1e-13

# The most clusters that may have to be solved for together (see rates.py). It bounds the size of
# their dense matrix. A move that needs more is given up.
MAX_TEARS = 1024

LINK = np.dtype(
    [
        ("tail", np.uint32),
        ("head", np.uint32),
        ("state", np.uint8),
        ("period", np.int32),  # its position among the capacity periods, if it is capped
        ("time", np.float64),  # c
        ("backlog", np.float64),  # β
        ("alpha", np.float64),  # α = μ/ds
        ("flow", np.float64),  # y
    ],
    align=True,
)
NODE = np.dtype(
    [
        ("label", np.float64),  # π
        ("excess", np.float64),  # inflow - outflow - demand
        ("throughput", np.float64),  # the size of those terms, to tell rounding from excess
        ("rate", np.float64),  # change of the label per unit of a move
        ("supply", np.float64),  # flow gained by the node's subtree per unit of a move
        ("rank", np.int32),  # nodes are balanced from the highest rank down
        ("postponed", np.int32),  # how often the node has given up its turn in this pass
        ("cluster", np.int32),
        ("parent", np.int32),  # the FREE link towards the root of its tree
        ("n_free", np.uint32),  # how many FREE links it has, in or out
        ("n_queued", np.uint32),  # how many QUEUED links lead to it
    ],
    align=True,
)
CLUSTER = np.dtype(
    [
        ("first_draw", np.int64),  # its draws end where those of the next cluster begin
        ("next_draw", np.int64),  # where the depth-first search goes on
        ("alpha", np.float64),  # flow gained from other nodes per minute of rise
        ("drawn", np.float64),  # flow lost to other clusters per unit of a move
        ("rate", np.float64),  # size of the change of its labels per unit of a move
        ("search", np.int32),  # its state in the depth-first search
        ("tear", np.int32),  # its position among the torn clusters, or NONE
    ],
    align=True,
)
# A QUEUED link into a cluster, through which it draws on the cluster `source` or on HELD nodes.
# A link within a cluster gains it nothing, so its alpha is 0 here.
DRAW = np.dtype([("link", np.uint32), ("source", np.int32), ("alpha", np.float64)], align=True)
# A FREE link as one of its two nodes lists it.
FREE_LINK = np.dtype([("link", np.uint32), ("neighbour", np.uint32)])


class Workspace(NamedTuple):
    """The state of pivoting, and scratch for one move. Allocated once per run."""

    first_out: Ints  # these three are the graph's
    first_in: Ints
    in_link: Ints
    free_links: Records  # each node's FREE links, from first_in + first_out on
    queued_links: Ints  # the QUEUED links into each node, from first_in on
    links: Records
    periods: Records
    nodes: Records
    order: Ints  # the nodes by rank
    members: Ints  # the group's nodes, each after its parent
    clusters: Records
    draws: Records
    stack: Ints
    sequence: Ints  # clusters, each after those it draws on
    tears: Ints  # the torn clusters
    matrix: Floats  # their linear system, row by row


def allocate(graph: Graph, periods: Records) -> Workspace:
    """Make the workspace for a graph and its capacity periods."""
    links = np.zeros(graph.n_links, LINK)
    links["tail"] = graph.tail
    links["head"] = graph.head
    links["period"] = NONE
    capped = np.flatnonzero(periods["end"] < np.inf)
    links["period"][periods["link"][capped]] = capped

    size = graph.n_nodes + 1  # a cluster for every node, and one to mark the end of their draws
    return Workspace(
        first_out=graph.first_out,
        first_in=graph.first_in,
        in_link=graph.in_link,
        free_links=np.empty(2 * graph.n_links, FREE_LINK),
        queued_links=np.empty(graph.n_links, np.uint32),
        links=links,
        periods=periods.copy(),
        nodes=np.zeros(graph.n_nodes, NODE),
        order=np.zeros(size, np.uint32),
        members=np.zeros(size, np.uint32),
        clusters=np.zeros(size, CLUSTER),
        draws=np.zeros(graph.n_links, DRAW),
        stack=np.zeros(size, np.uint32),
        sequence=np.zeros(size, np.uint32),
        tears=np.zeros(size, np.uint32),
        matrix=np.empty((min(size, MAX_TEARS) + 1) ** 2),
    )


@subkernel
def other_end(link: Records, node: int) -> int:
    """The end of `link` that is not `node`."""
    if link.tail == node:
        return link.head
    return link.tail


@subkernel
def add_to_lists(work: Workspace, e: int | np.int64) -> None:
    """Enter a link in its nodes' lists of FREE or of QUEUED links, according to its state."""
    link = work.links[e]
    if link.state == QUEUED:
        head = work.nodes[link.head]
        work.queued_links[work.first_in[link.head] + head.n_queued] = e
        head.n_queued += 1
    elif link.state == FREE:
        for v, neighbour in ((link.head, link.tail), (link.tail, link.head)):
            entry = work.free_links[work.first_in[v] + work.first_out[v] + work.nodes[v].n_free]
            entry.link = e
            entry.neighbour = neighbour
            work.nodes[v].n_free += 1


@subkernel
def remove_from_lists(work: Workspace, e: int | np.int64) -> None:
    """Undo `add_to_lists`. Each list's last entry takes the link's slot."""
    link = work.links[e]
    if link.state == QUEUED:
        first = np.int64(work.first_in[link.head])
        slot = first
        while work.queued_links[slot] != e:
            slot += 1
        work.nodes[link.head].n_queued -= 1
        work.queued_links[slot] = work.queued_links[first + work.nodes[link.head].n_queued]
    elif link.state == FREE:
        for v in (link.head, link.tail):
            first = np.int64(work.first_in[v] + work.first_out[v])
            slot = first
            while work.free_links[slot].link != e:
                slot += 1
            work.nodes[v].n_free -= 1
            work.free_links[slot] = work.free_links[first + work.nodes[v].n_free]
