"""One departure step, as a solver is given it."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import Certificate, evaluate_gap
from due_core.equilibrium.workspace import FlowState, StepProblem, new_scratch, new_state
from due_core.model.arrays import Floats, Ints


class Labels(NamedTuple):
    """The times that follow from inflows. `order` lists the nodes by their travel time."""

    travel_time: Floats
    queue_delay: Floats
    order: Ints


class State(NamedTuple):
    """Inflows, the labels that follow from them, and their certificate."""

    inflow: Floats
    labels: Labels
    certificate: Certificate

    @classmethod
    def of(cls, state: FlowState) -> "State":
        """Copy a flow state whose gap has been evaluated."""
        labels = Labels(
            travel_time=state.travel_time.copy(),
            queue_delay=state.queue_delay.copy(),
            order=state.order.copy(),
        )
        return cls(state.inflow.copy(), labels, Certificate(*state.errors.tolist()))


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
        self.index = index
        self.ds = terms.ds
        self.graph = terms.graph
        self.demand = terms.demand
        self.backlog = terms.backlog
        self.limit = np.full(self.graph.n_links, np.inf)
        self.limit[terms.periods["link"]] = terms.periods["limit"]
        self.previous = previous
        self._periods = terms.periods
        self._scratch = new_scratch(self.graph)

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
        state = new_state(self.graph)
        set_inflows(state, inflow, travel_time)
        evaluate_gap(problem_of(self), state, self._scratch)
        return State.of(state)


def problem_of(step: Step) -> StepProblem:
    """Convert a step to the form that the kernels take."""
    return StepProblem(
        graph=step.graph,
        backlog=step.backlog,
        demand=step.demand,
        ds=step.ds,
        periods=step._periods,  # noqa: SLF001
    )


def set_inflows(state: FlowState, inflow: Floats, travel_time: Floats | None) -> None:
    """Put a solver's answer into a flow state. Refuse inflows that are not one number per link."""
    inflow = np.asarray(inflow, np.float64)
    if inflow.shape != state.inflow.shape:
        raise ValueError(f"inflow has shape {inflow.shape}, for {len(state.inflow)} links")
    state.inflow[:] = inflow
    if travel_time is None:
        state.travel_time[:] = 0.0
    else:
        state.travel_time[:] = travel_time
