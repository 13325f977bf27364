"""A step as the kernels see it: its terms, inflows on trial, and room to judge them."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints

Records: TypeAlias = Any  # a structured array; compiled code reads its fields as attributes

# A period in which a link of varying capacity is open; see pieces.py.
PIECE = np.dtype(
    [
        ("link", np.int64),  # in the graph
        ("after", np.int64),  # where the next link's pieces begin
        ("start", np.float64),  # clock times
        ("end", np.float64),
        ("until", np.float64),  # its end, counted as β is
        ("limit", np.float64),  # the most inflow that it can take in this step
    ]
)
NO_PIECES = np.zeros(0, PIECE)


class StepProblem(NamedTuple):
    """One step's problem. `backlog` is β by link, and `demand` is q by node."""

    graph: Graph
    backlog: Floats
    demand: Floats
    ds: float
    pieces: Records


class FlowState(NamedTuple):
    """Inflows, and what judging them gives.

    `order` lists the nodes as Dijkstra settled them. `errors` are the fields of `Certificate`.
    """

    inflow: Floats
    travel_time: Floats
    queue_delay: Floats
    order: Ints
    errors: Floats


class Scratch(NamedTuple):
    """Scratch arrays: a binary heap, and some numbers per node."""

    key: Floats
    node: Ints
    rank: Ints
    path: Ints
    next_link: Ints
    excess: Floats


def new_problem(graph: Graph, ds: float, pieces: Records = NO_PIECES) -> StepProblem:
    """The terms of an empty network without demand."""
    return StepProblem(
        graph, np.zeros(graph.n_links), np.zeros(graph.n_nodes), float(ds), pieces.copy()
    )


def new_state(graph: Graph) -> FlowState:
    """No inflow, not yet judged."""
    links, nodes = graph.n_links, graph.n_nodes
    return FlowState(
        np.zeros(links), np.zeros(nodes), np.zeros(links), np.zeros(nodes, np.uint32), np.zeros(5)
    )


def new_scratch(graph: Graph) -> Scratch:
    """Scratch for one graph."""
    heap, nodes = graph.n_links + 2, graph.n_nodes
    rank, path, next_link = (np.empty(nodes, np.int64) for _ in range(3))
    return Scratch(
        np.empty(heap), np.empty(heap, np.uint32), rank, path, next_link, np.empty(nodes)
    )


@subkernel
def assign(target: Floats | Ints, source: Floats | Ints) -> None:
    """Copy an array. Slice assignment would allocate."""
    for k in range(len(target)):
        target[k] = source[k]
