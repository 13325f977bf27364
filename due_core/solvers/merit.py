"""The paper's baseline: a quasi-Newton method on the Fischer-Burmeister function (section 6(1))."""

import numpy as np
from scipy import optimize, sparse

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.step import Step
from due_core.errors import ConvergenceError, InputError
from due_core.model.arrays import Floats, positive
from due_core.solvers.lcp import Lcp

# The paper's two levels for z: stop at the first, accept the second when iterations run out.
STOP, ACCEPT = 1e-6, 1e-4

METHODS = {"bfgs": "BFGS", "lbfgsb": "L-BFGS-B"}


class Merit(Solver):
    """Minimise Σ φ(x, Mx + b)², starting from the last step's x."""

    tolerance = 1e-4

    def __init__(self, method: str = "bfgs", max_iterations: int = 100_000) -> None:
        if (name := method.lower().replace("-", "")) not in METHODS:
            raise InputError(f"solver.method must be {' or '.join(METHODS)}, not {method!r}")
        self._method = METHODS[name]
        self._max_iterations = int(positive(max_iterations, "solver.max_iterations"))
        self._function: MeritFunction | None = None

    def solve(self, step: Step) -> Answer:
        """Run the optimiser, restarting it where its line search fails but it still descends."""
        if self._function is None:
            self._function = MeritFunction(step.graph, step.ds)
        function = self._function
        lcp, unit = function.lcp, function.unit
        rhs, least_pi = lcp.rhs(step), lcp.least_pi(step)

        def z(v: Floats) -> float:
            # Iterates are infeasible, so terms of either sign could cancel in the paper's z.
            return float(np.abs(lcp.products(unit * v, rhs)).sum())

        def settled(v: Floats) -> bool:
            if z(v) >= STOP:
                return False
            return step.evaluate(lcp.inflow(unit * v)).certificate.passes(self.tolerance)

        def stop_if_settled(intermediate_result: optimize.OptimizeResult) -> None:
            if settled(intermediate_result.x):
                raise StopIteration

        v, iterations, value = lcp.previous(step) / unit, 0, np.inf
        while iterations < self._max_iterations and not settled(v):
            options = {"gtol": 0.0, "maxiter": self._max_iterations - iterations}
            if self._method == "L-BFGS-B":
                options |= {"ftol": 0.0, "maxfun": 20 * self._max_iterations}
            result = optimize.minimize(
                function.value_and_gradient,
                v,
                args=(rhs, least_pi),
                jac=True,
                method=self._method,
                callback=stop_if_settled,
                options=options,
            )
            iterations += result.nit
            if not result.fun < value:
                break
            v, value = result.x, result.fun
        if not z(v) < ACCEPT:
            raise ConvergenceError(
                f"solver merit ended step {step.index} after {iterations:,} iterations "
                f"with z = {z(v):.1e}, which is not below {ACCEPT:.0e}"
            )
        return Answer(lcp.inflow(unit * v), "merit", iterations, "the optimiser stopped")


class MeritFunction:
    """The merit function of v = x / `unit`, in which every variable and row is in minutes.

    Conservation enters as an equation, and the lower bound on π as a penalty.
    """

    def __init__(self, graph: Graph, ds: float) -> None:
        self.lcp = lcp = Lcp(graph, ds)
        self.unit, self._row_unit = np.ones((2, lcp.matrix.shape[0]))
        self.unit[lcp.y] = lcp.alpha
        self._row_unit[lcp.pi] = np.sqrt((lcp.at_head + lcp.at_tail).T @ lcp.alpha**2)
        rows, columns = sparse.diags_array(1 / self._row_unit), sparse.diags_array(self.unit)
        self._matrix = (rows @ lcp.matrix @ columns).tocsr()
        self._transpose = self._matrix.T.tocsr()

    def value_and_gradient(self, v: Floats, rhs: Floats, least_pi: Floats) -> tuple[float, Floats]:
        """Half the sum of squares, and its analytic gradient."""
        pairs = self.lcp.pi.start
        row = self._matrix @ v - rhs / self._row_unit
        a, b, excess = v[:pairs], row[:pairs], row[pairs:]
        norm = np.hypot(a, b)
        phi = norm - a - b
        norm[norm == 0] = 1.0  # φ is 0 there, and so is the gradient of its square
        below = np.minimum(v[pairs:] - least_pi, 0.0)
        gradient = self._transpose @ np.concatenate((phi * (b / norm - 1), excess))
        gradient += np.concatenate((phi * (a / norm - 1), below))
        return float(phi @ phi + excess @ excess + below @ below) / 2, gradient
