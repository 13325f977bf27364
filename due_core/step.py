"""One departure step: what a solver is given, and what it returns."""

from typing import NamedTuple

import numpy as np

from due_core.arrays import Floats
from due_core.certificate import Certificate, certify
from due_core.cycles import without_cycles
from due_core.graph import Graph
from due_core.relabel import Labels, free_flow_labels, relabel


class State(NamedTuple):
    """Inflows, the labels that follow from them, and their certificate."""

    inflow: Floats
    labels: Labels
    certificate: Certificate

    @classmethod
    def empty(cls, graph: Graph) -> "State":
        """Step 0: no traffic, and free-flow times."""
        return cls(np.zeros(graph.n_links), free_flow_labels(graph), Certificate(0, 0, 0, 0, 0))


class Answer(NamedTuple):
    """A solver's inflows for one step, the method that found them and its iterations.

    `remark` says why the solver gave up, if it did.
    """

    inflow: Floats
    method: str
    iterations: int
    remark: str = ""


class Step:
    """The equilibrium problem of those who leave at step `index`.

    `backlog` is the paper's β: when each link's bottleneck has served all earlier traffic,
    counted from this step's departure time and less the link's free-flow time.
    """

    def __init__(self, graph: Graph, ds: float, index: int, demand: Floats, previous: State):
        self.graph, self.ds, self.index = graph, ds, index
        self.demand, self.previous = demand, previous
        self.backlog = previous.labels.travel_time.take(graph.tail)
        self.backlog += previous.labels.queue_delay
        self.backlog -= ds
        self._latest: tuple[Floats, State] | None = None

    def evaluate(self, inflow: Floats) -> State:
        """Remove circulating flow, relabel and certify. `inflow` must not change afterwards.

        The latest result is kept, so a solver may check its answer at no extra cost.
        """
        if self._latest is None or self._latest[0] is not inflow:
            flow = without_cycles(self.graph, inflow)
            labels = relabel(self.graph, self.backlog, flow, self.ds)
            certificate = certify(self.graph, self.backlog, self.demand, self.ds, flow, labels)
            self._latest = inflow, State(flow, labels, certificate)
        return self._latest[1]
