"""Finding bad input before any run starts, and sizing the runs."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import due_core
from due_core.assignment.base import Model, Task
from sweep.config.columns import Array, Column, RunList, groups, members
from sweep.config.identity import UNSET, is_set
from sweep.config.keys import BACKGROUND, CHANGES, CHANGES_PATH, DESIGN, SAMPLE, TIMING, number
from sweep.config.problem import build_problem, solver_options
from sweep.config.spec import RunSpec, Source
from sweep.planning.plan import Plan

_PROCESS_BYTES = 300e6  # Python with its libraries

# By solver: working memory per link, and the power of the links with which its time grows.
# Rough on purpose. They only order the runs and keep large ones apart.
_SOLVER_COSTS = {"fast": (600, 1), "fw": (8000, 2), "merit": (2000, 3)}
_BFGS_MATRICES = 7  # dense ones, alive at once in SciPy's update


# These scale or shift what is built, so their extremes stand for all their values.
_SCALING = {"demand.level", "demand.vehicles", "demand.start", "demand.duration", "repeat"}
_SCALING |= {"network.capacity_scale", "network.jam_density", *TIMING, SAMPLE, DESIGN}
_SCALING |= {"solver.gap", "demand.background_level"}
_MANY = 32  # a key with more fractional values than this is treated the same way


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


def preflight(plan: Plan, rows: Array) -> tuple[list[Sized], list[str]]:
    """Read and check some runs' inputs. Return them, largest first, and the readers' notes."""
    if not len(rows):  # a finished sweep can spare numba
        return [], []

    runs, notes, kinds = plan.runs, dict[str, None](), defaultdict(list)
    scaling = [
        key for key, column in runs.keys.items() if key in _SCALING or _is_continuous(column)
    ]
    fixed = [
        c.codes[rows] for key, c in (*runs.keys.items(), *runs.inputs.items()) if key not in scaling
    ]
    first, group = groups(fixed, len(rows))
    amounts, has_several = _amounts(runs, scaling), False
    # Runs on the same network go together, so that it is read once.
    roads = runs.alike(lambda key: key.startswith("network") and key not in (*scaling, CHANGES))[1]
    parts = members(group, len(first))
    for part in (rows[parts[k]] for k in np.argsort(roads[rows[first]], kind="stable")):
        ends = {pick(values[part]) for values in amounts for pick in (np.argmin, np.argmax)}
        for row in part[np.unique([0, *ends])]:
            spec = plan.spec(row)
            method = _solver(spec.solver)
            problem = build_problem(spec)
            model = problem.model
            task = Task(
                problem.network, problem.demand, spec.ds, spec.horizon, method, spec.solver.name
            )
            model.check(task)
            if spec.closure and spec.closure.is_timed and not method.supports_incidents:
                raise due_core.InputError(
                    f"solver {spec.solver.name} does not support a timed scan"
                )
            has_several |= not model.is_exact
            # A closure that cuts off a destination is a finding of its run, not bad input.
            problem.demand.check(problem.unchanged, spec.horizon)
            notes |= dict.fromkeys((*problem.notes, *_untraceable(spec)))
        size = _size(spec, model, task)
        kinds[spec.solver.name, size].append(part)
    _solver.cache_clear()
    if len(rows) == len(plan.distinct):
        notes |= dict.fromkeys(_idle_keys(plan, has_several))
    sized = [Sized(np.concatenate(parts), *size) for (_, size), parts in kinds.items()]
    return sorted(sized, key=lambda item: -item.effort), list(notes)


@functools.cache
def _solver(source: Source) -> "due_core.Solver":
    from due_core.solvers.choice import make_solver

    options = solver_options(source)
    return make_solver(options.pop("solver"), options)


def _idle_keys(plan: Plan, has_several: bool) -> Iterator[str]:
    """Warn of keys that are set, and that nothing in the sweep gives a meaning."""
    runs = plan.runs
    for key in (key for key in runs.keys if key in UNSET or key.startswith(f"{BACKGROUND}_")):
        if key.startswith("solver") and is_set(runs, key) and not has_several:
            yield f"warning: {key} has no effect, as one origin is solved exactly"
        if BACKGROUND in key and is_set(runs, key) and not any(runs.key(BACKGROUND).values):
            yield f"warning: {key} has no effect without {BACKGROUND}"
    if not (given := [k for k in (*TIMING, "demand.clock_zero") if any(runs.key(k).values)]):
        return
    rows = runs.alike(lambda key: key in (CHANGES, CHANGES_PATH))[0]
    chosen = [plan.spec(row).network.changes for row in rows]
    for key in given:
        if key in TIMING and not any(c.is_timed for each in chosen for c in each.chosen()):
            yield f"warning: {key} has no effect, as no chosen change has a start or an end"
        is_read = "csv" in runs.keys["demand.name"].values or any(c.by_clock() for c in chosen)
        if key not in TIMING and not is_read:
            yield f"warning: {key} has no effect, as no table has clock times"


def _is_continuous(column: Column) -> bool:
    return len(column.values) > _MANY and all(type(value) is float for value in column.values)


def _amounts(runs: RunList, keys: list[str]) -> list[Array]:
    """The numbers whose extremes are checked: each varying key, and the end of the departures."""
    found = {
        key: np.array([*(number(key, v) or 0.0 for v in runs.keys[key].values), 0.0])[
            runs.keys[key].codes
        ]
        for key in keys
        if len(runs.keys[key].values) > 1 and key not in (SAMPLE, "repeat")
    }
    if {"demand.start", "demand.duration"} <= found.keys():
        found["end"] = found["demand.start"] + found["demand.duration"]
    return list(found.values())


def _untraceable(spec: RunSpec) -> list[str]:
    steps = due_core.count_steps(spec.ds, spec.horizon)
    beyond = [k for k in spec.solver.options.get("trace_steps") or () if not 0 < k <= steps]
    return [
        f"warning: solver.trace_steps has {k}, and a run only {steps} steps" for k in beyond[:1]
    ]


def _size(spec: RunSpec, model: Model, task: Task) -> tuple[Any, ...]:
    """The fields of `Sized` after its rows: the model's needs, and the solver's."""
    nodes = task.network.n_nodes
    links = task.network.n_links
    origins = len(task.demand.origins(task.network))
    size = model.size(task)
    per_link, power = _SOLVER_COSTS.get(spec.solver.name, _SOLVER_COSTS["fw"])
    memory = _PROCESS_BYTES + 1.2 * size.tensor_bytes + size.working_bytes + per_link * links
    if spec.solver.name == "merit" and spec.solver.options["method"].lower() == "bfgs":
        memory += _BFGS_MATRICES * 8 * (2 * links + nodes) ** 2
    effort = size.passes * float(links) ** power
    return nodes, links, origins, model, memory, size.tensor_bytes, effort
