"""Compiling all kernels at once, before any clock starts."""

import contextlib
import functools
import logging

import filelock

from due_core.equilibrium.reach import reach_of
from due_core.equilibrium.step import State, Step
from due_core.jit import CACHE_FOLDER
from due_core.paper.demand import builtin_demand
from due_core.paper.dial import with_dial_capacities
from due_core.paper.networks import five_node_network
from due_core.solvers.fast.solver import FastSolver

# After this long another process's lock is taken to be stuck. Compiling twice only wastes time.
_PATIENCE = 300.0


@functools.cache
def compile_kernels() -> None:
    """Compile the numerical kernels, or load them from disk if that was done before.

    `solve` calls this itself. Compiling takes some seconds once per installation, and is
    logged. Processes that start together wait for the first.
    """
    done = CACHE_FOLDER / "compiled"
    with contextlib.ExitStack() as stack:
        if not done.exists():
            with contextlib.suppress(OSError, NotImplementedError):  # no locks on this file system
                stack.enter_context(filelock.FileLock(CACHE_FOLDER / "lock", timeout=_PATIENCE))
        if not done.exists():
            logging.getLogger("due_core").warning("Compiling the solver, once per installation")
        _call_every_kernel()
        with contextlib.suppress(OSError):
            done.touch()


def _call_every_kernel() -> None:
    network = five_node_network()
    with_dial_capacities(network)
    graph, nodes, _ = reach_of(network)
    # One long step, in which all demand leaves: queues divert traffic, so pivoting is needed.
    demand = builtin_demand(network).rates(network, 30.0, 30.0)[1, nodes]
    FastSolver().solve(Step(graph, 30.0, 1, demand, State.empty(graph)))
