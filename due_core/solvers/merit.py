"""The paper's baseline: a quasi-Newton method on the Fischer-Burmeister function (section 6(1)).

That function, φ(a, b) = √(a² + b²) - a - b, is 0 just where a ≥ 0, b ≥ 0 and ab = 0.
"""

import numpy as np
from scipy import optimize, sparse

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.step import Step
from due_core.errors import ConvergenceError, InputError
from due_core.model.arrays import Floats, positive
from due_core.solvers.lcp import Lcp

# The paper's two levels for z: stop below the first, and accept the second when iterations run out.
Z_TO_STOP = 1e-6
Z_TO_ACCEPT = 1e-4

# SciPy's name for each value of solver.method.
METHODS = {"bfgs": "BFGS", "lbfgsb": "L-BFGS-B"}

# SciPy's line search takes at most so many, so that only the limit on iterations ends a run.
_EVALUATIONS_PER_ITERATION = 20


class Merit(Solver):
    """Minimise Σ φ(x, Mx + b)², starting from the last step's x."""

    tolerance = 1e-4

    def __init__(self, method: str = "bfgs", max_iterations: int = 100_000) -> None:
        name = method.lower().replace("-", "")
        if name not in METHODS:
            raise InputError(f"solver.method must be {' or '.join(METHODS)}, not {method!r}")
        self._method = METHODS[name]
        self._max_iterations = int(positive(max_iterations, "solver.max_iterations"))
        self._function: MeritFunction | None = None

    def solve(self, step: Step) -> Answer:
        """Run the optimiser, restarting it where its line search fails but it still descends."""
        if self._function is None:
            self._function = MeritFunction(step.graph, step.ds)
        function = self._function
        lcp = function.lcp
        unit = function.unit
        rhs = lcp.rhs(step)
        least_pi = lcp.least_pi(step)

        def z(scaled_x: Floats) -> float:
            # Iterates are infeasible, so terms of either sign could cancel in the paper's z.
            return float(np.abs(lcp.products(unit * scaled_x, rhs)).sum())

        def has_converged(scaled_x: Floats) -> bool:
            if z(scaled_x) >= Z_TO_STOP:
                return False
            return step.evaluate(lcp.inflow(unit * scaled_x)).certificate.passes(self.tolerance)

        # SciPy goes by the name of this parameter.
        def stop_if_converged(intermediate_result: optimize.OptimizeResult) -> None:
            if has_converged(intermediate_result.x):
                raise StopIteration

        scaled_x = lcp.previous(step) / unit
        least_merit = np.inf
        iterations = 0
        while iterations < self._max_iterations and not has_converged(scaled_x):
            result = optimize.minimize(
                function.value_and_gradient,
                scaled_x,
                args=(rhs, least_pi),
                jac=True,
                method=self._method,
                callback=stop_if_converged,
                options=self._scipy_options(iterations),
            )
            iterations += result.nit
            if not result.fun < least_merit:  # NaN ends it too
                break
            scaled_x = result.x
            least_merit = result.fun

        if not z(scaled_x) < Z_TO_ACCEPT:
            raise ConvergenceError(
                f"solver merit ended step {step.index} after {iterations:,} iterations "
                f"with z = {z(scaled_x):.1e}, which is not below {Z_TO_ACCEPT:.0e}"
            )
        return Answer(
            lcp.inflow(unit * scaled_x),
            method="merit",
            iterations=iterations,
            remark="the optimiser stopped",
        )

    def _scipy_options(self, iterations_used: int) -> dict[str, float]:
        """Turn off SciPy's own tests of convergence, since z and the certificate decide."""
        options = {"gtol": 0.0, "maxiter": self._max_iterations - iterations_used}
        if self._method == "L-BFGS-B":
            options["ftol"] = 0.0
            options["maxfun"] = _EVALUATIONS_PER_ITERATION * self._max_iterations
        return options


class MeritFunction:
    """The merit function of x / `unit`, in which every variable and row is in minutes.

    Conservation enters as an equation, and the lower bound on π as a penalty.
    """

    def __init__(self, graph: Graph, ds: float) -> None:
        lcp = Lcp(graph, ds)
        self.lcp = lcp
        self.unit = np.ones(lcp.n_variables)
        self.unit[lcp.y] = lcp.alpha
        # Each node's conservation row is divided by its Euclidean length.
        self._row_unit = np.ones(lcp.n_variables)
        self._row_unit[lcp.pi] = np.sqrt((lcp.at_head + lcp.at_tail).T @ lcp.alpha**2)
        row_scale = sparse.diags_array(1 / self._row_unit)
        column_scale = sparse.diags_array(self.unit)
        self._matrix = (row_scale @ lcp.matrix @ column_scale).tocsr()
        self._transpose = self._matrix.T.tocsr()

    def value_and_gradient(
        self, scaled_x: Floats, rhs: Floats, least_pi: Floats
    ) -> tuple[float, Floats]:
        """Return half the sum of squares, and its analytic gradient."""
        rows = self._matrix @ scaled_x - rhs / self._row_unit

        # Each w and y is complementary to its row.
        n_pairs = self.lcp.pi.start
        a = scaled_x[:n_pairs]
        b = rows[:n_pairs]
        norm = np.hypot(a, b)
        phi = norm - a - b
        excess_flow = rows[n_pairs:]
        pi_shortfall = np.minimum(scaled_x[n_pairs:] - least_pi, 0.0)
        value = float(phi @ phi + excess_flow @ excess_flow + pi_shortfall @ pi_shortfall) / 2

        norm[norm == 0] = 1.0  # φ is 0 there, and so is the gradient of its square
        gradient = self._transpose @ np.concatenate((phi * (b / norm - 1), excess_flow))
        gradient += np.concatenate((phi * (a / norm - 1), pi_shortfall))
        return value, gradient
