"""A run's way through time. Every solver's steps begin and end here, compiled or not."""

import copy
from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import judge
from due_core.equilibrium.periods import CUT_OFF, open_pieces
from due_core.equilibrium.step import State, Step, load
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.equilibrium.workspace import (
    FlowState,
    Scratch,
    StepProblem,
    assign,
    new_problem,
    new_scratch,
    new_state,
)
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints


class Tensors(NamedTuple):
    """A run's arrays by step, and the positions in them of a graph's nodes and links."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats
    errors: Floats
    nodes: Ints
    links: Ints


class TimeStepper(NamedTuple):
    """The terms of the step at hand, the inflows on trial `now`, and those of the `last` step."""

    terms: StepProblem
    now: FlowState
    last: FlowState
    room: Scratch
    tensors: Tensors

    @classmethod
    def start(cls, reach: OriginSubgraph, ds: float, q: Floats, n_links: int) -> "TimeStepper":
        """Begin with step 0: no traffic, so free-flow times and the waits at closures."""
        graph, w, y = reach.graph, np.zeros((len(q), n_links)), np.zeros((len(q), n_links))
        pi, errors = np.full(q.shape, np.inf), np.zeros((len(q), 5))
        tensors = Tensors(w, y, pi, q, errors, reach.nodes, reach.links)
        march = cls(
            new_problem(graph, ds, reach.pieces),
            new_state(graph),
            new_state(graph),
            new_scratch(graph),
            tensors,
        )
        _first_step(march)
        return march

    def step(self, index: int) -> Step:
        """The step at hand as a copy, so that nothing a solver does to it can sway the verdict."""
        return Step(copy.deepcopy(self.terms), index, State.of(self.last))

    def weigh(self, inflow: Floats, travel_time: Floats | None = None) -> float:
        """Put inflows on trial, and return their larger error. See `Answer` for the times."""
        load(self.now, inflow, travel_time)
        return judge(self.terms, self.now, self.room)


@kernel
def begin_step(march: TimeStepper, index: int) -> bool:
    """Set a step's terms from the step before, and return whether it has demand.

    Demand for nodes that have been cut off is dropped. Tensors of one row serve all steps.
    """
    terms, last, tensors = march.terms, march.last, march.tensors
    for e in range(len(terms.backlog)):
        terms.backlog[e] = last.travel_time[terms.graph.tail[e]] + last.queue_delay[e] - terms.ds
    q, has_demand = tensors.q[index % len(tensors.q)], False
    for j in range(len(terms.demand)):
        terms.demand[j] = q[tensors.nodes[j]]
        has_demand |= terms.demand[j] != 0
    if len(terms.pieces):
        open_pieces(terms, last, index * terms.ds)
        has_demand = False
        for j in range(len(terms.demand)):
            if last.travel_time[j] >= CUT_OFF:
                terms.demand[j] = q[tensors.nodes[j]] = 0.0
            has_demand |= terms.demand[j] != 0
    return has_demand


@kernel
def end_step(march: TimeStepper, index: int) -> None:
    """Record the trial that was judged last as the step's result."""
    now, last, tensors = march.now, march.last, march.tensors
    w, y, pi = tensors.w[index], tensors.y[index], tensors.pi[index]
    for e, link in enumerate(tensors.links):
        if now.queue_delay[e] != 0:  # memory that is never written to costs nothing
            w[link] = now.queue_delay[e]
        if now.inflow[e] != 0:
            y[link] = now.inflow[e]
    for j, node in enumerate(tensors.nodes):
        pi[node] = now.travel_time[j]
    if len(march.terms.pieces):
        _join_pieces(march, w, y, pi)
    assign(tensors.errors[index], now.errors)
    assign(last.inflow, now.inflow)
    assign(last.travel_time, now.travel_time)
    assign(last.queue_delay, now.queue_delay)
    assign(last.order, now.order)
    assign(last.errors, now.errors)


@subkernel
def _join_pieces(march: TimeStepper, w: Floats, y: Floats, pi: Floats) -> None:
    """Record each link's pieces as one, and times after `CUT_OFF` as infinite."""
    now, graph, links = march.now, march.terms.graph, march.tensors.links
    for piece in march.terms.pieces:
        w[links[piece.link]], y[links[piece.link]] = np.inf, 0.0
    for piece in march.terms.pieces:
        e = piece.link
        y[links[e]] += now.inflow[e]
        if now.queue_delay[e] < CUT_OFF:
            w[links[e]] = min(w[links[e]], now.queue_delay[e])
    for i in now.order[::-1]:
        if now.travel_time[i] < CUT_OFF:
            break
        pi[march.tensors.nodes[i]] = np.inf
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            w[links[e]] = 0.0


@kernel
def _first_step(march: TimeStepper) -> None:
    """Label the empty network. A piece that has ended when a vehicle gets there is of no use."""
    terms, now, before = march.terms, march.now, -1
    open_pieces(terms, march.last, 0.0)
    while True:
        judge(terms, now, march.room)
        ended = 0
        for piece in terms.pieces:
            e = piece.link
            terms.backlog[e] = now.travel_time[terms.graph.tail[e]] + now.queue_delay[e]
        open_pieces(terms, march.last, 0.0)
        for piece in terms.pieces:
            ended += piece.limit == 0
        if ended in (0, before):
            break
        before = ended
    end_step(march, 0)
