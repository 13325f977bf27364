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


def call_kernels_of_several_origins() -> None:
    """Call the kernels that only the iteration over origins needs."""
    from due_core.solvers.origins.iterate import Iterate

    network = five_node_network()
    q = builtin_demand(network).rates(network, 15.0, 30.0)
    iterate = Iterate(network, [subgraph_of(network)] * 2, 15.0, np.stack((q, q)))
    for _ in range(3):
        iterate.sweep(is_first=True)
        iterate.change_temper()
    iterate.certify()


def call_kernels_of_one_origin() -> None:
    """Call the kernels of the time stepper, of `fast`, and of the indicators."""
    network = five_node_network()
    with_dial_capacities(network)
    q = builtin_demand(network).rates(network, 15.0, 30.0)
    march, solver = TimeStepper.start(subgraph_of(network), 15.0, q, network.n_links), FastSolver()
    begin_step(march, 1)
    solver.solve(march.step(1))
    end_step(march, 0)
    strand(march, 1, 0)
    march.weigh(march.now.inflow)
    solver.advance(march, new_log(len(q)), 0)
    outcomes(15.0, march.tensors.w, march.tensors.pi, q)
