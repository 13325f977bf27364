"""One departure step, as a solver is given it."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import Certificate, judge
from due_core.equilibrium.workspace import FlowState, StepProblem, new_scratch, new_state
from due_core.model.arrays import Floats, Ints


class Labels(NamedTuple):
    """What inflows imply. `order` lists the nodes by their travel time."""

    travel_time: Floats
    queue_delay: Floats
    order: Ints


class State(NamedTuple):
    """Inflows, the labels that follow from them, and their certificate."""

    inflow: Floats
    labels: Labels
    certificate: Certificate

    @classmethod
    def of(cls, trial: FlowState) -> "State":
        """Copy a trial that has been judged."""
        labels = Labels(trial.travel_time.copy(), trial.queue_delay.copy(), trial.order.copy())
        return cls(trial.inflow.copy(), labels, Certificate(*trial.errors.tolist()))


class Step:
    """The equilibrium problem of those who leave the origin in one step.

    Only the nodes and links that this traffic can use are in it. Node 0 is the origin.

    Attributes
    ----------
    index : int
        The step's number, from 1.
    ds : float
        Its length, in minutes.
    graph
        By link ``tail``, ``head``, ``free_flow_time`` and ``capacity``; ``n_nodes``, ``n_links``.
    demand : ndarray
        The paper's q, in vehicles per minute, by node.
    backlog : ndarray
        The paper's β: when each link's bottleneck has served all earlier traffic, counted from
        this step's departure time and less the link's free-flow time.
    limit : ndarray
        The most inflow that each link can take, which is finite only under incidents. A link
        whose capacity varies is then there once for each period in which it is open, and a period
        that is over has an infinite backlog. Only the sum of their inflows counts.
    previous
        What `evaluate` made of the last step's answer.
    """

    def __init__(self, terms: StepProblem, index: int, previous: State):
        self.graph, self.backlog, self.demand, self.ds, self._pieces = terms
        self.limit = np.full(self.graph.n_links, np.inf)
        self.limit[terms.pieces["link"]] = terms.pieces["limit"]
        self.index, self.previous = index, previous
        self._room = new_scratch(self.graph)

    def evaluate(self, inflow: Floats, travel_time: Floats | None = None) -> State:
        """Remove circulating flow, relabel and certify, as the time loop will.

        Parameters
        ----------
        inflow : array_like
            Vehicles per minute, by link.
        travel_time : array_like, optional
            As in `Answer`.

        Returns
        -------
        State
            Its ``inflow``; its ``labels``, with ``travel_time`` by node, ``queue_delay`` by link
            and the nodes in ``order`` of travel time; and its ``certificate``, with ``gap``,
            ``conservation_error`` and ``passes(tolerance)``.
        """
        trial = new_state(self.graph)
        load(trial, inflow, travel_time)
        judge(terms_of(self), trial, self._room)
        return State.of(trial)


def terms_of(step: Step) -> StepProblem:
    """A step as the kernels take it."""
    return StepProblem(step.graph, step.backlog, step.demand, step.ds, step._pieces)  # noqa: SLF001


def load(trial: FlowState, inflow: Floats, travel_time: Floats | None) -> None:
    """Put a solver's answer into a trial. Refuse inflows that are not one number per link."""
    inflow = np.asarray(inflow, np.float64)
    if inflow.shape != trial.inflow.shape:
        raise ValueError(f"inflow has shape {inflow.shape}, for {len(trial.inflow)} links")
    trial.inflow[:], trial.travel_time[:] = inflow, 0.0 if travel_time is None else travel_time
