"""The records that the pivoting kernels share.

Write a = π[tail], b = β and t = π[head] - c for a link. It obeys (12) and (16) in one of three
states:

======  ===================  ======================
OFF     t ≤ max(a, b)        y = 0
FREE    t = a                0 ≤ y ≤ α(t - b)
QUEUED  t ≥ max(a, b)        y = α(t - b)
======  ===================  ======================

A piece of a link with incidents is *capped*: its flow has a limit, which it reaches when t is its
end u. Beyond that it is FULL, with t ≥ max(a, u) and y at the limit.

Nodes joined by FREE links form a *cluster*, whose travel times move together.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.workspace import Records
from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints

OFF, FREE, QUEUED, FULL = 0, 1, 2, 3

NONE = -1  # no link, or a node outside the group
HELD = -2  # a node of the group whose travel time stays as it is

# Two times are equal if they differ by less than this share: some hundred rounding errors.
TIME_ROUNDING = 1e-13

# The most clusters that may have to be solved for together; beyond it a pass is abandoned.
MAX_TEARS = 1024

LINK = np.dtype(
    [
        ("tail", np.uint32),
        ("head", np.uint32),
        ("state", np.uint8),
        ("piece", np.int32),  # its position among the pieces, if it is capped
        ("time", np.float64),  # c
        ("backlog", np.float64),  # β
        ("alpha", np.float64),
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
        ("ties", np.uint32),  # how many FREE links it has, either way
        ("feeds", np.uint32),  # how many QUEUED links lead to it
    ],
    align=True,
)
CLUSTER = np.dtype(
    [
        ("first_draw", np.int64),
        ("next_draw", np.int64),  # where the depth-first search goes on
        ("alpha", np.float64),  # flow gained from other nodes per minute of rise
        ("drawn", np.float64),  # flow lost to other clusters per unit of a move
        ("rate", np.float64),
        ("search", np.int32),
        ("tear", np.int32),
    ],
    align=True,
)
# A QUEUED link into a cluster, through which it draws on the cluster `source` or on HELD nodes.
# A link within a cluster gains it nothing, so its alpha is 0 here.
DRAW = np.dtype([("link", np.uint32), ("source", np.int32), ("alpha", np.float64)], align=True)
TIE = np.dtype([("link", np.uint32), ("other", np.uint32)])


class Workspace(NamedTuple):
    """The state of pivoting, and room for one move. Allocated once per run."""

    first_out: Ints
    first_in: Ints
    in_link: Ints
    ties: Records  # each node's FREE links, from first_in + first_out on
    feeds: Ints  # each node's QUEUED links, from first_in on
    links: Records
    pieces: Records
    nodes: Records
    order: Ints  # the nodes by rank
    members: Ints  # the group's nodes, each after its parent
    clusters: Records
    draws: Records
    stack: Ints
    sequence: Ints  # clusters, each after those it draws on
    tears: Ints
    matrix: Floats


def allocate(graph: Graph, pieces: Records) -> Workspace:
    """Make the workspace for a graph."""
    links = np.zeros(graph.n_links, LINK)
    links["tail"], links["head"] = graph.tail, graph.head
    links["piece"], capped = NONE, np.flatnonzero(pieces["end"] < np.inf)
    links["piece"][pieces["link"][capped]] = capped
    size = graph.n_nodes + 1
    order, members, stack, sequence, tears = np.zeros((5, size), np.uint32)
    return Workspace(
        first_out=graph.first_out,
        first_in=graph.first_in,
        in_link=graph.in_link,
        ties=np.empty(2 * graph.n_links, TIE),
        feeds=np.empty(graph.n_links, np.uint32),
        links=links,
        pieces=pieces.copy(),
        nodes=np.zeros(graph.n_nodes, NODE),
        order=order,
        members=members,
        clusters=np.zeros(size, CLUSTER),
        draws=np.zeros(graph.n_links, DRAW),
        stack=stack,
        sequence=sequence,
        tears=tears,
        matrix=np.empty((min(size, MAX_TEARS) + 1) ** 2),
    )


@subkernel
def other_end(link: Records, node: int) -> int:
    """The end of `link` that is not `node`."""
    return link.head if link.tail == node else link.tail


@subkernel
def enlist(work: Workspace, e: int | np.int64) -> None:
    """Enter a link in its nodes' lists for its state."""
    link = work.links[e]
    if link.state == QUEUED:
        head = work.nodes[link.head]
        work.feeds[work.first_in[link.head] + head.feeds] = e
        head.feeds += 1
    elif link.state == FREE:
        for v, other in ((link.head, link.tail), (link.tail, link.head)):
            tie = work.ties[work.first_in[v] + work.first_out[v] + work.nodes[v].ties]
            tie.link, tie.other = e, other
            work.nodes[v].ties += 1


@subkernel
def delist(work: Workspace, e: int | np.int64) -> None:
    """Undo `enlist`."""
    link = work.links[e]
    if link.state == QUEUED:
        first = slot = np.int64(work.first_in[link.head])
        while work.feeds[slot] != e:
            slot += 1
        work.nodes[link.head].feeds -= 1
        work.feeds[slot] = work.feeds[first + work.nodes[link.head].feeds]
    elif link.state == FREE:
        for v in (link.head, link.tail):
            first = slot = np.int64(work.first_in[v] + work.first_out[v])
            while work.ties[slot].link != e:
                slot += 1
            work.nodes[v].ties -= 1
            work.ties[slot] = work.ties[first + work.nodes[v].ties]
