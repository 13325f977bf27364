"""The test that every step of every run must pass, whatever its solver says of itself."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.cycles import cancel_cycles
from due_core.equilibrium.graph import ORIGIN
from due_core.equilibrium.relabel import relabel
from due_core.equilibrium.workspace import FlowState, Scratch, StepProblem
from due_core.jit import kernel, subkernel


class Certificate(NamedTuple):
    """How far a step is from equilibrium. All five numbers are zero at an exact one.

    `gap` and `conservation_error` are relative and decide. The rest are the paper's absolute
    residuals E_w, E_y and E_π of section 6(6).
    """

    gap: float
    conservation_error: float
    residual_w: float
    residual_y: float
    residual_pi: float

    def passes(self, tolerance: float) -> bool:
        """Whether both relative errors are within `tolerance`. NaN never is."""
        return self.gap <= tolerance and self.conservation_error <= tolerance


@kernel
def judge(terms: StepProblem, trial: FlowState, room: Scratch) -> float:
    """Remove circulating flow from a trial, relabel it and measure it. Return its larger error."""
    for _ in range(2):
        relabel(terms, trial, room, np.int64(ORIGIN))
        may_circulate = _measure(terms, trial, room)
        if not (may_circulate and cancel_cycles(terms.graph, trial.inflow, room)):
            break
    gap, conservation_error = trial.errors[0], trial.errors[1]
    return max(gap, conservation_error) if gap + conservation_error < np.inf else np.inf


@subkernel
def _measure(terms: StepProblem, trial: FlowState, room: Scratch) -> bool:
    """Sum the violations of (12), (13) and (16). Return whether any flow runs against the order."""
    graph, demand, ds = terms.graph, terms.demand, terms.ds
    pi, excess, errors = trial.travel_time, room.excess, trial.errors
    for j in range(len(pi)):
        excess[j] = -demand[j]
    detour = queueing = 0.0
    backwards = False
    for e in range(len(trial.inflow)):
        y, w, i, j = trial.inflow[e], trial.queue_delay[e], graph.tail[e], graph.head[e]
        if y == 0:  # then w is 0, or what the backlog alone makes it
            continue
        if not 0 <= y < np.inf:
            errors[:] = np.inf
            return False
        detour += y * abs(graph.free_flow_time[e] + w + pi[i] - pi[j])
        queueing += w * (graph.capacity[e] * (w + pi[i] - terms.backlog[e]) / ds - y)
        excess[i] -= y
        excess[j] += y
        backwards |= room.rank[i] > room.rank[j]
    for piece in terms.pieces:  # it serves nobody after its end
        e = piece.link
        if trial.inflow[e] != 0:
            w = trial.queue_delay[e]
            queueing -= w * graph.capacity[e] * max(w + pi[graph.tail[e]] - piece.until, 0.0) / ds
    total = cost = imbalance = worst = 0.0
    for j in range(ORIGIN + 1, len(pi)):
        total += demand[j]
        cost += demand[j] * pi[j]
        imbalance += pi[j] * excess[j]
        worst = max(worst, abs(excess[j]))
    worst = max(worst, abs(excess[ORIGIN] + total))
    errors[0] = detour / max(cost, ds * total) if detour else 0.0
    errors[1] = worst / total if worst else 0.0
    errors[2], errors[3], errors[4] = abs(queueing), detour, abs(imbalance)
    return backwards
