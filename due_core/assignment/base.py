"""What every assignment model provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from due_core.errors import InputError
from due_core.model.arrays import Floats

if TYPE_CHECKING:
    from due_core.equilibrium.solution import Solution
    from due_core.equilibrium.solver import Solver
    from due_core.model.demand import Demand
    from due_core.model.network import Network


class ArraySpec(NamedTuple):
    """The dimensions, the units and the meaning of a stored array."""

    dims: tuple[str, ...]
    units: str
    long_name: str


@dataclass(frozen=True)
class Task:
    """A problem, the solver for it, and whom to tell of progress. See `due_core.solve`."""

    network: Network
    demand: Demand
    ds: float
    horizon: float
    solver: Solver
    solver_name: str
    on_step: Callable[[int], None] | None = None
    on_iteration: Callable[[int, float], None] | None = None


class Size(NamedTuple):
    """Rough needs of a run, which order the runs of a sweep and keep large ones apart.

    `tensor_bytes` are stored, and `working_bytes` are needed beside them while solving. `passes`
    is the work, counted in steps of one origin.
    """

    tensor_bytes: float
    working_bytes: float
    passes: float


class Flows(NamedTuple):
    """A run's traffic, in the one form from which all counts by clock time are made.

    Arrays are indexed by class, step, and link or node. A class is traffic whose steps share a
    clock at one node, its root: for example all that leaves one origin.

    Attributes
    ----------
    roots
        The id of each class's root.
    w, y, q
        Queue delay, inflow and demand, as in a `Solution`.
    offset
        The last vehicle of a step passes a node this many minutes after the step's time.
    q_background
        The part of `q` that is background traffic, if there is any.
    is_whole
        Whether these are all of the run's classes. A user may have selected some.
    n_by_arrival
        So many of the classes, the first, have their destination as their root. Their steps are
        arrival times, their `q` is by origin, and their offsets are negative. The others have
        their origin as their root.
    """

    roots: list[Any]
    w: Floats
    y: Floats
    q: Floats
    offset: Floats
    q_background: Floats | None
    is_whole: bool
    n_by_arrival: int = 0


class Model(ABC):
    """One kind of equilibrium, from its solve to the meaning of its stored arrays.

    Attributes
    ----------
    name
        What stores call it.
    steps_by
        Whether its steps are "departure" or "arrival" times.
    is_exact
        Whether every step is solved exactly. If not, it iterates to ``solver.gap``.
    tensors
        Its large arrays, which are fields of its solutions. Any of them may be None.
    axes
        The coordinates of those arrays, apart from the network's.
    builds_on
        The names of the models whose kernels it calls too.
    """

    name: ClassVar[str]
    steps_by: ClassVar[str]
    is_exact: ClassVar[bool]
    tensors: ClassVar[Mapping[str, ArraySpec]]
    axes: ClassVar[Mapping[str, ArraySpec]]
    builds_on: ClassVar[tuple[str, ...]] = ()

    def check(self, task: Task) -> None:
        """Refuse, with the cause, what the model or the solver does not support."""
        if task.network.spaces is not None and self.steps_by == "departure":
            raise InputError("exits with a number of spaces need steps_by=arrival")
        if task.demand.zones is not None and self.steps_by == "departure":
            raise InputError(
                "a demand with zones needs steps_by=arrival, since departure steps do not record "
                "whose vehicles are stranded"
            )
        if task.network.incidents is not None and not task.solver.supports_incidents:
            raise InputError(
                f"solver {task.solver_name} does not support timed changes or hazards; use "
                "solver=fast, or leave those runs out with plan.exclude"
            )

    @abstractmethod
    def size(self, task: Task) -> Size:
        """Estimate what a run needs, and refuse one that exceeds the limits."""

    @abstractmethod
    def call_kernels(self) -> None:
        """Call each of its kernels once on a tiny problem, which compiles or loads them."""

    @abstractmethod
    def solve(self, task: Task) -> Solution:
        """Find a certified equilibrium, or raise `ConvergenceError`."""

    @abstractmethod
    def recheck(self, solution: Solution) -> float:
        """Apply the certificate afresh to a solution's arrays, and return the largest error."""

    @abstractmethod
    def trip_totals(self, solution: Solution, of_background: bool) -> dict[str, float]:
        """Sum up what the event's vehicles, or the background's, experience.

        The names are those of the indicators. One that has no value is left out.
        """

    def has_background(self, solution: Solution) -> bool:
        """Whether a solution has background traffic beside the event's."""
        return solution.q_background is not None

    def waits_of_traffic(self, solution: Solution) -> Floats:
        """The delays from which the lengths of queues are found, with links as the last axis."""
        return solution.w

    @abstractmethod
    def passing_times(self, solution: Solution, node: int) -> Floats:
        """The clock time at which each step's last vehicle passes a node, as `waits_of_traffic`."""

    @abstractmethod
    def coordinates(self, solution: Solution) -> dict[str, Any]:
        """The values of its `axes`."""

    @abstractmethod
    def attributes(self, solution: Solution) -> dict[str, Any]:
        """What a store must say of a solution beside its arrays, its network and its indicators."""

    def new_solution(self, **fields: Any) -> Solution:
        """Make a solution of this model from its fields."""
        from due_core.equilibrium.solution import Solution

        return Solution(model=self.name, **fields)

    @abstractmethod
    def restore(
        self, network: Network, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """From a store's `axes` and attributes, the fields of its solution that are no tensors."""

    @abstractmethod
    def roots(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> list[Any]:
        """From a store's `axes` and attributes, the id of each class's root. See `Flows`."""

    @abstractmethod
    def flows(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Flows:
        """Put a store's `tensors` and `axes` into the form that analysis works on."""
