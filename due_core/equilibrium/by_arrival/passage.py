"""When a step's vehicles really pass each node, for the indicators.

Labels describe a vehicle that arrives just as the step ends. In the first and the last step of a
stream there is no such vehicle, so times taken from labels alone would be rounded to whole steps.
Here the first, the mean and the last time of passing are carried along the links with flow.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.gates import mean_time_to_serve, time_to_serve
from due_core.equilibrium.by_arrival.problem import DESTINATION, ArrivalProblem
from due_core.equilibrium.by_arrival.state import ArrivalState
from due_core.equilibrium.workspace import Records
from due_core.jit import inner_kernel, kernel_part, subkernel
from due_core.model.arrays import Floats

# When the vehicles of one step leave a gate.
_LEAVING = np.dtype([("mean", np.float64), ("last", np.float64)])


class _Times(NamedTuple):
    """The clock times at which a step's vehicles reach a gate."""

    first: float
    mean: float
    last: float


class Experience(NamedTuple):
    """What the vehicles of all steps so far have experienced."""

    link_delay: Floats  # by link, in vehicle minutes
    last_exit: Floats  # by link, the clock time at which its last vehicle left
    origin_travel_time: Floats  # by origin, in vehicle minutes
    origin_last_arrival: Floats  # by origin, a clock time
    leaving: Records  # by gate, for the step at hand


def new_experience(problem: ArrivalProblem) -> Experience:
    """Start the totals at 0."""
    return Experience(
        link_delay=np.zeros(problem.graph.n_links),
        last_exit=np.zeros(problem.graph.n_links),
        origin_travel_time=np.zeros(len(problem.origins)),
        origin_last_arrival=np.zeros(len(problem.origins)),
        leaving=np.zeros(len(problem.gates.backlog), _LEAVING),
    )


@inner_kernel
def follow_vehicles(
    problem: ArrivalProblem, state: ArrivalState, experience: Experience, rounding: float
) -> None:
    """Set a certified state's `passage`, and add the step to the totals.

    Flows are known to `rounding` vehicles.
    """
    _follow_forwards(problem, state, experience, rounding)
    _follow_backwards(problem, state, experience)


@kernel_part
def _follow_forwards(
    problem: ArrivalProblem, state: ArrivalState, experience: Experience, rounding: float
) -> None:
    """Find when the vehicles pass each node, and leave each gate."""
    graph = problem.graph
    n_links = len(graph.tail)
    passage = state.passage
    for node in passage:
        node.vehicles = 0.0
        node.first = np.inf
        node.mean = 0.0  # a sum, until all gates into the node are in it
        node.last = 0.0

    for origin in range(len(problem.origins)):
        gate = n_links + origin
        if state.flow[gate] > 0:
            node = passage[problem.origins[origin]]
            at_home = _Times(first=0.0, mean=0.0, last=0.0)  # all wait at the gate from the start
            _pass_gate(problem, state, experience, gate, node, at_home, rounding)

    for i in state.order:
        tail = passage[i]
        if tail.vehicles == 0:  # any flow out of it is rounding
            continue
        tail.mean /= tail.vehicles
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            if state.flow[e] > 0:
                c = graph.free_flow_time[e]
                reach = _Times(first=tail.first + c, mean=tail.mean + c, last=tail.last + c)
                head = passage[graph.head[e]]
                _pass_gate(problem, state, experience, e, head, reach, rounding)


@subkernel
def _pass_gate(
    problem: ArrivalProblem,
    state: ArrivalState,
    experience: Experience,
    gate: int,
    node: Records,
    reach: _Times,
    rounding: float,
) -> None:
    """Let a gate's flow into a node, given when its vehicles `reach` it."""
    gates = problem.gates
    vehicles = state.flow[gate]
    leaving = experience.leaving[gate]
    leaving.mean = reach.mean
    leaving.last = reach.last
    if gates.backlog[gate] == np.inf:  # its flow is rounding
        return

    # Rounding must not carry the last vehicle over a closure.
    served = time_to_serve(gates, gate, vehicles)
    if served > state.served[gate] + rounding / gates.rate[gates.piece[gate]]:
        vehicles = max(vehicles - rounding, 0.0)
        served = time_to_serve(gates, gate, vehicles)
    leaving.mean = max(reach.mean, mean_time_to_serve(gates, gate, vehicles))
    leaving.last = max(reach.last, served)

    node.vehicles += state.flow[gate]
    node.mean += state.flow[gate] * leaving.mean
    node.first = min(node.first, max(reach.first, gates.backlog[gate]))
    node.last = max(node.last, leaving.last)


@kernel_part
def _follow_backwards(problem: ArrivalProblem, state: ArrivalState, experience: Experience) -> None:
    """Find how long the vehicles need from each node, and add up their delays and trips."""
    graph = problem.graph
    n_links = len(graph.tail)
    passage = state.passage
    for k in range(len(state.order) - 1, -1, -1):
        i = state.order[k]
        tail = passage[i]
        tail.mean_to_go = problem.free_flow[i]
        tail.last_to_go = problem.free_flow[i]
        if tail.vehicles == 0:
            continue
        vehicles = 0.0
        time_to_go = 0.0
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            count = state.flow[e]
            if count > 0:
                head = passage[graph.head[e]]
                leaving = experience.leaving[e]
                wait = leaving.mean - (tail.mean + graph.free_flow_time[e])
                experience.link_delay[e] += count * wait
                experience.last_exit[e] = leaving.last
                vehicles += count
                time_to_go += count * (leaving.mean - tail.mean + head.mean_to_go)
                tail.last_to_go = max(tail.last_to_go, leaving.last - tail.last + head.last_to_go)
        if vehicles > 0:
            tail.mean_to_go = time_to_go / vehicles

    for origin in range(len(problem.origins)):
        count = state.flow[n_links + origin]
        if count > 0:
            node = passage[problem.origins[origin]]
            experience.origin_travel_time[origin] += count * node.mean_to_go
            arrival = experience.leaving[n_links + origin].last + node.last_to_go
            experience.origin_last_arrival[origin] = min(arrival, passage[DESTINATION].last)
