"""Finding bad input before any run starts, and sizing the runs."""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

import due_core
from due_core.assignment.base import Model, Task
from due_core.notes import Caution
from sweep.config.columns import Array, Column, RunList, groups, members
from sweep.config.keys import CHANGES, SAMPLE, number, only_scales
from sweep.config.problem import ARRIVAL_HINT, Problem, build_problem, solver_options
from sweep.config.spec import RunSpec, Source
from sweep.planning.idle_keys import idle_key_cautions
from sweep.planning.plan import Plan

_PROCESS_BYTES = 300e6  # Python with its libraries
_TENSOR_MARGIN = 1.2  # memory per byte of the tensors
_BFGS_MATRICES = 7  # dense ones, alive at once in SciPy's update
_FLOAT_BYTES = 8

# A key with more fractional values than this is checked only at its extremes, like one that scales.
_MOST_CHECKED_VALUES = 32


class _SolverCost(NamedTuple):
    """A solver's working memory per link, and the power of the links with which its time grows."""

    bytes_per_link: int
    power: int


# These are rough on purpose. They only order the runs and keep large ones apart.
_SOLVER_COSTS = {
    "fast": _SolverCost(bytes_per_link=600, power=1),
    "fw": _SolverCost(bytes_per_link=8000, power=2),
    "merit": _SolverCost(bytes_per_link=2000, power=3),
}


class Sized(NamedTuple):
    """Checked runs that are alike in size, with each one's needs. `disk` is its tensors' size."""

    rows: Array
    nodes: int
    links: int
    origins: int
    model: Model
    memory: float
    disk: float
    effort: float


class _Size(NamedTuple):
    """The fields of `Sized` after its rows."""

    nodes: int
    links: int
    origins: int
    model: Model
    memory: float
    disk: float
    effort: float


def preflight(plan: Plan, rows: Array) -> tuple[list[Sized], list[str]]:
    """Read and check some runs' inputs. Return them, largest first, and the readers' notes.

    Of runs that differ only in keys that scale, just those with the extreme values are built.
    """
    if not len(rows):  # a finished sweep can spare numba
        return [], []
    scaling = [
        key for key, column in plan.runs.keys.items() if only_scales(key) or _is_continuous(column)
    ]
    amounts = _amounts(plan.runs, scaling)

    notes: dict[str, None] = {}  # a set that keeps its order
    rows_by_size: dict[tuple[str, _Size], list[Array]] = defaultdict(list)
    has_inexact_runs = False
    hints: list[str] = []
    for alike in _alike_but_for(scaling, plan.runs, rows):
        sizes = []
        for row in _extreme_rows(alike, amounts):
            spec = plan.spec(row)
            problem, task = _checked(spec)
            if not problem.model.is_exact:
                has_inexact_runs = True
            if not hints and problem.is_iterated_needlessly:
                hints.append(ARRIVAL_HINT)
            notes |= dict.fromkeys([*problem.notes, *_untraceable(spec)])
            sizes.append(_size(spec, problem.model, task))
        # The number of arrival steps grows with the demand, so the largest run stands for all.
        rows_by_size[spec.solver.name, max(sizes, key=lambda size: size.memory)].append(alike)
    _solver.cache_clear()

    # Whether a key has an effect is known only if all runs have been looked at.
    if len(rows) == len(plan.distinct):
        notes |= dict.fromkeys(idle_key_cautions(plan, has_inexact_runs))
    sized = [Sized(np.concatenate(parts), *size) for (_, size), parts in rows_by_size.items()]
    return sorted(sized, key=lambda item: -item.effort), [*hints, *notes]


def _is_continuous(column: Column) -> bool:
    if len(column.values) <= _MOST_CHECKED_VALUES:
        return False
    return all(type(value) is float for value in column.values)


def _alike_but_for(scaling: list[str], runs: RunList, rows: Array) -> list[Array]:
    """Split rows into groups that differ only in the scaling keys.

    Groups on the same network follow each other, so that it is read once.
    """
    columns = [*runs.keys.items(), *runs.inputs.items()]
    codes = [column.codes[rows] for key, column in columns if key not in scaling]
    firsts, group = groups(codes, len(rows))
    positions = members(group, len(firsts))
    _, network = runs.alike(
        lambda key: key.startswith("network") and key not in (*scaling, CHANGES)
    )
    order = np.argsort(network[rows[firsts]], kind="stable")
    return [rows[positions[index]] for index in order]


def _amounts(runs: RunList, keys: list[str]) -> list[Array]:
    """The numbers whose extremes are checked: each varying key, and the end of the departures."""
    amounts = {}
    for key in keys:
        column = runs.keys[key]
        if len(column.values) > 1 and key not in (SAMPLE, "repeat"):
            numbers = [number(key, value) or 0.0 for value in column.values]
            numbers.append(0.0)  # for the code -1 of a run without the key
            amounts[key] = np.array(numbers)[column.codes]
    if "demand.start" in amounts and "demand.duration" in amounts:
        amounts["end"] = amounts["demand.start"] + amounts["demand.duration"]
    return list(amounts.values())


def _extreme_rows(rows: Array, amounts: list[Array]) -> Array:
    """The first of some rows, and those in which an amount is smallest or largest."""
    positions = {0}
    for values in amounts:
        positions.add(int(np.argmin(values[rows])))
        positions.add(int(np.argmax(values[rows])))
    return rows[sorted(positions)]


def _checked(spec: RunSpec) -> tuple[Problem, Task]:
    """Build a run's problem, and refuse it if its model or its solver cannot take it."""
    solver = _solver(spec.solver)
    problem = build_problem(spec)
    task = task_of(spec, problem)
    problem.model.check(task)
    if spec.closure and spec.closure.is_timed and not solver.supports_incidents:
        raise due_core.InputError(f"solver {spec.solver.name} does not support a timed scan")
    # A closure that cuts off a destination is a finding of its run, not bad input.
    problem.demand.check(problem.unchanged, spec.latest_departure)
    return problem, task


def task_of(spec: RunSpec, problem: Problem) -> Task:
    """A run as its model is given it."""
    solver = _solver(spec.solver)
    return Task(problem.network, problem.demand, spec.ds, spec.horizon, solver, spec.solver.name)


@functools.cache
def _solver(source: Source) -> "due_core.Solver":
    from due_core.solvers.choice import make_solver

    options = solver_options(source)
    return make_solver(options.pop("solver"), options)


def _untraceable(spec: RunSpec) -> list[str]:
    """Warn of the first step that is to be traced, and that the run does not have."""
    if spec.steps_by == "arrival":
        return []
    steps = due_core.count_steps(spec.ds, spec.horizon)
    for step in spec.solver.options.get("trace_steps") or ():
        if not 0 < step <= steps:
            return [Caution(f"solver.trace_steps has {step}, and a run only {steps} steps")]
    return []


def _size(spec: RunSpec, model: Model, task: Task) -> _Size:
    """What a run needs for its model, and for its solver."""
    nodes = task.network.n_nodes
    links = task.network.n_links
    needs = model.size(task)
    cost = _SOLVER_COSTS.get(spec.solver.name, _SOLVER_COSTS["fw"])
    memory = _PROCESS_BYTES + _TENSOR_MARGIN * needs.tensor_bytes + needs.working_bytes
    memory += cost.bytes_per_link * links
    if spec.solver.name == "merit" and spec.solver.options["method"].lower() == "bfgs":
        unknowns = 2 * links + nodes
        memory += _BFGS_MATRICES * _FLOAT_BYTES * unknowns**2
    return _Size(
        nodes=nodes,
        links=links,
        origins=len(task.demand.origins(task.network)),
        model=model,
        memory=memory,
        disk=needs.tensor_bytes,
        effort=needs.passes * float(links) ** cost.power,
    )
