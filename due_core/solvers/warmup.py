"""Compiling all kernels at once, before any clock starts."""

import contextlib
import functools
import logging

import filelock
import numpy as np

from due_core.cache import CACHE_FOLDER, compiled_mark, is_compiled
from due_core.equilibrium.stepper import TimeStepper, begin_step, end_step
from due_core.equilibrium.stranding import strand
from due_core.equilibrium.subgraph import subgraph_of
from due_core.equilibrium.trips import outcomes
from due_core.paper.demand import builtin_demand
from due_core.paper.dial import with_dial_capacities
from due_core.paper.networks import five_node_network
from due_core.solvers.fast.fallback import new_log
from due_core.solvers.fast.solver import FastSolver

# After this long another process's lock is taken to be stuck. Compiling twice only wastes time.
_PATIENCE = 300.0


def compile_kernels(several_origins: bool = False) -> None:
    """Compile the numerical kernels, or load them from disk if that was done before.

    `solve` calls this itself. Compiling takes up to a minute once per installation, and is
    logged. Processes that start together wait for the first.

    Parameters
    ----------
    several_origins : bool, optional
        Also those that only several origins need.
    """
    _compile(False)
    if several_origins:
        _compile(True)


@functools.cache
def _compile(several_origins: bool) -> None:
    with contextlib.ExitStack() as stack:
        if not is_compiled(several_origins):
            with contextlib.suppress(OSError, NotImplementedError):  # no locks on this file system
                stack.enter_context(filelock.FileLock(CACHE_FOLDER / "lock", timeout=_PATIENCE))
        if not is_compiled(several_origins):
            what = "the solver" + " for several origins" * several_origins
            logging.getLogger("due_core").warning("Compiling %s, once per installation", what)
        (_call_those_of_several_origins if several_origins else _call_every_kernel)()
        with contextlib.suppress(OSError):
            compiled_mark(several_origins).touch()


def _call_those_of_several_origins() -> None:
    from due_core.solvers.origins.iterate import Iterate

    network = five_node_network()
    q = builtin_demand(network).rates(network, 15.0, 30.0)
    iterate = Iterate(network, [subgraph_of(network)] * 2, 15.0, np.stack((q, q)))
    for _ in range(3):
        iterate.sweep(is_first=True)
        iterate.change_temper()
    iterate.certify()


def _call_every_kernel() -> None:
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
