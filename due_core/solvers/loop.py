"""The time loop. It owns the steps, the relabelling and the certificate."""

from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np

from due_core.equilibrium.certificate import Certificate
from due_core.equilibrium.march import March, begin_step, end_step
from due_core.equilibrium.reach import reach_of
from due_core.equilibrium.solution import STEP_FIELDS, TRACE_FIELDS, Solution
from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.stranding import ATTEMPTS, count_stranded, strand
from due_core.errors import ConvergenceError
from due_core.model.arrays import Floats
from due_core.model.demand import Demand
from due_core.model.network import Network
from due_core.solvers.choice import SolverLike, check_support, make_solver, name_of
from due_core.solvers.fast.ladder import RUNGS, Log, new_log
from due_core.solvers.fast.solver import FastSolver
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
        Called with the number of each step, from 0, within some 50 ms of its being done.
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
    check_support(method, name, network)
    q = demand.rates(network, ds, horizon)
    wanted = q.copy() if network.incidents else None
    march, log = March.start(reach_of(network), ds, q, network.n_links), new_log(len(q))
    others: dict[int, str] = {}
    done = reported = 0
    while reported < len(q):
        needs_python = True
        if type(method) is FastSolver:
            done, needs_python = method.advance(march, log, done)
        if needs_python and done + 1 < len(q):
            done += 1
            step_started = process_time()
            answer = _settle(march, done, method, name, tolerance)
            others[done], log.iterations[done] = str(answer.method or name), answer.iterations
            log.cpu_time[done] += process_time() - step_started
        for index in range(reported, done + 1) if progress else ():
            progress(index)  # type: ignore[misc]
        reported = done + 1
    w, y, pi = march.tensors[:3]
    return Solution(
        network=network,
        ds=float(ds),
        solver=name,
        tolerance=tolerance,
        w=w,
        y=y,
        pi=pi,
        q=q,
        steps=_steps(log, others, march.tensors.errors),
        trace=np.array(list(method.trace), TRACE_FIELDS),
        cpu_time=process_time() - started,
        stranded_vehicles=count_stranded(network, demand, ds, wanted, q),
    )


def _settle(march: March, index: int, method: Solver, name: str, tolerance: float) -> Answer:
    """Get one step's inflows, and refuse them unless they pass the certificate."""
    has_demand = begin_step(march, index)
    for attempt in range(ATTEMPTS + 1):
        if has_demand:
            answer = method.solve(march.step(index))
        else:
            answer = Answer(np.zeros(march.terms.graph.n_links), "clearing")
        _certify(march, answer, index, name, tolerance)
        if not strand(march, index, attempt):
            break
        has_demand = bool(march.terms.demand.any())
    end_step(march, index)
    return answer


def _certify(march: March, answer: Answer, index: int, name: str, tolerance: float) -> None:
    if not isinstance(answer, Answer):
        raise TypeError(f"solver {name} must return a due_core.Answer, not {type(answer).__name__}")
    if not march.weigh(answer.inflow, answer.travel_time) <= tolerance:
        gap, conservation_error = march.now.errors[:2]
        raise ConvergenceError(
            f"solver {name} missed the certificate at step {index} after "
            f"{answer.iterations:,} iterations ({answer.remark or 'no reason given'}): "
            f"gap {gap:.1e}, conservation error {conservation_error:.1e}, tolerance {tolerance:.0e}"
        )


def _steps(log: Log, others: dict[int, str], errors: Floats) -> Any:
    """The record of each step. `others` names the method of those that were settled in Python."""
    steps = np.zeros(len(errors), STEP_FIELDS)
    steps["method"], steps["iterations"] = RUNGS[log.rung], log.iterations
    steps["cpu_time"] = log.cpu_time
    for column, name in enumerate(Certificate._fields):
        steps[name] = errors[:, column]
    for index, name in others.items():
        steps["method"][index] = name
    return steps
