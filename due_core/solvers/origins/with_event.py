"""The iteration over origins, in which all traffic to one destination counts as one more origin.

The background answers the guesses of the event's traffic, which are damped. What is certified and
returned is the event's last response itself, so that its vehicles add up exactly and no shelter is
overfilled.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.among_background import (
    Tensors,
    as_origins,
    certify_among_background,
)
from due_core.equilibrium.by_arrival.passage import Experience, new_experience
from due_core.equilibrium.by_arrival.problem import (
    ArrivalProblem,
    DestinationSubgraph,
    problem_of,
)
from due_core.equilibrium.by_arrival.state import new_state
from due_core.equilibrium.by_arrival.stepper import (
    Rows,
    columns_of,
    new_rows,
    resize_rows,
    scratch_for,
    steps_with_traffic,
)
from due_core.equilibrium.shared_certificate import SharedCertificate
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.errors import ConvergenceError
from due_core.model.arrays import Floats
from due_core.model.limits import check_arrival_steps
from due_core.model.network import Network
from due_core.solvers.by_arrival.forest import plant_tree
from due_core.solvers.by_arrival.workspace import new_workspace
from due_core.solvers.origins.event_response import (
    FAILED,
    NEEDS_ROWS,
    Guesses,
    new_event_responder,
    respond,
)
from due_core.solvers.origins.iterate import Iterate
from due_core.solvers.origins.loading import Loading, remove_origin

# A step's guess is good enough if it misses by this share of the gap, in units of ds.
_ACCURACY = 0.1


class EventResponse(NamedTuple):
    """The event's traffic, as it came out of one response."""

    problem: ArrivalProblem
    rows: Rows
    experience: Experience
    passing: Floats  # by step and node


class IterateWithEvent(Iterate):
    """The background's origins, and beside them an `event` whose steps are arrival times."""

    has_subnetworks = False

    def __init__(
        self,
        network: Network,
        subgraphs: list[OriginSubgraph],
        ds: float,
        wanted: Floats,
        destination: DestinationSubgraph,
        departures: Floats,
        gap: float,
    ) -> None:
        super().__init__(network, subgraphs, ds, wanted)
        self._destination = destination
        self._departures = departures
        self._accuracy = _ACCURACY * gap * ds
        self._guesses = Guesses(
            y=np.zeros((0, network.n_links)),
            clock=np.zeros((0, network.n_nodes)),
            weight=np.zeros(0),
        )
        self.event: EventResponse | None = None

    def certify(self) -> SharedCertificate:
        """Measure the errors, and fill the background's `w` and the event's."""
        assert self.event is not None  # every sweep gives a response
        rows = self.event.rows
        return certify_among_background(
            self.network,
            self.ds,
            self._destination,
            Tensors(rows.w, rows.y, rows.pi, rows.q),
            self.event.passing,
            self._departures,
            self.subgraphs,
            Tensors(self.w, self.y, self.pi, self.q),
        )

    def _all_traffic(self) -> tuple[Floats, Floats]:
        y, pi = self._guessed_blocks()
        return np.concatenate((self.y, y)), np.concatenate((self.pi, pi))

    def _guessed_blocks(self) -> tuple[Floats, Floats]:
        return as_origins(self._guesses.y, self._guesses.clock, self.ds, self.n_steps)

    def _finish_sweep(self, loading: Loading) -> None:
        """The event answers last, so that what is certified has seen all the background."""
        for y, pi in zip(*self._guessed_blocks(), strict=True):
            remove_origin(loading, y, pi, self.ds)
        self.event = self._respond(loading)

    def _respond(self, loading: Loading) -> EventResponse:
        network = self.network
        subgraph = self._destination
        problem = problem_of(network, subgraph, self.ds, self._departures)
        state = new_state(problem)
        work = new_workspace(problem)
        plant_tree(problem, state, work.forest)
        experience = new_experience(problem)
        has_background = self.y.any(axis=(0, 1)) & ~loading.is_uncongested
        responder = new_event_responder(problem, has_background[subgraph.links])
        arguments = (problem, state, work, scratch_for(problem), experience, columns_of(subgraph))

        rows = new_rows(network, 0)
        passing = np.zeros((0, network.n_nodes))
        n_solved = 0
        outcome = NEEDS_ROWS
        while outcome == NEEDS_ROWS:
            check_arrival_steps(n_solved, self.ds, network.n_links)
            n_steps = max(len(self._guesses.y), len(self._departures), 2 * n_solved) + 4
            resize_rows(rows, n_steps)
            passing = _resized(passing, n_steps, np.inf)
            self._resize_guesses(n_steps)
            outcome, n_solved = respond(
                *arguments,
                rows,
                responder,
                loading,
                self._guesses,
                passing,
                n_solved,
                self._accuracy,
            )
        if outcome == FAILED:
            raise ConvergenceError(
                f"solver fast could not solve the event's arrival step {n_solved} among the "
                "background traffic"
            )
        self._resize_guesses(n_solved)
        resize_rows(rows, steps_with_traffic(rows, n_solved))
        return EventResponse(problem, rows, experience, passing[: len(rows.y)])

    def _resize_guesses(self, n_steps: int) -> None:
        """Drop the guesses of later steps, or add steps that have none."""
        self._guesses = Guesses(
            y=_resized(self._guesses.y, n_steps, 0.0),
            clock=_resized(self._guesses.clock, n_steps, np.inf),
            weight=_resized(self._guesses.weight, n_steps, 1.0),
        )


def _resized(array: Floats, n_steps: int, blank: float) -> Floats:
    added = np.full((max(n_steps - len(array), 0), *array.shape[1:]), blank)
    return np.concatenate((array[:n_steps], added))
