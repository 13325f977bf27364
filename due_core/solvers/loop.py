"""The loop over one origin's departure steps, for any solver.

A solver only proposes inflows. The loop relabels them and checks the certificate.
"""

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
from due_core.solvers.fast.fallback import METHOD_NAMES, StepLog, new_log
from due_core.solvers.fast.solver import FastSolver


def solve_steps(
    network: Network,
    ds: float,
    q: Floats,
    solver: Solver,
    name: str,
    progress: Callable[[int], None] | None,
) -> dict[str, Any]:
    """Solve one origin's steps in order, and return the fields of a `Solution` that they give.

    `name` is the solver's, for messages and for the steps' records.
    """
    tolerance = solver.tolerance  # read once, so that a solver cannot loosen it on the way
    n_steps = len(q)
    stepper = TimeStepper.start(subgraph_of(network), ds, q, network.n_links)
    log = new_log(n_steps)
    python_methods: dict[int, str] = {}  # by step, for those not solved in the compiled loop
    last_solved = 0
    n_reported = 0
    while n_reported < n_steps:
        needs_python = True
        # Not for a subclass, which may have its own `solve`.
        if type(solver) is FastSolver:
            last_solved, needs_python = solver.advance(stepper, log, last_solved)
        if needs_python and last_solved + 1 < n_steps:
            index = last_solved + 1
            started = process_time()
            answer = _solve_step(stepper, index, solver, name, tolerance)
            python_methods[index] = str(answer.method or name)
            log.iterations[index] = answer.iterations
            log.cpu_time[index] += process_time() - started
            last_solved = index
        if progress:
            for index in range(n_reported, last_solved + 1):
                progress(index)
        n_reported = last_solved + 1

    tensors = stepper.tensors
    return {
        "w": tensors.w,
        "y": tensors.y,
        "pi": tensors.pi,
        "q": q,
        "steps": _step_records(log, python_methods, tensors.errors),
        "tolerance": tolerance,
    }


def _solve_step(
    stepper: TimeStepper, index: int, solver: Solver, name: str, tolerance: float
) -> Answer:
    """Get one step's inflows from the solver, and record them if they pass the certificate."""
    has_demand = begin_step(stepper, index)
    for attempt in range(ATTEMPTS + 1):
        if has_demand:
            answer = solver.solve(stepper.step(index))
        else:
            answer = Answer(np.zeros(stepper.problem.graph.n_links), method="clearing")
        _certify(stepper, answer, index, name, tolerance)
        if not strand(stepper, index, attempt):
            break
        has_demand = bool(stepper.problem.demand.any())
    end_step(stepper, index)
    return answer


def _certify(stepper: TimeStepper, answer: Answer, index: int, name: str, tolerance: float) -> None:
    """Make an answer the stepper's current state, and raise unless it passes the certificate."""
    if not isinstance(answer, Answer):
        raise TypeError(f"solver {name} must return a due_core.Answer, not {type(answer).__name__}")
    if stepper.evaluate(answer.inflow, answer.travel_time) <= tolerance:
        return
    certificate = Certificate(*stepper.current.errors)
    raise ConvergenceError(
        f"solver {name} missed the certificate at step {index} after "
        f"{answer.iterations:,} iterations ({answer.remark or 'no reason given'}): "
        f"gap {certificate.gap:.1e}, conservation error {certificate.conservation_error:.1e}, "
        f"tolerance {tolerance:.0e}"
    )


def _step_records(log: StepLog, python_methods: dict[int, str], errors: Floats) -> Any:
    """Assemble `Solution.steps`."""
    steps = np.zeros(len(errors), STEP_FIELDS)
    steps["method"] = METHOD_NAMES[log.method]
    for index, method in python_methods.items():
        steps["method"][index] = method
    steps["iterations"] = log.iterations
    steps["cpu_time"] = log.cpu_time
    for column, field in enumerate(Certificate._fields):
        steps[field] = errors[:, column]
    return steps
