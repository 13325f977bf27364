"""A run's way through time. Every solver's steps begin and end here, compiled or not."""

import copy
from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import judge
from due_core.equilibrium.reach import Reach
from due_core.equilibrium.step import State, Step, checked_inflow
from due_core.equilibrium.terms import Room, Terms, Trial, assign, new_room, new_terms, new_trial
from due_core.jit import kernel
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


class March(NamedTuple):
    """The terms of the step at hand, the inflows on trial `now`, and those of the `last` step."""

    terms: Terms
    now: Trial
    last: Trial
    room: Room
    tensors: Tensors

    @classmethod
    def start(cls, reach: Reach, ds: float, q: Floats, n_links: int) -> "March":
        """Begin with step 0: no traffic, and free-flow times."""
        graph, w, y = reach.graph, np.zeros((len(q), n_links)), np.zeros((len(q), n_links))
        pi, errors = np.full(q.shape, np.inf), np.zeros((len(q), 5))
        tensors = Tensors(w, y, pi, q, errors, reach.nodes, reach.links)
        march = cls(
            new_terms(graph, ds), new_trial(graph), new_trial(graph), new_room(graph), tensors
        )
        _first_step(march)
        return march

    def step(self, index: int) -> Step:
        """The step at hand as a copy, so that nothing a solver does to it can sway the verdict."""
        return Step(copy.deepcopy(self.terms), index, State.of(self.last))

    def weigh(self, inflow: Floats) -> float:
        """Put inflows on trial, and return their larger error."""
        self.now.inflow[:] = checked_inflow(inflow, len(self.now.inflow))
        return judge(self.terms, self.now, self.room)


@kernel
def begin_step(march: March, index: int) -> bool:
    """Set a step's terms from the step before, and return whether it has demand."""
    terms, last, tensors = march.terms, march.last, march.tensors
    for e in range(len(terms.backlog)):
        terms.backlog[e] = last.travel_time[terms.graph.tail[e]] + last.queue_delay[e] - terms.ds
    has_demand = False
    for j in range(len(terms.demand)):
        terms.demand[j] = tensors.q[index, tensors.nodes[j]]
        has_demand |= terms.demand[j] != 0
    return has_demand


@kernel
def end_step(march: March, index: int) -> None:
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
    assign(tensors.errors[index], now.errors)
    assign(last.inflow, now.inflow)
    assign(last.travel_time, now.travel_time)
    assign(last.queue_delay, now.queue_delay)
    assign(last.order, now.order)
    assign(last.errors, now.errors)


@kernel
def _first_step(march: March) -> None:
    judge(march.terms, march.now, march.room)
    end_step(march, 0)
