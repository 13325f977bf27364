"""The interface of a solver, which finds the inflows of one departure step from one origin."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from due_core.equilibrium.step import Step
from due_core.model.arrays import Floats

# No solver's tolerance may be looser than that of the paper's baseline, `merit`.
LOOSEST_TOLERANCE = 1e-4


class Answer(NamedTuple):
    """A solver's result for one step.

    Attributes
    ----------
    inflow : ndarray
        The paper's y, in vehicles per minute, for each link of the step's graph.
    method : str, optional
        Stored as the step's method; by default the solver's name.
    iterations : int, optional
    remark : str, optional
        Why the solver gave up, if it did.
    travel_time : ndarray, optional
        The solver's own π by node. It counts only for a link that the inflows use up just as it
        closes, whose delay they leave open.
    """

    inflow: Floats
    method: str = ""
    iterations: int = 0
    remark: str = ""
    travel_time: Floats | None = None


class Solver(ABC):
    """Finds the inflows of steps with demand. One instance serves the steps of one run, in order.

    The arguments of a subclass's constructor are its config keys.

    Attributes
    ----------
    tolerance : float
        What every step's certificate is held to: 1e-9 by default, and at most 1e-4.
    supports_incidents : bool
        Whether it may be given timed changes; by default not.
    trace : sequence of tuple
        Rows for `Solution.trace`.
    """

    tolerance: ClassVar[float] = 1e-9
    supports_incidents: ClassVar[bool] = False
    trace: Sequence[tuple[int, int, float, float, float]] = ()

    @abstractmethod
    def solve(self, step: Step) -> Answer:
        """Return the best inflows found. The time loop decides whether they pass.

        Parameters
        ----------
        step : Step

        Returns
        -------
        Answer
        """
