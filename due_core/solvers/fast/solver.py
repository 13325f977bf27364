"""`fast` as a solver: the compiled ladder, with Frank-Wolfe behind it."""

import numpy as np

from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.step import Step, terms_of
from due_core.equilibrium.stepper import TimeStepper
from due_core.equilibrium.workspace import FlowState, StepProblem, new_scratch, new_state
from due_core.errors import InputError
from due_core.solvers.fast.fallback import (
    FAILED,
    RUNGS,
    TOLERANCE,
    Ladder,
    Log,
    advance,
    climb,
    new_ladder,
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
        self.gap, self.max_sweeps = float(gap), max_sweeps
        self._ladder: Ladder | None = None

    def advance(self, march: TimeStepper, log: Log, done: int) -> tuple[int, bool]:
        """Settle the steps after `done` for a moment.

        Returns the last one settled, and whether the next is beyond the compiled rungs.
        """
        return advance(march, self._ladder_for(march.terms), log, done)

    def solve(self, step: Step) -> Answer:
        """Settle one step by the first method that is certified."""
        graph, (inflow, labels, certificate) = step.graph, step.previous
        terms, now = terms_of(step), new_state(graph)
        last = FlowState(inflow, *labels, np.array(certificate))
        rung, pivots = climb(terms, last, now, new_scratch(graph), self._ladder_for(terms))
        if rung != FAILED:
            return Answer(now.inflow, RUNGS[rung], pivots, travel_time=now.travel_time)
        if len(terms.pieces):
            return Answer(now.inflow, "", pivots, "pivoting failed, and fw takes no incidents")
        from due_core.solvers.fw import FrankWolfe

        return FrankWolfe().iterate(step, self.tolerance)

    def _ladder_for(self, terms: StepProblem) -> Ladder:
        self._ladder = self._ladder or new_ladder(terms)
        return self._ladder
