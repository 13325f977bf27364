"""The test that every step from one origin must pass, whatever its solver says of itself."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.cycles import cancel_cycles
from due_core.equilibrium.graph import ORIGIN
from due_core.equilibrium.relabel import relabel
from due_core.equilibrium.workspace import (
    CONSERVATION_ERROR,
    GAP,
    RESIDUAL_PI,
    RESIDUAL_W,
    RESIDUAL_Y,
    FlowState,
    Scratch,
    StepProblem,
)
from due_core.jit import kernel, subkernel


class Certificate(NamedTuple):
    """How far a step is from equilibrium. All five numbers are zero at an exact one.

    `gap` and `conservation_error` are relative, and decide whether the step passes. The rest are
    the paper's absolute residuals E_w, E_y and E_π of section 6(6).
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
def evaluate_gap(problem: StepProblem, state: FlowState, scratch: Scratch) -> float:
    """Remove circulating flow from a state, and set its times and its errors.

    Returns the larger of the gap and the conservation error, or infinity if either is NaN.
    """
    for _ in range(2):  # a second time only if flow was removed, which changes the times
        relabel(problem, state, scratch, np.int64(ORIGIN))
        may_circulate = _measure_errors(problem, state, scratch)
        if not may_circulate:
            break
        if not cancel_cycles(problem.graph, state.inflow, scratch):
            break
    gap = state.errors[GAP]
    conservation_error = state.errors[CONSERVATION_ERROR]
    if gap + conservation_error < np.inf:
        return max(gap, conservation_error)
    return np.inf


@subkernel
def _measure_errors(problem: StepProblem, state: FlowState, scratch: Scratch) -> bool:
    """Set a relabelled state's errors, from the violations of (12), (13) and (16).

    Returns whether any flow runs from a farther node to a nearer one, as flow on a cycle must.
    """
    graph = problem.graph
    demand = problem.demand
    ds = problem.ds
    pi = state.travel_time
    errors = state.errors
    excess = scratch.excess

    for j in range(len(pi)):
        excess[j] = -demand[j]
    detour = 0.0  # of (12): time spent beyond the shortest routes'
    queueing = 0.0  # of (16): delay at bottlenecks that are not served at capacity
    runs_backwards = False
    for e in range(len(state.inflow)):
        y = state.inflow[e]
        if y == 0:  # then w is 0, or what the backlog alone makes it
            continue
        if not 0 <= y < np.inf:
            errors[:] = np.inf
            return False
        w = state.queue_delay[e]
        i = graph.tail[e]
        j = graph.head[e]
        detour += y * abs(graph.free_flow_time[e] + w + pi[i] - pi[j])
        queueing += w * (graph.capacity[e] * (w + pi[i] - problem.backlog[e]) / ds - y)
        excess[i] -= y
        excess[j] += y
        runs_backwards |= scratch.rank[i] > scratch.rank[j]

    # A capacity period serves nobody after its end, so that time is no unused capacity.
    for period in problem.periods:
        e = period.link
        if state.inflow[e] != 0:
            w = state.queue_delay[e]
            time_after_end = max(w + pi[graph.tail[e]] - period.until, 0.0)
            queueing -= w * graph.capacity[e] * time_after_end / ds

    total_demand = 0.0
    total_time = 0.0
    imbalance = 0.0  # of (13), weighted by travel time
    worst_excess = 0.0
    for j in range(ORIGIN + 1, len(pi)):
        total_demand += demand[j]
        total_time += demand[j] * pi[j]
        imbalance += pi[j] * excess[j]
        worst_excess = max(worst_excess, abs(excess[j]))
    worst_excess = max(worst_excess, abs(excess[ORIGIN] + total_demand))

    errors[GAP] = 0.0
    if detour != 0:
        # Trips count as at least one step long, so that those of no time have a finite gap.
        errors[GAP] = detour / max(total_time, ds * total_demand)
    errors[CONSERVATION_ERROR] = 0.0
    if worst_excess != 0:
        errors[CONSERVATION_ERROR] = worst_excess / total_demand
    errors[RESIDUAL_W] = abs(queueing)
    errors[RESIDUAL_Y] = detour
    errors[RESIDUAL_PI] = abs(imbalance)
    return runs_backwards
