"""Compiling all kernels at once, before any clock starts."""

import contextlib
import functools
import logging

import filelock

from due_core.cache import CACHE_FOLDER, COMPILED_MARK, is_compiled
from due_core.equilibrium.march import March, begin_step, end_step
from due_core.equilibrium.reach import reach_of
from due_core.equilibrium.stranding import strand
from due_core.equilibrium.trips import outcomes
from due_core.paper.demand import builtin_demand
from due_core.paper.dial import with_dial_capacities
from due_core.paper.networks import five_node_network
from due_core.solvers.fast.ladder import new_log
from due_core.solvers.fast.solver import FastSolver

# After this long another process's lock is taken to be stuck. Compiling twice only wastes time.
_PATIENCE = 300.0


@functools.cache
def compile_kernels() -> None:
    """Compile the numerical kernels, or load them from disk if that was done before.

    `solve` calls this itself. Compiling takes some seconds once per installation, and is
    logged. Processes that start together wait for the first.
    """
    with contextlib.ExitStack() as stack:
        if not is_compiled():
            with contextlib.suppress(OSError, NotImplementedError):  # no locks on this file system
                stack.enter_context(filelock.FileLock(CACHE_FOLDER / "lock", timeout=_PATIENCE))
        if not is_compiled():
            logging.getLogger("due_core").warning("Compiling the solver, once per installation")
        _call_every_kernel()
        with contextlib.suppress(OSError):
            COMPILED_MARK.touch()


def _call_every_kernel() -> None:
    network = five_node_network()
    with_dial_capacities(network)
    q = builtin_demand(network).rates(network, 15.0, 30.0)
    march, solver = March.start(reach_of(network), 15.0, q, network.n_links), FastSolver()
    begin_step(march, 1)
    solver.solve(march.step(1))
    end_step(march, 0)
    strand(march, 1, 0)
    march.weigh(march.now.inflow)
    solver.advance(march, new_log(len(q)), 0)
    outcomes(15.0, march.tensors.w, march.tensors.pi, q)
