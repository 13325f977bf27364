"""The paper's Frank-Wolfe algorithm (section 4(1)). Numbers in brackets are its equations."""

from collections.abc import Iterator, Sequence
from time import process_time
from typing import NamedTuple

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


class _TracedIteration(NamedTuple):
    """What is kept of an iteration until the step's final π is known."""

    cpu_time: float
    z: float
    pi: Floats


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
        self._programs: _Programs | None = None

    def solve(self, step: Step) -> Answer:
        """Iterate until the step is certified, stalls or runs out of iterations."""
        return self.iterate(step, self.tolerance)

    def iterate(self, step: Step, tolerance: float) -> Answer:
        """As `solve`, for any tolerance."""
        started = process_time()
        if self._programs is None:
            self._programs = _Programs(step.graph, step.ds, self._back_end)
        lcp = self._programs.lcp
        rhs = lcp.rhs(step)

        # The answer if even the first LP has no optimum.
        inflow = step.previous.inflow
        iteration = 0

        remark = "z stalled"  # unless the loop ends for another reason
        least_z = np.inf
        n_stalled = 0
        history = []
        try:
            for iteration, x in enumerate(self._programs.iterates(step)):
                z = float(lcp.products(x, rhs).sum())
                inflow = lcp.inflow(x)
                if step.index in self._trace_steps:
                    history.append(_TracedIteration(process_time() - started, z, x[lcp.pi]))
                if z < least_z:
                    least_z = z
                    n_stalled = 0
                else:
                    n_stalled += 1

                if z < self._epsilon and step.evaluate(inflow).certificate.passes(tolerance):
                    remark = ""
                    break
                if n_stalled == PATIENCE:
                    break
                if iteration >= self._max_iterations:
                    remark = "solver.max_iterations was reached"
                    break
        except NoOptimumError as error:
            remark = f"an LP had no optimum, {error}"
        self._extend_trace(step.index, history)
        return Answer(inflow, method="fw", iterations=iteration, remark=remark)

    def _extend_trace(self, step_index: int, history: list[_TracedIteration]) -> None:
        """Add a row for each iteration of a step, with its error against the last of them."""
        for iteration, traced in enumerate(history):
            error = _mean_relative_error(traced.pi, final=history[-1].pi)
            row = (step_index, iteration, traced.cpu_time, traced.z, error)
            self.trace = [*self.trace, row]


def _mean_relative_error(pi: Floats, final: Floats) -> float:
    """Equation (28). Nodes at no distance from the origin count as exact."""
    return float(np.mean(np.abs(pi - final) / np.where(final > 0, final, np.inf)))


class _Programs:
    """The two LPs of a run: one finds a step's first feasible x, and one each search direction.

    They are built once, since only their costs and bounds ever change.
    """

    def __init__(self, graph: Graph, ds: float, program: type[LinearProgram]) -> None:
        lcp = Lcp(graph, ds)
        self.lcp = lcp
        n_variables = lcp.n_variables
        n_links = graph.n_links

        # The LPs' unit for each variable. It keeps every coefficient at 1 or below, however
        # small a capacity is.
        self._unit = np.ones(n_variables)
        self._unit[lcp.y] = np.minimum(lcp.alpha, 1.0)
        scale = sparse.diags_array(self._unit)
        matrix = lcp.matrix @ scale

        # The rows that pair with π conserve flow, and so are equations.
        is_equation = np.zeros(n_variables, bool)
        is_equation[lcp.pi] = True

        # The first LP has a column for the rise of each variable, then for the fall of each time.
        positions = np.arange(n_variables)
        self._times = np.concatenate((positions[lcp.w], positions[lcp.pi]))
        rises_and_falls = sparse.hstack((matrix, -matrix[:, self._times]), format="csc")
        self._start = program(rises_and_falls, is_equation)

        # The second has the further rows (20), y / α - w ≥ -(the last step's w), which bound it.
        bounding_rows = sparse.diags_array(
            (-1.0, 1 / lcp.alpha), offsets=(0, n_links), shape=(n_links, n_variables)
        )
        self._direction = program(
            sparse.vstack((matrix, bounding_rows @ scale), format="csc"),
            np.concatenate((is_equation, np.zeros(n_links, bool))),
        )

    def iterates(self, step: Step) -> Iterator[Floats]:
        """Yield each x of the paper's steps 0 to 3, until no vertex of the LP gives descent."""
        lcp = self.lcp
        x = self._nearest_feasible(step)
        yield x

        rhs = np.concatenate((lcp.rhs(step), -step.previous.labels.queue_delay))  # (19) and (20)
        lower = np.zeros_like(x)
        lower[lcp.pi] = lcp.free_flow_pi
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
            direction = self._unit * vertex - x
            step_size = self._line_search(gradient, direction)
            if step_size == 0:
                return
            x = x + step_size * direction
            yield x

    def _nearest_feasible(self, step: Step) -> Floats:
        """Find the feasible x whose times are nearest to the last step's: [DUE-FW-init].

        Each w and π is written as its last value, plus a rise, less a fall. The LP minimises the
        sum of the rises and falls. Inflows rise from 0, at no cost.
        """
        lcp = self.lcp
        n_variables = lcp.n_variables
        x = lcp.previous(step)
        x[lcp.y] = 0.0

        max_rise = np.full(n_variables, np.inf)
        max_fall = x.copy()  # w may fall to 0
        max_fall[lcp.pi] = np.maximum(x[lcp.pi] - lcp.least_pi(step), 0.0)
        upper = np.concatenate((max_rise, max_fall[self._times]))
        self._start.set_bounds(lcp.rhs(step) - lcp.matrix @ x, np.zeros_like(upper), upper)

        cost = np.ones_like(upper)
        cost[lcp.y] = 0.0
        optimum = self._start.minimise(cost)
        x += self._unit * optimum[:n_variables]
        x[self._times] -= optimum[n_variables:]
        return x

    def _gradient(self, step: Step, x: Floats) -> Floats:
        """The gradient of z: equation (22), by way of (17)."""
        lcp = self.lcp
        w = x[lcp.w]
        by_w = lcp.alpha * (2 * w + lcp.at_tail @ x[lcp.pi] - step.backlog)
        by_y = step.graph.free_flow_time
        by_pi = lcp.at_tail.T @ (lcp.alpha * w) - step.demand[1:]
        return np.concatenate((by_w, by_y, by_pi))

    def _line_search(self, gradient: Floats, direction: Floats) -> float:
        """Find the step size in [0, 1] that minimises z, a parabola: equations (24) and (25)."""
        lcp = self.lcp
        dw = direction[lcp.w]
        dpi = direction[lcp.pi]
        slope = float(gradient @ direction)
        curvature = 2 * float((lcp.alpha * dw) @ (dw + lcp.at_tail @ dpi))
        if curvature <= 0:
            # The parabola opens downwards, so it is least at one of the ends.
            change_over_full_step = slope + curvature / 2
            return 1.0 if change_over_full_step <= 0 else 0.0
        return min(max(-slope / curvature, 0.0), 1.0)
