"""One departure step, as a solver is given it."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import Certificate, judge
from due_core.equilibrium.terms import Terms, Trial, new_room, new_trial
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
    def of(cls, trial: Trial) -> "State":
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
    previous
        What `evaluate` made of the last step's answer.
    """

    def __init__(self, terms: Terms, index: int, previous: State):
        self.graph, self.backlog, self.demand, self.ds = terms
        self.index, self.previous = index, previous
        self._room = new_room(self.graph)

    def evaluate(self, inflow: Floats) -> State:
        """Remove circulating flow, relabel and certify, as the time loop will.

        Parameters
        ----------
        inflow : array_like
            Vehicles per minute, by link.

        Returns
        -------
        State
            Its ``inflow``; its ``labels``, with ``travel_time`` by node, ``queue_delay`` by link
            and the nodes in ``order`` of travel time; and its ``certificate``, with ``gap``,
            ``conservation_error`` and ``passes(tolerance)``.
        """
        trial = new_trial(self.graph)
        trial.inflow[:] = checked_inflow(inflow, self.graph.n_links)
        judge(Terms(self.graph, self.backlog, self.demand, self.ds), trial, self._room)
        return State.of(trial)


def checked_inflow(inflow: Floats, n_links: int) -> Floats:
    """Refuse inflows that are not one number per link."""
    inflow = np.asarray(inflow, np.float64)
    if inflow.shape != (n_links,):
        raise ValueError(f"inflow has shape {inflow.shape}, for {n_links} links")
    return inflow
