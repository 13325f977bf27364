"""The time loop of one origin. It owns the steps, the relabelling and the certificate."""

from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np

from due_core.equilibrium.certificate import Certificate
from due_core.equilibrium.solution import STEP_FIELDS
from due_core.equilibrium.solver import Answer, Solver
from due_core.equilibrium.stepper import TimeStepper, begin_step, end_step
from due_core.equilibrium.stranding import ATTEMPTS, strand
from due_core.equilibrium.subgraph import subgraph_of
from due_core.errors import ConvergenceError
from due_core.model.arrays import Floats
from due_core.model.network import Network
from due_core.solvers.fast.fallback import RUNGS, Log, new_log
from due_core.solvers.fast.solver import FastSolver


def march_through(
    network: Network,
    ds: float,
    q: Floats,
    method: Solver,
    name: str,
    progress: Callable[[int], None] | None,
) -> dict[str, Any]:
    """Solve one origin's steps in order, and return what a `Solution` has of them."""
    tolerance = method.tolerance
    march, log = TimeStepper.start(subgraph_of(network), ds, q, network.n_links), new_log(len(q))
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
    steps = _steps(log, others, march.tensors.errors)
    return {"w": w, "y": y, "pi": pi, "q": q, "steps": steps, "tolerance": tolerance}


def _settle(march: TimeStepper, index: int, method: Solver, name: str, tolerance: float) -> Answer:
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


def _certify(march: TimeStepper, answer: Answer, index: int, name: str, tolerance: float) -> None:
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
