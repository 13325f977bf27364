"""Warnings about keys that are set, and that have no effect on any run of a sweep."""

from collections.abc import Iterator

from due_core.notes import Caution
from due_core.readers.times import Notation
from sweep.config.identity import is_set
from sweep.config.keys import CHANGES, CHANGES_PATH, HAZARD, TIMING
from sweep.config.problem.hazard import hazard_layer
from sweep.config.schema import KEYS
from sweep.planning.plan import Plan

_CLOCK_ZERO = "demand.clock_zero"


def idle_key_cautions(plan: Plan, has_inexact_runs: bool) -> list[Caution]:
    """One warning for each such key."""
    return [*_by_declaration(plan, has_inexact_runs), *_by_the_tables(plan), *_by_the_steps(plan)]


def _by_declaration(plan: Plan, has_inexact_runs: bool) -> Iterator[Caution]:
    """Keys whose declarations say what they need."""
    for name in plan.runs.keys:
        key = KEYS.get(name)
        if key is None or name in TIMING:
            continue
        if key.needs_several_origins and not has_inexact_runs and is_set(plan.runs, name):
            solved = "one destination" if _is_all_by_arrival(plan) else "one origin"
            yield Caution(f"{name} has no effect, as {solved} is solved exactly")
        if key.needs and is_set(plan.runs, name) and not is_set(plan.runs, key.needs):
            yield Caution(f"{name} has no effect without {key.needs}")


def _by_the_steps(plan: Plan) -> Iterator[Caution]:
    """The horizon, if no run has departure steps."""
    if _is_all_by_arrival(plan) and is_set(plan.runs, "horizon"):
        yield Caution("horizon has no effect, as arrival steps go on until everyone has arrived")


def _is_all_by_arrival(plan: Plan) -> bool:
    return list(plan.runs.key("steps_by").values) == ["arrival"]


def _by_the_tables(plan: Plan) -> Iterator[Caution]:
    """Keys on times, which have an effect only if a table has times."""
    runs = plan.runs
    given = [name for name in (*TIMING, _CLOCK_ZERO) if any(runs.key(name).values)]
    if not given:
        return
    first_rows, _ = runs.alike(lambda name: name in (CHANGES, CHANGES_PATH))
    change_sets = [plan.spec(row).network.changes for row in first_rows]
    has_timed_changes = any(change.is_timed for each in change_sets for change in each.chosen())
    has_demand_table = "csv" in runs.keys["demand.name"].values or is_set(runs, "demand.area")
    has_clock_times = has_demand_table or any(each.by_clock() for each in change_sets)
    if _CLOCK_ZERO in given and not has_clock_times:
        has_clock_times = _has_hazard_by_clock(plan)
    for name in given:
        if name in TIMING and not has_timed_changes:
            yield Caution(f"{name} has no effect, as no chosen change has a start or an end")
        if name == _CLOCK_ZERO and not has_clock_times:
            yield Caution(f"{name} has no effect, as no table has clock times")


def _has_hazard_by_clock(plan: Plan) -> bool:
    first_rows, _ = plan.runs.alike(lambda name: name in (HAZARD, "network.hazard_layer"))
    layers = (hazard_layer(plan.spec(row)) for row in first_rows)
    return any(layer and layer.schedule.notation is not Notation.MINUTES for layer in layers)
