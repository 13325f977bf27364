"""The fallback chain of `fast`, and its compiled loop over departure steps.

Each step tries these methods in order, until one of them passes the certificate:

1. `predict`: a guess from the previous step.
2. `pivot`: the exact method, started from that guess.
3. `restart`: the exact method, started from no flow.

If all fail, the loop returns to Python, where Frank-Wolfe takes the step.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import evaluate_gap
from due_core.equilibrium.stepper import TimeStepper, begin_step, end_step
from due_core.equilibrium.stranding import ATTEMPTS, strand
from due_core.equilibrium.workspace import FlowState, Scratch, StepProblem, assign
from due_core.jit import CPU_CLOCK, WALL_CLOCK, kernel, seconds, subkernel
from due_core.model.arrays import Flags, Floats, Ints
from due_core.solvers.fast.balance import balance
from due_core.solvers.fast.newton import Forest, extrapolate, new_forest
from due_core.solvers.fast.predict import predict
from due_core.solvers.fast.workspace import Workspace, allocate

# Kernels give a step's method as its position in this array.
METHOD_NAMES = np.array(["initial", "clearing", "predict", "pivot", "restart"], dtype=object)
CLEARING = 1
PREDICT = 2
PIVOT = 3
RESTART = 4
FAILED = -1

# The certificate's tolerance for `fast`.
TOLERANCE = 1e-9

# The methods aim far inside it, because each step's error is handed on to all later steps.
TARGET = 1e-12

# Pivoting again from its own result removes the rounding of the first pass.
PASSES = 3

# The loop returns to Python this often, for progress and for Ctrl-C.
_RETURN_SECONDS = 0.05

# A step this brief had the core to itself, and reading the CPU clock would take as long again.
_BRIEF_SECONDS = 2e-5


class FallbackChain(NamedTuple):
    """What the methods keep from step to step."""

    work: Workspace  # for pivoting
    forest: Forest  # for extrapolating
    best_inflow: Floats  # of a step's passes so far
    proportions_failed: Flags  # one flag, in an array so that kernels can set it


class StepLog(NamedTuple):
    """How each step was solved."""

    method: Ints
    iterations: Ints
    cpu_time: Floats
    timespec: Ints  # scratch for reading clocks


def new_chain(problem: StepProblem) -> FallbackChain:
    """Allocate the fallback chain for a run's steps."""
    graph = problem.graph
    return FallbackChain(
        work=allocate(graph, problem.periods),
        forest=new_forest(graph),
        best_inflow=np.empty(graph.n_links),
        proportions_failed=np.zeros(1, bool),
    )


def new_log(n_steps: int) -> StepLog:
    """Make the log for a number of steps, step 0 included."""
    return StepLog(
        method=np.zeros(n_steps, np.int64),
        iterations=np.zeros(n_steps, np.int64),
        cpu_time=np.zeros(n_steps),
        timespec=np.zeros(2, np.int64),
    )


@kernel
def advance(
    stepper: TimeStepper, chain: FallbackChain, log: StepLog, last_solved: int
) -> tuple[int, bool]:
    """Solve the steps after `last_solved`, until one fails or it is time to return to Python.

    Returns the last step solved, and whether the next one failed.
    """
    problem = stepper.problem
    cpu_clock = seconds(CPU_CLOCK, log.timespec)
    loop_start = seconds(WALL_CLOCK, log.timespec)
    step_start = loop_start
    while last_solved + 1 < len(log.method) and step_start - loop_start < _RETURN_SECONDS:
        index = last_solved + 1
        method = CLEARING
        pivots = 0
        if begin_step(stepper, index):
            method, pivots = solve_with_stranding(stepper, chain, index)
        elif len(problem.periods) or not _is_at_rest(stepper.previous):
            stepper.current.inflow[:] = 0.0
            evaluate_gap(problem, stepper.current, stepper.scratch)
        if method == FAILED:
            return last_solved, True
        end_step(stepper, index)
        last_solved = index

        step_end = seconds(WALL_CLOCK, log.timespec)
        cpu_time = step_end - step_start
        if cpu_time >= _BRIEF_SECONDS:
            cpu_time = seconds(CPU_CLOCK, log.timespec) - cpu_clock
        log.method[index] = method
        log.iterations[index] = pivots
        log.cpu_time[index] = max(cpu_time, 0.0)
        step_start = step_end
        cpu_clock += cpu_time
    return last_solved, False


@subkernel
def solve_with_stranding(stepper: TimeStepper, chain: FallbackChain, index: int) -> tuple[int, int]:
    """As `run_chain`, but repeated without the vehicles that turn out to be cut off."""
    method = 0
    total_pivots = 0
    for attempt in range(ATTEMPTS + 1):
        method, pivots = run_chain(
            stepper.problem, stepper.previous, stepper.current, stepper.scratch, chain
        )
        total_pivots += pivots
        if method == FAILED or not strand(stepper, index, attempt):
            break
    return method, total_pivots


@subkernel
def _is_at_rest(state: FlowState) -> bool:
    """Whether there is neither flow nor queue, so that a step without demand changes nothing."""
    for e in range(len(state.inflow)):
        if state.inflow[e] != 0 or state.queue_delay[e] != 0:
            return False
    return True


@kernel
def run_chain(
    problem: StepProblem,
    previous: FlowState,
    current: FlowState,
    scratch: Scratch,
    chain: FallbackChain,
) -> tuple[int, int]:
    """Try each method until `current` is a certified equilibrium.

    Returns the method that succeeded, or FAILED, and the number of pivots.
    """
    # Splitting by proportions is the cheapest guess. It is tried until it first fails.
    if not chain.proportions_failed[0]:
        predict(problem, previous, current.inflow, scratch)
        if _evaluate_guess(problem, current, scratch) <= TARGET:
            return PREDICT, 0
    chain.proportions_failed[0] = True

    extrapolate(problem, previous, current.inflow, chain.forest)
    if _evaluate_guess(problem, current, scratch) <= TARGET:
        return PREDICT, 0

    total_pivots = 0
    for method in (PIVOT, RESTART):
        error, pivots = _pivot(problem, current, scratch, chain)
        total_pivots += pivots
        if error <= TOLERANCE:
            return method, total_pivots
        current.inflow[:] = 0.0
        evaluate_gap(problem, current, scratch)
    return FAILED, total_pivots


@subkernel
def _evaluate_guess(problem: StepProblem, state: FlowState, scratch: Scratch) -> float:
    """Evaluate inflows that come without travel times of their own."""
    if len(problem.periods):
        state.travel_time[:] = 0.0  # or `fill_periods` would go by those of earlier inflows
    return evaluate_gap(problem, state, scratch)


@subkernel
def _pivot(
    problem: StepProblem, state: FlowState, scratch: Scratch, chain: FallbackChain
) -> tuple[float, int]:
    """Pivot up to `PASSES` times, and keep the best result. Return its error, and all pivots."""
    error = np.inf
    best_error = np.inf
    pivots = 0
    for _ in range(PASSES):
        pivots += balance(problem, state, chain.work)
        error = evaluate_gap(problem, state, scratch)
        if error <= TARGET:
            return error, pivots
        if error < best_error:
            best_error = error
            assign(chain.best_inflow, state.inflow)
    if best_error < error:
        assign(state.inflow, chain.best_inflow)
        error = evaluate_gap(problem, state, scratch)
    return error, pivots
