"""The ladder of methods that `fast` climbs until a step is certified."""

import numpy as np

from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.step import State, Step
from due_core.solvers.fast.balance import balance
from due_core.solvers.fast.predict import predict, refine
from due_core.solvers.fast.workspace import Workspace, allocate

# Far inside the certificate, because each step's error is handed on to all later steps.
TARGET = 1e-12

# Pivoting again from its own result removes the rounding of the first pass.
PASSES = 3

# Refining the guess costs a Dijkstra pass and saves a share of the pivots. So it is done the
# more often, the more pivots per node the last step took.
REFINEMENTS_PER_PIVOT = 6
MAX_REFINEMENTS = 12


class FastSolver(Solver):
    """Prediction, then pivoting, then pivoting from no flow at all, then Frank-Wolfe."""

    tolerance = 1e-9

    def __init__(self) -> None:
        self._workspace: Workspace | None = None
        self._refinements = 0

    def solve(self, step: Step) -> Answer:
        """Return the answer of the first method that is certified."""
        guess = predict(step)
        if step.evaluate(guess).certificate.passes(TARGET):
            return Answer(guess, "predict", 0)
        for _ in range(self._refinements):
            guess = refine(step, step.evaluate(guess))
        pivots = 0
        for method, start in (("pivot", guess), ("restart", np.zeros_like(guess))):
            answer = self._pivot(step, step.evaluate(start), method, pivots)
            if step.evaluate(answer.inflow).certificate.passes(self.tolerance):
                worthwhile = REFINEMENTS_PER_PIVOT * answer.iterations // step.graph.n_nodes
                self._refinements = min(worthwhile, MAX_REFINEMENTS)
                return answer
            pivots = answer.iterations
        from due_core.solvers.fw import FrankWolfe

        return FrankWolfe().iterate(step, self.tolerance)

    def _pivot(self, step: Step, state: State, method: str, pivots: int) -> Answer:
        """Improve `state` for up to `PASSES` passes, and return the best of them."""
        if self._workspace is None:
            self._workspace = allocate(step.graph)
        attempts = []
        for _ in range(PASSES):
            inflow, count = balance(step, state, self._workspace)
            pivots += count
            state = step.evaluate(inflow)
            attempts.append((max(state.certificate[:2]), inflow))
            if state.certificate.passes(TARGET):
                break
        return Answer(min(attempts, key=lambda attempt: attempt[0])[1], method, pivots)
