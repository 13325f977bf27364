"""One departure step as the paper's linear complementarity problem, for `fw` and `merit`.

It asks for x = (w, y, π) with x ≥ 0, Mx + b ≥ 0 and z = x·(Mx + b) = 0. Numbers in brackets are the
paper's equations.
"""

import numpy as np
from scipy import sparse

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.relabel import free_flow_labels
from due_core.equilibrium.step import Step
from due_core.model.arrays import Floats


class Lcp:
    """The matrix M, which no step changes. The origin's π is 0 and has no variable.

    `matrix @ x - rhs(step)` is the paper's Mx + b, except that the queue rows are divided by α
    and so are in minutes.

    Attributes
    ----------
    w, y, pi : slice
        Where each part lies in x, and where the rows that pair with it lie in `matrix`.
    alpha : ndarray
        Each link's capacity divided by the time step.
    at_tail, at_head : sparse array
        Multiplied by π, they give each link the π of its tail or of its head.
    """

    def __init__(self, graph: Graph, ds: float) -> None:
        n_links = graph.n_links
        self.n_variables = 2 * n_links + graph.n_nodes - 1
        self.w = slice(0, n_links)
        self.y = slice(n_links, 2 * n_links)
        self.pi = slice(2 * n_links, None)
        self.alpha = graph.capacity / ds
        self.free_flow_pi = free_flow_labels(graph).travel_time[1:]

        at_node = sparse.eye_array(graph.n_nodes, format="csr")[:, 1:]
        self.at_tail = at_node[graph.tail]
        self.at_head = at_node[graph.head]
        incidence = self.at_tail - self.at_head
        identity = sparse.eye_array(n_links)
        self.matrix = sparse.block_array(
            [
                [identity, sparse.diags_array(-1 / self.alpha), self.at_tail],  # queues (16)
                [identity, None, incidence],  # route choice (12)
                [None, -incidence.T, None],  # conservation of flow (13)
            ],
            format="csr",
        )

    def rhs(self, step: Step) -> Floats:
        """The right-hand side, which is minus the paper's b."""
        return np.concatenate((step.backlog, -step.graph.free_flow_time, step.demand[1:]))

    def previous(self, step: Step) -> Floats:
        """The last step's x."""
        labels = step.previous.labels
        return np.concatenate((labels.queue_delay, step.previous.inflow, labels.travel_time[1:]))

    def least_pi(self, step: Step) -> Floats:
        """The lower bounds (14) and (15): nobody overtakes the last step, or beats free flow."""
        return np.maximum(step.previous.labels.travel_time[1:] - step.ds, self.free_flow_pi)

    def products(self, x: Floats, rhs: Floats) -> Floats:
        """The terms of z = x·(Mx + b). Summing these avoids the cancellation in (17)."""
        terms: Floats = x * (self.matrix @ x - rhs)
        terms[self.w] *= self.alpha
        return terms

    def inflow(self, x: Floats) -> Floats:
        """The y of an x, without the rounding that may have made it negative."""
        return np.maximum(x[self.y], 0.0)
