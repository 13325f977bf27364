"""The paper's Frank-Wolfe algorithm (section 4(1))."""

from collections.abc import Iterator, Sequence
from time import process_time

import numpy as np
from scipy import sparse

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.step import Step
from due_core.model.arrays import Floats, positive
from due_core.solvers.lcp import Lcp
from due_core.solvers.lp import LinearProgram, NoOptimumError, back_end

# z has stalled when this many iterations in a row fail to lower it.
PATIENCE = 3


class FrankWolfe(Solver):
    """Minimise z = x·(Mx + b) over the feasible set, by a sequence of LPs.

    A step ends when z < `epsilon` (18) and the certificate holds. z is not convex, and on large
    networks `epsilon` is below its rounding, so a stall ends the step too.
    """

    tolerance = 1e-7

    def __init__(
        self,
        lp: str = "highs",
        epsilon: float = 1e-6,
        max_iterations: int = 1000,
        trace_steps: Sequence[int] = (),
    ) -> None:
        self._back_end = back_end(lp)
        self._epsilon = positive(epsilon, "solver.epsilon")
        self._max_iterations = positive(max_iterations, "solver.max_iterations")
        self._trace_steps = set(trace_steps)
        self._models: _Models | None = None

    def solve(self, step: Step) -> Answer:
        """Iterate until the step is certified, stalls or runs out of iterations."""
        return self.iterate(step, self.tolerance)

    def iterate(self, step: Step, tolerance: float) -> Answer:
        """As `solve`, for any tolerance."""
        started = process_time()
        if self._models is None:
            self._models = _Models(step.graph, step.ds, self._back_end)
        lcp = self._models.lcp
        rhs = lcp.rhs(step)
        inflow, iteration, remark = step.previous.inflow, 0, "z stalled"
        least, stalled, history = np.inf, 0, []
        try:
            for iteration, x in enumerate(self._models.iterates(step)):
                z, inflow = float(lcp.products(x, rhs).sum()), lcp.inflow(x)
                if step.index in self._trace_steps:
                    history.append((process_time() - started, z, x[lcp.pi]))
                least, stalled = (z, 0) if z < least else (least, stalled + 1)
                if z < self._epsilon and step.evaluate(inflow).certificate.passes(tolerance):
                    remark = ""
                    break
                if stalled == PATIENCE:
                    break
                if iteration >= self._max_iterations:
                    remark = "solver.max_iterations was reached"
                    break
        except NoOptimumError as error:
            remark = f"an LP had no optimum, {error}"
        for n, (spent, z, pi) in enumerate(history):
            row = step.index, n, spent, z, _mean_relative_error(pi, history[-1][2])
            self.trace = [*self.trace, row]
        return Answer(inflow, "fw", iteration, remark)


def _mean_relative_error(pi: Floats, final: Floats) -> float:
    """Equation (28). Nodes at no distance from the origin count as exact."""
    return float(np.mean(np.abs(pi - final) / np.where(final > 0, final, np.inf)))


class _Models:
    """The two LPs of a run. Only their costs and bounds ever change."""

    def __init__(self, graph: Graph, ds: float, program: type[LinearProgram]) -> None:
        self.lcp = lcp = Lcp(graph, ds)
        size, links = lcp.matrix.shape[0], graph.n_links
        # The LPs' unit for each variable. It keeps every coefficient at 1 or below, however
        # small a capacity is.
        self._unit = np.ones(size)
        self._unit[lcp.y] = np.minimum(lcp.alpha, 1.0)
        scale = sparse.diags_array(self._unit)
        matrix = lcp.matrix @ scale
        equal = np.arange(size) >= 2 * links
        self._timed = np.r_[np.arange(links), np.arange(2 * links, size)]  # w and π
        self._init = program(sparse.hstack((matrix, -matrix[:, self._timed]), format="csc"), equal)
        cut = sparse.diags_array((-1.0, 1 / lcp.alpha), offsets=(0, links), shape=(links, size))
        self._direction = program(
            sparse.vstack((matrix, cut @ scale), format="csc"), np.r_[equal, np.zeros(links, bool)]
        )

    def iterates(self, step: Step) -> Iterator[Floats]:
        """Steps 0 to 3, until no LP vertex gives descent."""
        lcp = self.lcp
        x = self._nearest_feasible(step)
        yield x
        lower = np.zeros_like(x)
        lower[lcp.pi] = lcp.free_flow_pi
        rhs = np.r_[lcp.rhs(step), -step.previous.labels.queue_delay]  # (19) and (20)
        upper = np.full_like(x, np.inf)
        self._direction.set_bounds(rhs, lower, upper)
        while True:
            gradient = self._gradient(step, x)
            try:
                vertex = self._direction.minimise(self._unit * gradient)
            except NoOptimumError:
                # The LP is bounded only if x is feasible, which rounding can spoil. No link of an
                # equilibrium carries more than all demand, and by (20) that bounds the rest.
                upper[lcp.y] = step.demand.sum() / self._unit[lcp.y]
                self._direction.set_bounds(rhs, lower, upper)
                vertex = self._direction.minimise(self._unit * gradient)
            towards = self._unit * vertex - x
            length = self._line_search(gradient, towards)
            if length == 0:
                return
            x = x + length * towards
            yield x

    def _nearest_feasible(self, step: Step) -> Floats:
        """[DUE-FW-init], with w and π written as their last values plus a rise less a fall."""
        lcp, timed = self.lcp, self._timed
        x = lcp.previous(step)
        x[lcp.y] = 0.0
        fall = x.copy()
        fall[lcp.pi] = np.maximum(x[lcp.pi] - lcp.least_pi(step), 0.0)
        upper = np.r_[np.full_like(x, np.inf), fall[timed]]
        self._init.set_bounds(lcp.rhs(step) - lcp.matrix @ x, np.zeros_like(upper), upper)
        cost = np.ones_like(upper)
        cost[: len(x)][lcp.y] = 0.0
        change = self._init.minimise(cost)
        x += self._unit * change[: len(x)]
        x[timed] -= change[len(x) :]
        return x

    def _gradient(self, step: Step, x: Floats) -> Floats:
        """Equation (22), by way of (17)."""
        lcp = self.lcp
        w = x[lcp.w]
        by_w = lcp.alpha * (2 * w + lcp.at_tail @ x[lcp.pi] - step.backlog)
        by_pi = lcp.at_tail.T @ (lcp.alpha * w) - step.demand[1:]
        return np.concatenate((by_w, step.graph.free_flow_time, by_pi))

    def _line_search(self, gradient: Floats, towards: Floats) -> float:
        """Minimise z, a parabola along `towards`, on [0, 1]: equations (24) and (25)."""
        lcp = self.lcp
        dw = towards[lcp.w]
        slope = float(gradient @ towards)
        curvature = 2 * float((lcp.alpha * dw) @ (dw + lcp.at_tail @ towards[lcp.pi]))
        if curvature <= 0:
            return 1.0 if slope + curvature / 2 <= 0 else 0.0
        return min(max(-slope / curvature, 0.0), 1.0)
