"""The solver `fast`: the compiled fallback chain, with Frank-Wolfe as its last resort."""

import numpy as np

from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.step import Step, problem_of
from due_core.equilibrium.stepper import TimeStepper
from due_core.equilibrium.workspace import FlowState, StepProblem, new_scratch, new_state
from due_core.errors import InputError
from due_core.solvers.fast.fallback import (
    FAILED,
    METHOD_NAMES,
    TOLERANCE,
    FallbackChain,
    StepLog,
    advance,
    new_chain,
    run_chain,
)


class FastSolver(Solver):
    """Prediction, then pivoting, then pivoting from no flow at all, then Frank-Wolfe.

    Several origins are swept over at most `max_sweeps` times, until the relative `gap` is met.
    """

    tolerance = TOLERANCE
    supports_incidents = True

    def __init__(self, gap: float = 1e-4, max_sweeps: int = 2000) -> None:
        if not 0 < gap < 1:
            raise InputError(f"solver.gap must be between 0 and 1, not {gap}")
        if max_sweeps < 1:
            raise InputError(f"solver.max_sweeps must be 1 or more, not {max_sweeps}")
        self.gap = float(gap)
        self.max_sweeps = max_sweeps
        self._chain: FallbackChain | None = None

    def advance(self, stepper: TimeStepper, log: StepLog, last_solved: int) -> tuple[int, bool]:
        """Solve the steps after `last_solved` in compiled code, for some 50 ms.

        Returns the last step solved, and whether the compiled methods failed on the next.
        """
        return advance(stepper, self._chain_for(stepper.problem), log, last_solved)

    def solve(self, step: Step) -> Answer:
        """Solve one step by the first method that passes the certificate."""
        problem = problem_of(step)
        labels = step.previous.labels
        previous = FlowState(
            inflow=step.previous.inflow,
            travel_time=labels.travel_time,
            queue_delay=labels.queue_delay,
            order=labels.order,
            errors=np.array(step.previous.certificate),
        )
        current = new_state(step.graph)
        scratch = new_scratch(step.graph)
        method, pivots = run_chain(problem, previous, current, scratch, self._chain_for(problem))
        if method != FAILED:
            return Answer(
                current.inflow,
                method=METHOD_NAMES[method],
                iterations=pivots,
                travel_time=current.travel_time,
            )
        if len(problem.periods):
            remark = "pivoting failed, and fw takes no incidents"
            return Answer(current.inflow, iterations=pivots, remark=remark)

        # Imported here because it loads SciPy, which most runs never need.
        from due_core.solvers.fw import FrankWolfe

        return FrankWolfe().iterate(step, self.tolerance)

    def _chain_for(self, problem: StepProblem) -> FallbackChain:
        if self._chain is None:
            self._chain = new_chain(problem)
        return self._chain
