"""One departure step as the kernels see it: its problem, a flow state, and scratch arrays.

Kernels cannot allocate memory, so all their arrays are made here, once per run.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints

Records: TypeAlias = Any  # a structured array; compiled code reads its fields as attributes

# A capacity period: a time in which a link with incidents is open. See periods.py.
PERIOD = np.dtype(
    [
        ("link", np.int64),  # the link of the graph that stands for this period
        ("next_road", np.int64),  # the position at which the next road's periods begin
        ("start", np.float64),  # clock time
        ("end", np.float64),  # clock time
        ("until", np.float64),  # its end, counted as the backlog β is
        ("limit", np.float64),  # the most inflow that it can take in this step
    ]
)
NO_PERIODS = np.zeros(0, PERIOD)

# Positions in `FlowState.errors`, in the order of the fields of `Certificate`.
GAP = 0
CONSERVATION_ERROR = 1
RESIDUAL_W = 2
RESIDUAL_Y = 3
RESIDUAL_PI = 4
N_ERRORS = 5


class StepProblem(NamedTuple):
    """The data of one departure step's equilibrium problem."""

    graph: Graph
    backlog: Floats  # β, by link: when its bottleneck has served all earlier steps
    demand: Floats  # q, by node
    ds: float
    periods: Records  # the capacity periods of the links with incidents


class FlowState(NamedTuple):
    """A step's inflows, and the times and errors that `evaluate_gap` derives from them."""

    inflow: Floats  # y, by link
    travel_time: Floats  # π, by node
    queue_delay: Floats  # w, by link
    order: Ints  # the nodes, as Dijkstra's algorithm settled them
    errors: Floats  # the fields of `Certificate`


class Scratch(NamedTuple):
    """Working arrays, which any kernel may overwrite: a binary heap, and four arrays by node."""

    heap_key: Floats
    heap_node: Ints
    rank: Ints  # the node's position in `FlowState.order`
    path: Ints  # for depth-first searches
    next_link: Ints  # likewise
    excess: Floats  # inflow - outflow - demand


def new_problem(graph: Graph, ds: float, periods: Records = NO_PERIODS) -> StepProblem:
    """Make the problem of an empty network without demand."""
    return StepProblem(
        graph=graph,
        backlog=np.zeros(graph.n_links),
        demand=np.zeros(graph.n_nodes),
        ds=float(ds),
        periods=periods.copy(),
    )


def new_state(graph: Graph) -> FlowState:
    """Make a flow state without inflow. Its times are not yet set."""
    return FlowState(
        inflow=np.zeros(graph.n_links),
        travel_time=np.zeros(graph.n_nodes),
        queue_delay=np.zeros(graph.n_links),
        order=np.zeros(graph.n_nodes, np.uint32),
        errors=np.zeros(N_ERRORS),
    )


def new_scratch(graph: Graph, spare_entries: int = 0) -> Scratch:
    """Make the scratch arrays for a graph. The heap has `spare_entries` beyond a search's."""
    # Each link adds at most one entry and so does the origin. `pop` reads one past the last.
    heap_size = graph.n_links + 2 + spare_entries
    return Scratch(
        heap_key=np.empty(heap_size),
        heap_node=np.empty(heap_size, np.uint32),
        rank=np.empty(graph.n_nodes, np.int64),
        path=np.empty(graph.n_nodes, np.int64),
        next_link=np.empty(graph.n_nodes, np.int64),
        excess=np.empty(graph.n_nodes),
    )


@subkernel
def assign(target: Floats | Ints, source: Floats | Ints) -> None:
    """Copy an array. Slice assignment would allocate."""
    for k in range(len(target)):
        target[k] = source[k]
