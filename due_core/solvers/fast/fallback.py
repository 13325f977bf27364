"""The methods that `fast` climbs until a step is certified, and its compiled loop over time."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import judge
from due_core.equilibrium.stepper import TimeStepper, begin_step, end_step
from due_core.equilibrium.stranding import ATTEMPTS, strand
from due_core.equilibrium.workspace import FlowState, Scratch, StepProblem, assign
from due_core.jit import CPU_CLOCK, WALL_CLOCK, kernel, seconds, subkernel
from due_core.model.arrays import Flags, Floats, Ints
from due_core.solvers.fast.balance import balance
from due_core.solvers.fast.newton import Forest, extrapolate, new_forest
from due_core.solvers.fast.predict import predict
from due_core.solvers.fast.workspace import Workspace, allocate

RUNGS = np.array(["initial", "clearing", "predict", "pivot", "restart"], dtype=object)
CLEARING, PREDICT, PIVOT, RESTART, FAILED = 1, 2, 3, 4, -1

TOLERANCE = 1e-9

# Far inside the certificate, because each step's error is handed on to all later steps.
TARGET = 1e-12

# Pivoting again from its own result removes the rounding of the first pass.
PASSES = 3

# The loop returns to Python this often, for progress and for Ctrl-C.
_SECONDS = 0.05

# A step this brief had the core to itself, and reading the CPU clock would take as long again.
_BRIEF = 2e-5


class Ladder(NamedTuple):
    """What the rungs keep between steps. Splitting by proportions is tried until it first fails."""

    work: Workspace
    forest: Forest
    spare: Floats
    is_uneven: Flags


class Log(NamedTuple):
    """By step, how it was settled."""

    rung: Ints
    iterations: Ints
    cpu_time: Floats
    clock: Ints


def new_ladder(terms: StepProblem) -> Ladder:
    """Make the ladder for a run's steps."""
    graph = terms.graph
    work = allocate(graph, terms.pieces)
    return Ladder(work, new_forest(graph), np.empty(graph.n_links), np.zeros(1, bool))


def new_log(steps: int) -> Log:
    """Make the log for a number of steps, step 0 included."""
    rung, iterations = np.zeros((2, steps), np.int64)
    return Log(rung, iterations, np.zeros(steps), np.zeros(2, np.int64))


@kernel
def advance(march: TimeStepper, ladder: Ladder, log: Log, done: int) -> tuple[int, bool]:
    """Settle the steps after `done`. Return the last one settled, and whether the next failed."""
    terms, last, now, room = march.terms, march.last, march.now, march.room
    cpu = seconds(CPU_CLOCK, log.clock)
    started = before = seconds(WALL_CLOCK, log.clock)
    while done + 1 < len(log.rung) and before - started < _SECONDS:
        rung, pivots = CLEARING, 0
        if begin_step(march, done + 1):
            rung, pivots = settle(march, ladder, done + 1)
        elif len(terms.pieces) or not _is_at_rest(last):
            now.inflow[:] = 0.0
            judge(terms, now, room)
        if rung == FAILED:
            return done, True
        done += 1
        end_step(march, done)
        after = seconds(WALL_CLOCK, log.clock)
        spent = after - before if after - before < _BRIEF else seconds(CPU_CLOCK, log.clock) - cpu
        log.rung[done], log.iterations[done], log.cpu_time[done] = rung, pivots, max(spent, 0.0)
        before, cpu = after, cpu + spent
    return done, False


@subkernel
def settle(march: TimeStepper, ladder: Ladder, index: int) -> tuple[int, int]:
    """As `climb`, for the vehicles that can get there."""
    rung = pivots = 0
    for attempt in range(ATTEMPTS + 1):
        rung, count = climb(march.terms, march.last, march.now, march.room, ladder)
        pivots += count
        if rung == FAILED or not strand(march, index, attempt):
            break
    return rung, pivots


@subkernel
def _is_at_rest(last: FlowState) -> bool:
    """Whether there is neither flow nor queue, so that a step without demand changes nothing."""
    for e in range(len(last.inflow)):
        if last.inflow[e] != 0 or last.queue_delay[e] != 0:
            return False
    return True


@kernel
def climb(
    terms: StepProblem, last: FlowState, now: FlowState, room: Scratch, ladder: Ladder
) -> tuple[int, int]:
    """Leave a certified equilibrium in `now`. Return its rung, or FAILED, and the pivots."""
    if not ladder.is_uneven[0]:
        predict(terms, last, now.inflow, room)
        if _judge_guess(terms, now, room) <= TARGET:
            return PREDICT, 0
    extrapolate(terms, last, now.inflow, ladder.forest)
    ladder.is_uneven[0] = True
    if _judge_guess(terms, now, room) <= TARGET:
        return PREDICT, 0
    pivots = 0
    for rung in (PIVOT, RESTART):
        error, count = _pivot(terms, now, room, ladder)
        pivots += count
        if error <= TOLERANCE:
            return rung, pivots
        now.inflow[:] = 0.0
        judge(terms, now, room)
    return FAILED, pivots


@subkernel
def _judge_guess(terms: StepProblem, now: FlowState, room: Scratch) -> float:
    """Judge inflows that come with no labels of their own."""
    if len(terms.pieces):
        now.travel_time[:] = 0.0
    return judge(terms, now, room)


@subkernel
def _pivot(terms: StepProblem, now: FlowState, room: Scratch, ladder: Ladder) -> tuple[float, int]:
    """Improve a trial for up to `PASSES` passes, and keep the best. Return its error and pivots."""
    least, error, pivots = np.inf, np.inf, 0
    for _ in range(PASSES):
        pivots += balance(terms, now, ladder.work)
        error = judge(terms, now, room)
        if error <= TARGET:
            return error, pivots
        if error < least:
            least = error
            assign(ladder.spare, now.inflow)
    if least < error:
        assign(now.inflow, ladder.spare)
        error = judge(terms, now, room)
    return error, pivots
