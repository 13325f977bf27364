"""Time stepping for one origin: setting up each departure step, and recording its result.

Every solver's steps begin and end here, whether the solver is compiled or not.
"""

import copy
from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import evaluate_gap
from due_core.equilibrium.periods import CUT_OFF, prepare_periods
from due_core.equilibrium.step import State, Step, set_inflows
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.equilibrium.workspace import (
    N_ERRORS,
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
    """One origin's results, with a row per step and a column per node or link of the network."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats
    errors: Floats  # a column for each field of `Certificate`
    nodes: Ints  # the column of each node of the graph
    links: Ints  # the column of each link of the graph


class TimeStepper(NamedTuple):
    """The state of the loop over departure steps.

    A step is solved by `begin_step`, then putting inflows into `current` and evaluating them, and
    then `end_step`.
    """

    problem: StepProblem  # of the step being solved
    current: FlowState  # the inflows being tried for it
    previous: FlowState  # the result of the step before
    scratch: Scratch
    tensors: Tensors

    @classmethod
    def allocate(
        cls, subgraph: OriginSubgraph, ds: float, q: Floats, n_links: int
    ) -> "TimeStepper":
        """Make the arrays for the demand `q`, on a network of `n_links` links."""
        graph = subgraph.graph
        n_steps = len(q)
        tensors = Tensors(
            w=np.zeros((n_steps, n_links)),
            y=np.zeros((n_steps, n_links)),
            pi=np.full(q.shape, np.inf),
            q=q,
            errors=np.zeros((n_steps, N_ERRORS)),
            nodes=subgraph.nodes,
            links=subgraph.links,
        )
        return cls(
            problem=new_problem(graph, ds, subgraph.periods),
            current=new_state(graph),
            previous=new_state(graph),
            scratch=new_scratch(graph),
            tensors=tensors,
        )

    @classmethod
    def start(cls, subgraph: OriginSubgraph, ds: float, q: Floats, n_links: int) -> "TimeStepper":
        """Allocate, and solve step 0: no traffic, so free-flow times and the waits at closures."""
        stepper = cls.allocate(subgraph, ds, q, n_links)
        _solve_empty_network(stepper)
        return stepper

    def step(self, index: int) -> Step:
        """Copy the step being solved, so that a solver cannot alter what it is checked against."""
        return Step(copy.deepcopy(self.problem), index, State.of(self.previous))

    def evaluate(self, inflow: Floats, travel_time: Floats | None = None) -> float:
        """Make inflows the current ones, and return the larger of gap and conservation error.

        `travel_time` is as in `Answer`.
        """
        set_inflows(self.current, inflow, travel_time)
        return evaluate_gap(self.problem, self.current, self.scratch)


@kernel
def begin_step(stepper: TimeStepper, index: int) -> bool:
    """Set up a step's problem from the step before, and return whether it has demand.

    Demand for nodes that have been cut off is dropped.
    """
    problem = stepper.problem
    previous = stepper.previous
    tensors = stepper.tensors
    for e in range(len(problem.backlog)):
        tail = problem.graph.tail[e]
        problem.backlog[e] = previous.travel_time[tail] + previous.queue_delay[e] - problem.ds

    # Rechecking a stored run holds one step at a time, in tensors of one row.
    q = tensors.q[index % len(tensors.q)]
    has_demand = False
    for j in range(len(problem.demand)):
        problem.demand[j] = q[tensors.nodes[j]]
        has_demand |= problem.demand[j] != 0

    if len(problem.periods):
        prepare_periods(problem, previous, index * problem.ds)
        has_demand = False
        for j in range(len(problem.demand)):
            if previous.travel_time[j] >= CUT_OFF:
                problem.demand[j] = 0.0
                q[tensors.nodes[j]] = 0.0
            has_demand |= problem.demand[j] != 0
    return has_demand


@kernel
def end_step(stepper: TimeStepper, index: int) -> None:
    """Record the current state, which must have been evaluated, and make it the previous one."""
    current = stepper.current
    previous = stepper.previous
    tensors = stepper.tensors
    w = tensors.w[index]
    y = tensors.y[index]
    pi = tensors.pi[index]

    # Zeros are not written, because memory that is never written to costs nothing.
    for e, link in enumerate(tensors.links):
        if current.queue_delay[e] != 0:
            w[link] = current.queue_delay[e]
        if current.inflow[e] != 0:
            y[link] = current.inflow[e]
    for j, node in enumerate(tensors.nodes):
        pi[node] = current.travel_time[j]
    if len(stepper.problem.periods):
        _merge_periods(stepper, w, y, pi)
    assign(tensors.errors[index], current.errors)

    assign(previous.inflow, current.inflow)
    assign(previous.travel_time, current.travel_time)
    assign(previous.queue_delay, current.queue_delay)
    assign(previous.order, current.order)
    assign(previous.errors, current.errors)


@subkernel
def _merge_periods(stepper: TimeStepper, w: Floats, y: Floats, pi: Floats) -> None:
    """Record each road's capacity periods as one link, and times after `CUT_OFF` as infinite."""
    current = stepper.current
    graph = stepper.problem.graph
    links = stepper.tensors.links
    for period in stepper.problem.periods:
        w[links[period.link]] = np.inf
        y[links[period.link]] = 0.0
    for period in stepper.problem.periods:
        e = period.link
        y[links[e]] += current.inflow[e]
        if current.queue_delay[e] < CUT_OFF:
            w[links[e]] = min(w[links[e]], current.queue_delay[e])

    # The nodes that are cut off come last in the order. Nobody waits on the links out of them.
    for i in current.order[::-1]:
        if current.travel_time[i] < CUT_OFF:
            break
        pi[stepper.tensors.nodes[i]] = np.inf
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            w[links[e]] = 0.0


@kernel
def _solve_empty_network(stepper: TimeStepper) -> None:
    """Find and record the times of step 0.

    A period that has ended when a vehicle gets there is of no use. Dropping it delays the vehicle,
    which may then miss further periods, so this repeats until no more are dropped.
    """
    problem = stepper.problem
    current = stepper.current
    prepare_periods(problem, stepper.previous, 0.0)
    n_ended_before = -1
    while True:
        evaluate_gap(problem, current, stepper.scratch)
        for period in problem.periods:
            e = period.link
            problem.backlog[e] = current.travel_time[problem.graph.tail[e]] + current.queue_delay[e]
        prepare_periods(problem, stepper.previous, 0.0)
        n_ended = 0
        for period in problem.periods:
            if period.limit == 0:
                n_ended += 1
        if n_ended in (0, n_ended_before):
            break
        n_ended_before = n_ended
    end_step(stepper, 0)
