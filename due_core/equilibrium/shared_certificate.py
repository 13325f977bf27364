"""The test that a run with several origins must pass.

It rebuilds the queues from y and π alone, so it does not depend on how those were found.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from due_core.equilibrium.graph import ORIGIN
from due_core.equilibrium.relabel import relabel
from due_core.equilibrium.shared_queues import shared_delays
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.equilibrium.workspace import (
    FlowState,
    Records,
    Scratch,
    StepProblem,
    new_problem,
    new_scratch,
    new_state,
)
from due_core.jit import kernel
from due_core.model.arrays import Floats, Ints
from due_core.model.network import Network

# The iteration conserves vehicles at every stage, so only rounding is allowed for.
CONSERVATION_TOLERANCE = 1e-9

# The timing error may be this many times the gap that is asked for.
TIMING_FACTOR = 10

# This stands for an infinite delay, so that it can be multiplied by a flow of 0.
_NEVER = 1e12

# Totals over all origins and steps. π* is the shortest time under the rebuilt queues.
_TOTALS = np.dtype(
    [
        ("detour", np.float64),  # Σ y·(c + w + π*[i] - π*[j])
        ("trip_time", np.float64),  # Σ q·π*
        ("time_shift", np.float64),  # Σ y·|π[j] - π*[j]|
        ("time_at_heads", np.float64),  # Σ y·π*[j]
        ("conservation_error", np.float64),  # the worst, not a sum
    ]
)


class SharedCertificate(NamedTuple):
    """How far a run with several origins is from equilibrium. All three errors are relative."""

    gap: float  # time spent beyond the shortest routes'
    timing_error: float  # traffic loaded at other times than it arrives
    conservation_error: float  # vehicles lost or gained

    @property
    def error(self) -> float:
        """The least ``solver.gap`` that the run meets. Infinite if vehicles are not conserved."""
        is_conserved = self.conservation_error <= CONSERVATION_TOLERANCE
        is_finite = self.gap + self.timing_error < np.inf
        if is_conserved and is_finite:
            return max(self.gap, self.timing_error / TIMING_FACTOR)
        return np.inf


class _OriginTensors(NamedTuple):
    """One origin's tensors, and what ties its graph to their columns."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats
    nodes: Ints
    links: Ints
    free_flow_time: Floats  # by link of the graph


def certify(
    network: Network,
    subgraphs: Sequence[OriginSubgraph],
    ds: float,
    y: Floats,
    pi: Floats,
    q: Floats,
    w: Floats,
) -> SharedCertificate:
    """Fill `w` with the delays that the flows cause, and measure the errors under those delays."""
    shared_delays(network, ds, y, pi, w)
    totals = new_totals()
    for origin, subgraph in enumerate(subgraphs):
        add_class(totals, subgraph, ds, w[origin], y[origin], pi[origin], q[origin])
    return certificate_of(totals, ds * float(q.sum()))


def new_totals() -> Records:
    """The totals of no traffic."""
    return np.zeros(1, _TOTALS)[0]


def add_class(
    totals: Records,
    subgraph: OriginSubgraph,
    ds: float,
    w: Floats,
    y: Floats,
    pi: Floats,
    q: Floats,
) -> None:
    """Add the steps of one origin's traffic to the totals."""
    tensors = _OriginTensors(
        w=w,
        y=y,
        pi=pi,
        q=q,
        nodes=subgraph.nodes,
        links=subgraph.links,
        free_flow_time=subgraph.graph.free_flow_time,
    )
    # The kernel writes each step's link times into the graph, so it gets a copy.
    graph = subgraph.graph._replace(free_flow_time=tensors.free_flow_time.copy())
    _add_origin(new_problem(graph, ds), new_state(graph), new_scratch(graph), tensors, totals)


def certificate_of(totals: Records, vehicles: float) -> SharedCertificate:
    """Turn the totals of all traffic into relative errors."""
    trip_time = float(totals["trip_time"])
    time_at_heads = float(totals["time_at_heads"])
    if trip_time == 0:
        # As for one origin, trips of no time at all count as one step long.
        trip_time = vehicles
        if time_at_heads == 0:
            time_at_heads = trip_time
    return SharedCertificate(
        gap=_relative(float(totals["detour"]), trip_time),
        timing_error=_relative(float(totals["time_shift"]), time_at_heads),
        conservation_error=float(totals["conservation_error"]),
    )


def _relative(error: float, scale: float) -> float:
    if error == 0:  # also in a run without traffic, whose scale is 0
        return 0.0
    return error / scale


@kernel
def _add_origin(
    problem: StepProblem,
    state: FlowState,
    scratch: Scratch,
    tensors: _OriginTensors,
    totals: Records,
) -> None:
    """Add one origin's steps to the `totals`."""
    graph = problem.graph
    nodes = tensors.nodes
    links = tensors.links
    shortest = state.travel_time
    excess = scratch.excess
    for k in range(len(tensors.y)):
        w = tensors.w[k]
        y = tensors.y[k]
        pi = tensors.pi[k]
        q = tensors.q[k]
        total_demand = q.sum()
        # What remains of this after the loop over links is on links that the origin cannot use.
        stray_flow = y.sum()
        if total_demand == 0 and stray_flow == 0:
            continue

        # The state has no inflow, so relabelling is a plain search under the given delays.
        for e in range(len(links)):
            graph.free_flow_time[e] = tensors.free_flow_time[e] + min(w[links[e]], _NEVER)
        relabel(problem, state, scratch, np.int64(ORIGIN))

        for j in range(len(nodes)):
            demand = q[nodes[j]]
            excess[j] = -demand
            totals.trip_time += demand * shortest[j]
            if demand > 0 and shortest[j] >= _NEVER:
                totals.conservation_error = np.inf
        excess[ORIGIN] += total_demand

        for e in range(len(links)):
            flow = y[links[e]]
            if flow == 0:
                continue
            if e > 0 and links[e] == links[e - 1]:  # another capacity period of the same road
                continue
            i = graph.tail[e]
            j = graph.head[e]
            totals.detour += flow * (graph.free_flow_time[e] + shortest[i] - shortest[j])
            totals.time_shift += flow * abs(pi[nodes[j]] - shortest[j])
            totals.time_at_heads += flow * shortest[j]
            excess[i] -= flow
            excess[j] += flow
            if flow > 0:
                stray_flow -= flow
            else:  # a negative or missing flow fails the run
                stray_flow -= np.inf

        worst_excess = abs(stray_flow)
        for j in range(len(nodes)):
            worst_excess = max(worst_excess, abs(excess[j]))
        if worst_excess < np.inf and k > 0:  # step 0 must be empty
            totals.conservation_error = max(totals.conservation_error, worst_excess / total_demand)
        else:
            totals.conservation_error = np.inf
