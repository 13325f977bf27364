"""The test of a run with several origins. It needs only y and π, and nothing of the method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from due_core.equilibrium.graph import ORIGIN
from due_core.equilibrium.relabel import relabel
from due_core.equilibrium.shared_queues import shared_delays
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.equilibrium.workspace import (
    FlowState,
    Scratch,
    StepProblem,
    new_problem,
    new_scratch,
    new_state,
)
from due_core.jit import kernel
from due_core.model.arrays import Floats, Ints
from due_core.model.network import Network

CONSERVATION = 1e-9

# The timing error may be this many times the gap that is asked for.
TIMING = 10

_NEVER = 1e12  # stands for an infinite delay, so that it can be multiplied by 0


class SharedCertificate(NamedTuple):
    """Whether routes are shortest, traffic was loaded when it arrives, and none was lost."""

    gap: float
    timing_error: float
    conservation_error: float

    @property
    def error(self) -> float:
        """The least ``solver.gap`` that it meets."""
        is_whole = self.conservation_error <= CONSERVATION and self.gap + self.timing_error < np.inf
        return max(self.gap, self.timing_error / TIMING) if is_whole else np.inf


def certify(
    network: Network,
    reaches: Sequence[OriginSubgraph],
    ds: float,
    y: Floats,
    pi: Floats,
    q: Floats,
    w: Floats,
) -> SharedCertificate:
    """Fill `w` with the delays that the flows cause, and measure the errors under those."""
    shared_delays(network, ds, y, pi, w)
    sums = np.zeros(5)
    for o, reach in enumerate(reaches):
        graph = reach.graph._replace(free_flow_time=reach.graph.free_flow_time.copy())
        space = new_problem(graph, ds), new_state(graph), new_scratch(graph)
        _measure(
            *space,
            reach.nodes,
            reach.links,
            reach.graph.free_flow_time,
            (w[o], y[o], pi[o], q[o]),
            sums,
        )
    detour, cost, shift, elapsed, imbalance = sums.tolist()
    # As for one origin, trips of no time at all count as one step long.
    least = ds * float(q.sum()) if cost == 0 else 0.0
    return SharedCertificate(
        detour and detour / (cost or least), shift and shift / (elapsed or least), imbalance
    )


@kernel
def _measure(
    terms: StepProblem,
    trial: FlowState,
    room: Scratch,
    nodes: Ints,
    links: Ints,
    time: Floats,
    tensors: tuple[Floats, Floats, Floats, Floats],
    sums: Floats,
) -> None:
    """Add one origin's part to the sums that `certify` names."""
    w, y, pi, q = tensors
    graph, best, excess = terms.graph, trial.travel_time, room.excess
    for k in range(len(y)):
        total, stray = q[k].sum(), y[k].sum()
        if total == 0 and stray == 0:
            continue
        for e in range(len(links)):
            graph.free_flow_time[e] = time[e] + min(w[k, links[e]], _NEVER)
        relabel(terms, trial, room, np.int64(ORIGIN))
        for j in range(len(nodes)):
            excess[j] = -q[k, nodes[j]]
            sums[1] += q[k, nodes[j]] * best[j]
            if q[k, nodes[j]] > 0 and best[j] >= _NEVER:
                sums[4] = np.inf
        excess[ORIGIN] += total
        for e in range(len(links)):
            flow, i, j = y[k, links[e]], graph.tail[e], graph.head[e]
            if flow != 0 and (e == 0 or links[e] != links[e - 1]):  # once for all of its pieces
                sums[0] += flow * (graph.free_flow_time[e] + best[i] - best[j])
                sums[2] += flow * abs(pi[k, nodes[j]] - best[j])
                sums[3] += flow * best[j]
                excess[i] -= flow
                excess[j] += flow
                stray -= flow if flow > 0 else np.inf
        worst = abs(stray)
        for j in range(len(nodes)):
            worst = max(worst, abs(excess[j]))
        sums[4] = max(sums[4], worst / total) if worst < np.inf and k else np.inf
