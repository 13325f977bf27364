"""The end of an arrival step: its row of the tensors, and the queues that it leaves behind."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.gates import postpone, serve
from due_core.equilibrium.by_arrival.labels import search_backwards, search_forwards
from due_core.equilibrium.by_arrival.passage import Experience, follow_vehicles
from due_core.equilibrium.by_arrival.problem import (
    DESTINATION,
    ArrivalProblem,
    DestinationSubgraph,
)
from due_core.equilibrium.by_arrival.state import (
    COUNT_ROUNDING,
    TIME_ROUNDING,
    ArrivalState,
    step_vehicles,
)
from due_core.equilibrium.workspace import N_ERRORS, Scratch, assign, new_scratch
from due_core.jit import kernel, kernel_part
from due_core.model.arrays import Floats, Ints
from due_core.model.network import Network


class Rows(NamedTuple):
    """The results by step. Their columns are the network's nodes and links."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats
    first_arrival: Floats
    last_arrival: Floats
    errors: Floats


class Columns(NamedTuple):
    """Where the subgraph's nodes and links are in the network."""

    nodes: Ints
    links: Ints


def new_rows(network: Network, n_steps: int) -> Rows:
    """Make room for the results of some steps."""
    return Rows(
        w=np.zeros((n_steps, network.n_links)),
        y=np.zeros((n_steps, network.n_links)),
        pi=np.zeros((n_steps, network.n_nodes)),
        q=np.zeros((n_steps, network.n_nodes)),
        first_arrival=np.zeros(n_steps),
        last_arrival=np.zeros(n_steps),
        errors=np.zeros((n_steps, N_ERRORS)),
    )


def resize_rows(rows: Rows, n_steps: int) -> None:
    """Change the number of steps in place, which spares a copy of the tensors. New ones are 0."""
    for array in rows:
        array.resize((n_steps, *array.shape[1:]), refcheck=False)


def steps_with_traffic(rows: Rows, n_solved: int) -> int:
    """The number of steps to keep. There is one after step 0, even if nobody arrives."""
    n_steps = n_solved
    while n_steps > 2 and not rows.q[n_steps - 1].any():
        n_steps -= 1
    return n_steps


def columns_of(subgraph: DestinationSubgraph) -> Columns:
    """The columns in which a subgraph's results go."""
    return Columns(subgraph.nodes.astype(np.uint32), subgraph.links.astype(np.uint32))


def scratch_for(problem: ArrivalProblem) -> Scratch:
    """Make scratch arrays whose heap has room for each link several times, as the solver needs."""
    return new_scratch(problem.graph, spare_entries=4 * problem.graph.n_links)


@kernel
def record_step(
    problem: ArrivalProblem,
    state: ArrivalState,
    scratch: Scratch,
    experience: Experience,
    arrival: float,
    columns: Columns,
    rows: Rows,
    row: int,
) -> None:
    """Write a certified state into a row whose `w`, `y` and `q` are 0, and add it to the totals."""
    graph = problem.graph
    n_links = len(graph.tail)
    scale = max(step_vehicles(problem, state), problem.least_vehicles)
    follow_vehicles(problem, state, experience, COUNT_ROUNDING * scale)
    search_backwards(problem, state, scratch, arrival)

    latest = state.latest
    pi = rows.pi[row]
    pi[:] = np.inf
    for i in range(len(latest)):
        pi[columns.nodes[i]] = arrival - latest[i]
    w = rows.w[row]
    y = rows.y[row]
    for e in range(n_links):
        wait = latest[graph.head[e]] - graph.free_flow_time[e] - latest[graph.tail[e]]
        if TIME_ROUNDING * arrival < wait < np.inf:
            w[columns.links[e]] = wait
        if state.flow[e] > 0:
            y[columns.links[e]] = state.flow[e] / problem.ds
    for origin in range(len(problem.origins)):
        node = columns.nodes[problem.origins[origin]]
        rows.q[row, node] = state.flow[n_links + origin] / problem.ds

    # A step without vehicles has an empty window at its end.
    at_destination = state.passage[DESTINATION]
    rows.first_arrival[row] = arrival
    rows.last_arrival[row] = arrival
    if at_destination.vehicles > 0:
        first = min(max(at_destination.first, arrival - problem.ds), arrival)
        rows.first_arrival[row] = first
        rows.last_arrival[row] = min(max(at_destination.last, first), arrival)
    assign(rows.errors[row], state.errors)


@kernel
def end_step(
    problem: ArrivalProblem, state: ArrivalState, scratch: Scratch, arrival: float
) -> float:
    """Let the gates serve a certified state's flows, which leaves the state without any.

    Returns the earliest time at which anyone else can arrive; infinite if nobody can.
    """
    graph = problem.graph
    gates = problem.gates
    _serve_flows(problem, state, arrival)

    # Capacity that passes before the next vehicle can reach a link is lost.
    search_forwards(problem, state, scratch)
    for e in range(len(graph.tail)):
        at_bottleneck = state.label[graph.tail[e]] + graph.free_flow_time[e]
        piece = gates.piece[e]
        if gates.end[piece] == np.inf and not problem.may_close[e]:  # the same, but quicker
            gates.backlog[e] = max(gates.backlog[e], at_bottleneck)
        else:
            postpone(gates, e, at_bottleneck)
    return state.label[DESTINATION]


@kernel_part
def _serve_flows(problem: ArrivalProblem, state: ArrivalState, arrival: float) -> None:
    gates = problem.gates
    scale = max(step_vehicles(problem, state), problem.least_vehicles)
    for gate in range(len(state.flow)):
        if state.flow[gate] > 0:
            serve(gates, gate, state.flow[gate], COUNT_ROUNDING * scale, TIME_ROUNDING * arrival)
            state.flow[gate] = 0.0
        state.served[gate] = gates.backlog[gate]
