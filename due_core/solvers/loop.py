"""The time loop. It owns the steps, the relabelling and the certificate."""

import copy
from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np

from due_core.equilibrium.reach import reach_of
from due_core.equilibrium.solution import STEP_FIELDS, TRACE_FIELDS, Solution
from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.step import State, Step
from due_core.errors import ConvergenceError
from due_core.model.demand import Demand
from due_core.model.network import Network
from due_core.solvers.choice import SolverLike, make_solver, name_of
from due_core.solvers.warmup import compile_kernels


def solve(
    network: Network,
    demand: Demand,
    ds: float = 1.0,
    horizon: float = 60.0,
    solver: SolverLike = "fast",
    *,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> Solution:
    """Find the dynamic user equilibrium, one departure step after another.

    The model is that of Wakui, Sakai and Akamatsu (2023), Journal of JSCE 79(4), 22-00301.

    Parameters
    ----------
    network : Network
    demand : Demand
    ds, horizon : float, optional
        The time step and the last departure time, in minutes.
    solver : str or Solver, optional
        ``fast``, ``fw`` and ``merit`` are certified to 1e-9, 1e-7 and 1e-4. Your own is given as
        itself, as ``module:attribute``, or by the name of its entry point.
    progress : callable, optional
        Called with the number of each step when it is done, from 0.
    **options
        The solver's options, named as its config keys: for example ``lp="gurobi"``.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If the input cannot be solved as given.
    ConvergenceError
        If a step misses the certificate. No uncertified result is ever returned.

    Examples
    --------
    >>> from due_core import builtin_demand, five_node_network
    >>> network = five_node_network()
    >>> solve(network, builtin_demand(network)).pi[10].round(2).tolist()
    [0.0, 12.18, 14.18, 17.18, 15.18]
    """
    compile_kernels()
    method = make_solver(solver, options)
    name, tolerance, started = name_of(solver), method.tolerance, process_time()
    q = demand.rates(network, ds, horizon)
    graph, nodes, links = reach_of(network)
    w, y = np.zeros((2, len(q), network.n_links))
    pi = np.full(q.shape, np.inf)
    steps = np.zeros(len(q), STEP_FIELDS)
    state, answer = State.empty(graph), Answer(np.zeros(graph.n_links), "initial", 0)
    for index in range(len(q)):
        step_started = process_time()
        if index:
            step = Step(graph, float(ds), index, q[index].take(nodes), state)
            state, answer = _settle(step, method, name, tolerance)
        w[index][links], y[index][links] = state.labels.queue_delay, state.inflow
        pi[index][nodes] = state.labels.travel_time
        spent = process_time() - step_started
        steps[index] = (answer.method, answer.iterations, spent, *state.certificate)
        if progress:
            progress(index)
    return Solution(
        network=network,
        ds=float(ds),
        solver=name,
        tolerance=tolerance,
        w=w,
        y=y,
        pi=pi,
        q=q,
        steps=steps,
        trace=np.array(list(method.trace), TRACE_FIELDS),
        cpu_time=process_time() - started,
    )


def _settle(step: Step, method: Solver, name: str, tolerance: float) -> tuple[State, Answer]:
    """Get one step's inflows, and refuse them unless they pass the certificate."""
    if not step.demand.any():
        answer = Answer(np.zeros(step.graph.n_links), "clearing", 0)
    else:
        # Others get a copy, so that nothing they do to it can sway the verdict.
        is_ours = type(method).__module__.startswith("due_core.")
        answer = method.solve(step if is_ours else copy.deepcopy(step))
    if not isinstance(answer, Answer):
        raise TypeError(f"solver {name} must return a due_core.Answer, not {type(answer).__name__}")
    state = step.evaluate(answer.inflow)
    if not state.certificate.passes(tolerance):
        raise ConvergenceError(
            f"solver {name} missed the certificate at step {step.index} after "
            f"{answer.iterations:,} iterations ({answer.remark or 'no reason given'}): "
            f"gap {state.certificate.gap:.1e}, conservation error "
            f"{state.certificate.conservation_error:.1e}, tolerance {tolerance:.0e}"
        )
    return state, answer._replace(method=str(answer.method or name))
