"""One call of each kernel on a tiny problem, which compiles it or loads it from disk."""

import numpy as np

from due_core.equilibrium.stepper import TimeStepper, begin_step, end_step
from due_core.equilibrium.stranding import strand
from due_core.equilibrium.subgraph import subgraph_of
from due_core.equilibrium.trips import outcomes
from due_core.paper.demand import builtin_demand
from due_core.paper.dial import with_dial_capacities
from due_core.paper.networks import five_node_network
from due_core.solvers.fast.fallback import new_log
from due_core.solvers.fast.solver import FastSolver

# Two steps are enough. Both are floats, since a kernel is compiled for its arguments' types.
_DS = 15.0
_HORIZON = 30.0


def call_kernels_of_several_origins() -> None:
    """Call the kernels that only the iteration over origins needs."""
    from due_core.solvers.origins.damping import STRATEGIES
    from due_core.solvers.origins.iterate import Iterate

    network = five_node_network()
    q = builtin_demand(network).rates(network, _DS, _HORIZON)
    iterate = Iterate(network, [subgraph_of(network)] * 2, _DS, np.stack((q, q)))
    for _ in STRATEGIES:  # some of them call kernels that the others do not
        iterate.sweep(is_first=True)
        iterate.damping.switch_strategy()
    iterate.certify()


def call_kernels_of_one_origin() -> None:
    """Call the kernels of the time stepper, of `fast`, and of the indicators."""
    network = five_node_network()
    with_dial_capacities(network)
    q = builtin_demand(network).rates(network, _DS, _HORIZON)
    stepper = TimeStepper.start(subgraph_of(network), _DS, q, network.n_links)
    solver = FastSolver()
    begin_step(stepper, 1)
    solver.solve(stepper.step(1))
    end_step(stepper, 0)
    strand(stepper, 1, 0)
    stepper.evaluate(stepper.current.inflow)
    solver.advance(stepper, new_log(len(q)), 0)
    outcomes(_DS, stepper.tensors.w, stepper.tensors.pi, q)
