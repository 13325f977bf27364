"""One arrival step's flows, and what the kernels derive from them."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.problem import ArrivalProblem
from due_core.equilibrium.workspace import N_ERRORS, Records
from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints

# Clock times that differ by less than this share of the step's are equal but for rounding. A label
# is the sum of up to some hundred link times.
TIME_ROUNDING = 1e-13

# The certificate takes a gate's flow as known to this share of the step's vehicles. That leaves
# the time of service open where the flow just uses the gate up, and the proposed label decides.
COUNT_ROUNDING = 1e-11

# When the step's vehicles pass a node, and how long they then need. See passage.py.
PASSAGE = np.dtype(
    [
        ("vehicles", np.float64),
        ("first", np.float64),  # clock time
        ("mean", np.float64),
        ("last", np.float64),
        ("mean_to_go", np.float64),  # minutes to the destination
        ("last_to_go", np.float64),
    ]
)


class ArrivalState(NamedTuple):
    """A solver gives the first two arrays. The certificate and the end of the step set the rest."""

    flow: Floats  # by gate, the step's vehicles
    proposed: Floats  # by node, the solver's label
    served: Floats  # by gate, when it has served them
    label: Floats  # by node, the earliest time at which a vehicle behind them can be there
    latest: Floats  # by node, the last time to leave it and still arrive in the step
    order: Ints  # the nodes, such that every link with flow leads to a later one
    forward_order: Ints  # the nodes, as the next search from the origins will visit them
    backward_order: Ints  # and the next from the destination
    passage: Records  # by node
    errors: Floats  # the fields of `Certificate`


def new_state(problem: ArrivalProblem) -> ArrivalState:
    """Make the state of a step without vehicles."""
    n_gates = len(problem.gates.backlog)
    n_nodes = problem.graph.n_nodes
    return ArrivalState(
        flow=np.zeros(n_gates),
        proposed=np.zeros(n_nodes),
        served=np.zeros(n_gates),
        label=np.zeros(n_nodes),
        latest=np.zeros(n_nodes),
        order=np.zeros(n_nodes, np.uint32),
        forward_order=np.arange(n_nodes, dtype=np.uint32)[::-1].copy(),
        backward_order=np.arange(n_nodes, dtype=np.uint32),
        passage=np.zeros(n_nodes, PASSAGE),
        errors=np.zeros(N_ERRORS),
    )


@subkernel
def step_vehicles(problem: ArrivalProblem, state: ArrivalState) -> float:
    """How many vehicles the origins send in the step."""
    vehicles = 0.0
    for gate in range(len(problem.graph.tail), len(state.flow)):
        vehicles += state.flow[gate]
    return vehicles
