"""One step as the paper's complementarity problem in x = (w, y, π), for its two solvers."""

import numpy as np
from scipy import sparse

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.relabel import free_flow_labels
from due_core.equilibrium.step import Step
from due_core.model.arrays import Floats


class Lcp:
    """The matrix M, which no step changes. The origin's π is 0 and has no variable.

    `matrix @ x - rhs(step)` is the paper's Mx + b, except that the queue rows are divided by α
    and so are in minutes. Its three blocks of rows are (16), (12) and (13).
    """

    def __init__(self, graph: Graph, ds: float) -> None:
        size = graph.n_links
        self.w, self.y, self.pi = slice(0, size), slice(size, 2 * size), slice(2 * size, None)
        self.alpha = graph.capacity / ds
        nodes = sparse.eye_array(graph.n_nodes, format="csr")[:, 1:]
        self.at_tail, self.at_head = nodes[graph.tail], nodes[graph.head]
        one, across = sparse.eye_array(size), self.at_tail - self.at_head
        self.matrix = sparse.block_array(
            [
                [one, sparse.diags_array(-1 / self.alpha), self.at_tail],
                [one, None, across],
                [None, -across.T, None],
            ],
            format="csr",
        )
        self.free_flow_pi = free_flow_labels(graph).travel_time[1:]

    def rhs(self, step: Step) -> Floats:
        """Minus the paper's b."""
        return np.concatenate((step.backlog, -step.graph.free_flow_time, step.demand[1:]))

    def previous(self, step: Step) -> Floats:
        """The last step's x."""
        inflow, labels, _ = step.previous
        return np.concatenate((labels.queue_delay, inflow, labels.travel_time[1:]))

    def least_pi(self, step: Step) -> Floats:
        """The lower bounds (14) and (15)."""
        return np.maximum(step.previous.labels.travel_time[1:] - step.ds, self.free_flow_pi)

    def products(self, x: Floats, rhs: Floats) -> Floats:
        """The terms of z = x·(Mx + b). Summing these avoids the cancellation in (17)."""
        terms: Floats = x * (self.matrix @ x - rhs)
        terms[self.w] *= self.alpha
        return terms

    def inflow(self, x: Floats) -> Floats:
        """The y of an x, without the rounding that may have made it negative."""
        return np.maximum(x[self.y], 0.0)
