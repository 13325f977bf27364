"""The test that every step of every run must pass, whatever its solver says of itself."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.graph import ORIGIN, Graph
from due_core.equilibrium.relabel import Labels
from due_core.jit import kernel
from due_core.model.arrays import Floats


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


def certify(
    graph: Graph, backlog: Floats, demand: Floats, ds: float, inflow: Floats, labels: Labels
) -> Certificate:
    """Measure inflows against the labels that `relabel` made of them."""
    return Certificate(*_residuals(graph, backlog, demand, ds, inflow, labels, -demand))


@kernel
def _residuals(
    graph: Graph,
    backlog: Floats,
    demand: Floats,
    ds: float,
    inflow: Floats,
    labels: Labels,
    excess: Floats,
) -> tuple[float, float, float, float, float]:
    """Sum the violations of (12), (13) and (16). `excess` starts as minus the demand."""
    pi = labels.travel_time
    detour = queueing = 0.0
    for e in range(len(inflow)):
        y, w, i, j = inflow[e], labels.queue_delay[e], graph.tail[e], graph.head[e]
        if not 0 <= y < np.inf:
            return np.inf, np.inf, np.inf, np.inf, np.inf
        detour += y * abs(graph.free_flow_time[e] + w + pi[i] - pi[j])
        queueing += w * (graph.capacity[e] * (w + pi[i] - backlog[e]) / ds - y)
        excess[i] -= y
        excess[j] += y
    total = cost = imbalance = worst = 0.0
    for j in range(ORIGIN + 1, len(pi)):
        total += demand[j]
        cost += demand[j] * pi[j]
        imbalance += pi[j] * excess[j]
        worst = max(worst, abs(excess[j]))
    worst = max(worst, abs(excess[ORIGIN] + total))
    gap = detour / max(cost, ds * total) if detour else 0.0
    return gap, worst / total if worst else 0.0, abs(queueing), detour, abs(imbalance)
