"""The loop over arrival steps, which goes on until everyone who can arrive has."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.certificate import certify_step
from due_core.equilibrium.by_arrival.passage import Experience, new_experience
from due_core.equilibrium.by_arrival.problem import ArrivalProblem
from due_core.equilibrium.by_arrival.state import ArrivalState, new_state
from due_core.equilibrium.by_arrival.stepper import (
    Columns,
    Rows,
    end_step,
    new_rows,
    record_step,
    resize_rows,
    scratch_for,
    steps_with_traffic,
)
from due_core.equilibrium.certificate import Certificate
from due_core.equilibrium.solution import STEP_FIELDS
from due_core.equilibrium.workspace import Records, Scratch
from due_core.errors import ConvergenceError
from due_core.jit import (
    CPU_CLOCK,
    WALL_CLOCK,
    kernel,
    kernel_part,
    seconds,
)
from due_core.model.limits import check_arrival_steps, most_arrival_steps
from due_core.model.network import Network
from due_core.solvers.by_arrival.forest import plant_tree
from due_core.solvers.by_arrival.settle import settle
from due_core.solvers.by_arrival.workspace import Workspace, new_workspace

TOLERANCE = 1e-9

# A step is solved again from its own result, which clears rounding, unless it is this good. That
# leaves a margin, so that the stored arrays pass too after their own rounding.
_GOOD_ENOUGH = 1e-11

# If the others have failed, the last attempt starts afresh, from the tree of free-flow routes.
_ATTEMPTS = 4

# The compiled loop returns this often, in seconds, so that progress shows and Ctrl-C works.
_SLICE = 0.05

# When the tensors are full, they grow by this factor.
_GROWTH = 1.5

_EFFORT = np.dtype([("moves", np.int64), ("cpu_time", np.float64)])
_PROGRESS = np.dtype(
    [
        ("n_steps", np.int64),  # solved so far, step 0 included
        ("next_arrival", np.float64),  # the earliest at which anyone else can arrive
        ("has_failed", np.bool_),
    ],
    align=True,
)


class ArrivalSteps(NamedTuple):
    """All steps of a run."""

    rows: Rows
    steps: Records  # as `Solution.steps`
    experience: Experience


def solve_arrival_steps(
    network: Network,
    problem: ArrivalProblem,
    columns: Columns,
    expected_steps: int,
    on_step: Callable[[int], None] | None = None,
) -> ArrivalSteps:
    """Solve and certify each step in turn. Afterwards the problem's gates hold who is left.

    Raises
    ------
    ConvergenceError
        If a step misses the certificate.
    InputError
        If the run needs more steps than the limits allow.
    """
    state = new_state(problem)
    work = new_workspace(problem)
    scratch = scratch_for(problem)
    experience = new_experience(problem)
    plant_tree(problem, state, work.forest)

    most_steps = most_arrival_steps(network.n_links)
    rows = new_rows(network, min(expected_steps, most_steps) + 1)
    effort = np.zeros(len(rows.w), _EFFORT)
    progress = np.zeros(1, _PROGRESS)[0]
    timespec = np.zeros(2, np.int64)
    while progress["next_arrival"] < np.inf:
        n_before = int(progress["n_steps"])
        if n_before == len(effort):
            needed = max(n_before, progress["next_arrival"] / problem.ds)
            check_arrival_steps(needed, problem.ds, network.n_links)
            resize_rows(rows, min(int(_GROWTH * needed), most_steps) + 1)
            effort = np.concatenate((effort, np.zeros(len(rows.w) - n_before, _EFFORT)))
        _advance(
            problem, state, work, scratch, experience, columns, rows, effort, progress, timespec
        )
        if progress["has_failed"]:
            raise _failure(state, int(progress["n_steps"]), work)
        if on_step:
            for index in range(n_before, progress["n_steps"]):
                on_step(index)

    n_steps = steps_with_traffic(rows, int(progress["n_steps"]))
    resize_rows(rows, n_steps)
    return ArrivalSteps(rows, _step_records(rows, effort[:n_steps]), experience)


def _failure(state: ArrivalState, index: int, work: Workspace) -> ConvergenceError:
    certificate = Certificate(*state.errors)
    return ConvergenceError(
        f"solver fast missed the certificate at arrival step {index} after "
        f"{work.tally[0]['n_moves']:,} iterations: gap {certificate.gap:.1e}, conservation error "
        f"{certificate.conservation_error:.1e}, tolerance {TOLERANCE:.0e}"
    )


def _step_records(rows: Rows, effort: Records) -> Records:
    """Assemble `Solution.steps`."""
    steps = np.zeros(len(effort), STEP_FIELDS)
    steps["method"] = "clearing"
    steps["method"][effort["moves"] > 0] = "active set"
    steps["iterations"] = effort["moves"]
    steps["cpu_time"] = effort["cpu_time"]
    for column, field in enumerate(Certificate._fields):
        steps[field] = rows.errors[:, column]
    return steps


@kernel
def _advance(
    problem: ArrivalProblem,
    state: ArrivalState,
    work: Workspace,
    scratch: Scratch,
    experience: Experience,
    columns: Columns,
    rows: Rows,
    effort: Records,
    progress: Records,
    timespec: Records,
) -> None:
    """Solve steps until time is up, the rows are full, a step fails, or nobody is left."""
    deadline = seconds(WALL_CLOCK, timespec) + _SLICE
    while progress.n_steps < len(effort):
        index = progress.n_steps
        arrival = index * problem.ds
        started = seconds(CPU_CLOCK, timespec)
        is_empty = arrival <= progress.next_arrival
        if not solve_step(problem, state, work, scratch, arrival, is_empty) <= TOLERANCE:
            progress.has_failed = True
            return
        record_step(problem, state, scratch, experience, arrival, columns, rows, index)
        next_arrival = end_step(problem, state, scratch, arrival)
        if index > 0 or next_arrival < np.inf:
            progress.next_arrival = next_arrival
        else:  # nobody can arrive at all, which step 1 will show
            progress.next_arrival = problem.ds
        progress.n_steps += 1
        effort[index].moves = work.tally[0].n_moves
        effort[index].cpu_time = seconds(CPU_CLOCK, timespec) - started
        if progress.next_arrival == np.inf or seconds(WALL_CLOCK, timespec) > deadline:
            return


@kernel_part
def solve_step(
    problem: ArrivalProblem,
    state: ArrivalState,
    work: Workspace,
    scratch: Scratch,
    arrival: float,
    is_empty: bool,
) -> float:
    """Give a state without flow the step's flows, and return the error of its certificate."""
    work.tally[0].n_moves = 0
    error = np.inf
    for attempt in range(_ATTEMPTS):
        has_settled = is_empty or settle(problem, state, work, scratch, arrival)
        error = certify_step(problem, state, scratch, arrival)
        needs_last_attempt = attempt + 2 == _ATTEMPTS and error > TOLERANCE
        if needs_last_attempt or not has_settled:
            plant_tree(problem, state, work.forest)
        if error <= _GOOD_ENOUGH:
            break
    return error
