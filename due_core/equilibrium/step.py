"""One departure step, as a solver is given it."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import Certificate, certify
from due_core.equilibrium.cycles import without_cycles
from due_core.equilibrium.graph import Graph
from due_core.equilibrium.relabel import Labels, free_flow_labels, relabel
from due_core.model.arrays import Floats


class State(NamedTuple):
    """Inflows, the labels that follow from them, and their certificate."""

    inflow: Floats
    labels: Labels
    certificate: Certificate

    @classmethod
    def empty(cls, graph: Graph) -> "State":
        """Step 0: no traffic, and free-flow times."""
        return cls(np.zeros(graph.n_links), free_flow_labels(graph), Certificate(0, 0, 0, 0, 0))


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

    def __init__(self, graph: Graph, ds: float, index: int, demand: Floats, previous: State):
        self.graph, self.ds, self.index = graph, ds, index
        self.demand, self.previous = demand, previous
        self.backlog = previous.labels.travel_time.take(graph.tail)
        self.backlog += previous.labels.queue_delay
        self.backlog -= ds
        self._latest: tuple[Floats, State] | None = None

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
        inflow = np.array(inflow, np.float64)
        if inflow.shape != self.backlog.shape:
            raise ValueError(f"inflow has shape {inflow.shape}, for {len(self.backlog)} links")
        if self._latest is None or not np.array_equal(self._latest[0], inflow):
            flow = without_cycles(self.graph, inflow)
            labels = relabel(self.graph, self.backlog, flow, self.ds)
            certificate = certify(self.graph, self.backlog, self.demand, self.ds, flow, labels)
            self._latest = inflow, State(flow, labels, certificate)
        return self._latest[1]
