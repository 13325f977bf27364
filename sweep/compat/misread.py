"""Finding the stored runs whose input files an earlier release read wrongly.

A run's id follows from the bytes of its files, so it stays the same when a reader is corrected.
Runs that read the same files in the same way stand or fall together. A few of them are compared
with today's reading, and the verdict holds for all.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import due_core
from due_core import InputError
from sweep.compat.models import model_of
from sweep.compat.rereadings import Rereadings, is_of_earlier_reading, read_rereadings
from sweep.config.columns import Array, find, members
from sweep.config.keys import CHANGES, DESIGN, SAMPLE, TIMING, names_a_file
from sweep.config.problem import Problem, build_problem, solve_problem
from sweep.config.spec import RunSpec
from sweep.errors import DamagedError
from sweep.planning.plan import Plan
from sweep.storage import store
from sweep.storage.catalog import Catalog, read_catalog
from sweep.storage.indicators import figures
from sweep.storage.outcome import Status
from sweep.storage.pack import Pack
from sweep.storage.store_index import StoreIndex

# These keys only scale, time or solve what has been read.
_AFTER_READING = {
    *("demand.level", "demand.vehicles", "demand.start", "demand.duration"),
    *("demand.background_level", "network.capacity_scale", "network.jam_density", *TIMING),
    *("ds", "horizon", "steps_by", "repeat", "solver", SAMPLE, DESIGN),
}

# Runs without tensors can only be checked by solving them again. One might be at a level or time
# where the misreading does not show, so several are taken, as long as that is quick.
_MOST_SOLVED_AGAIN = 5
_MOST_SECONDS = 30.0

# Relative. Two readings of one file differ by no more than the rounding of unit conversions.
_ROUNDING = 1e-9


class Verdicts(NamedTuple):
    """What the comparison found, and how many runs would have taken too long to compare."""

    rereadings: Rereadings
    unchecked: int


def check_earlier_readings(plan: Plan, store_index: StoreIndex) -> Verdicts:
    """Compare the plan's stored runs of earlier releases with today's reading of their files.

    The verdict covers the folder's other runs from the same files too, such as the closures of a
    scan whose baseline was misread.
    """
    nothing = plan.runs.ids[:0]
    rows = _rows_to_check(plan, store_index)
    if not len(rows):
        return Verdicts(Rereadings(nothing, nothing), 0)
    catalog = read_catalog(plan.folder)
    is_earlier = _are_earlier(catalog.store_index, catalog.source) & catalog.has(Status.CONVERGED)
    catalog = catalog.take(np.flatnonzero(is_earlier))
    rows = rows[np.isin(plan.runs.ids[rows], catalog.names.ids)]

    stored = catalog.names
    first, group = stored.alike(_bears_on_reading)
    planned_by_group = members(group[find(stored.ids, plan.runs.ids[rows])], len(first))
    misread = [nothing]
    sound = [nothing]
    unchecked = 0
    for planned, positions in zip(planned_by_group, members(group, len(first)), strict=True):
        if not len(planned):
            continue
        is_sound = _is_read_alike(plan, rows[planned], catalog)
        if is_sound is None:
            unchecked += len(planned)
        elif is_sound:
            sound.append(stored.ids[positions])
        else:
            misread.append(stored.ids[positions])
    rereadings = Rereadings(np.unique(np.concatenate(misread)), np.unique(np.concatenate(sound)))
    return Verdicts(rereadings, unchecked)


def _rows_to_check(plan: Plan, store_index: StoreIndex) -> Array:
    """The plan's runs that read a file, were stored by an earlier release, and have no verdict."""
    runs = plan.runs
    reads_a_file = np.zeros(len(runs), bool)
    for key, digests in runs.inputs.items():
        if names_a_file(key) or key == CHANGES:
            reads_a_file |= digests.codes >= 0
    if plan.settings.force or not reads_a_file.any():
        return np.arange(0)
    is_doubtful = reads_a_file & _are_earlier(store_index, store_index.locate(runs.ids)[0])
    rows = plan.distinct[is_doubtful[plan.distinct]]
    return rows[~np.isin(runs.ids[rows], read_rereadings(plan.folder).sound)]


def _are_earlier(store_index: StoreIndex, source: Array) -> Array:
    """For each position in the index, whether a whole store of an earlier reading is there."""
    flags = [
        stored.cause is None and is_of_earlier_reading(stored.attributes)
        for stored in store_index.stores
    ]
    return np.array([*flags, False])[source]


def _bears_on_reading(key: str) -> bool:
    return key not in _AFTER_READING and not key.startswith(("solver.", "scan."))


def _is_read_alike(plan: Plan, rows: Array, catalog: Catalog) -> bool | None:
    """Whether runs from the same files are what today's reading gives; None if that is unknown."""
    ids = plan.runs.ids[rows]
    source, position = catalog.store_index.locate(ids, tensors=True)
    try:
        if (source >= 0).any():
            witness = int(np.argmax(source >= 0))
            stored = catalog.store_index.stores[source[witness]]
            if stored.is_pack:
                run = Pack(stored.path, lazy=False).run(position[witness])
            else:
                run = store.open_store(stored.path, lazy=False)
            return _has_same_problem(run, plan.spec(rows[witness]))
        return _gives_same_figures(plan, rows, catalog.take(find(catalog.names.ids, ids)))
    except DamagedError:
        return None
    except (InputError, due_core.ConvergenceError):  # the launch will say why it is refused now
        return False


def _has_same_problem(run: xr.Dataset, spec: RunSpec) -> bool:
    """Whether a stored run has the links, incidents and departures that its files give now."""
    problem = build_problem(spec)
    network = problem.network
    ids = network.node_ids.astype(str)
    origins = problem.demand.origins(network)
    model = model_of(run.attrs)
    if model is not problem.model:
        return False
    stored_origins = model.roots(store.model_arrays(run, model.axes), run.attrs)
    names = [
        (ids, run["node"]),
        (ids[network.tail], run["from_node"]),
        (ids[network.head], run["to_node"]),
        (ids[origins], stored_origins),
    ]
    if any(now.tolist() != list(map(str, np.asarray(then).tolist())) for now, then in names):
        return False
    numbers: list[tuple[Any, Any]] = [
        (getattr(network, name), run[name]) for name in ("capacity", "free_flow_time", "through")
    ]
    if "lanes" in run and network.lanes is not None:
        numbers.append((network.lanes, run["lanes"]))
    stored_incidents = store.incidents_of(run)
    if (network.incidents is None) != (stored_incidents is None):
        return False
    if network.incidents and stored_incidents:
        numbers += zip(network.incidents, stored_incidents, strict=True)
    if not all(_are_close(now, then) for now, then in numbers):
        return False
    return _has_same_departures(run, spec, problem, origins)


def _has_same_departures(run: xr.Dataset, spec: RunSpec, problem: Problem, origins: Array) -> bool:
    """Compare the demand. The stored q lacks the vehicles that a closure has stranded."""
    demands = {"": problem.demand}
    if problem.demand.background:
        demands["background_"] = problem.demand.background
    wanted = np.zeros(run["q"].shape)
    for prefix, demand in demands.items():
        stored_total = sum(run.attrs[prefix + name] for name in ("vehicles", "stranded_vehicles"))
        if not _are_close(demand.vehicles.sum(), stored_total, tolerance=1e-6):
            return False
        wanted += demand.rates(problem.network, spec.ds, spec.horizon, origins)
    return bool((run["q"].to_numpy() <= wanted + _ROUNDING * wanted.max()).all())


def _gives_same_figures(plan: Plan, rows: Array, stored: Catalog) -> bool | None:
    """Solve a few runs again, from the most delayed to the least, and compare their indicators."""
    by_delay = np.argsort(-stored.figures["total_delay"], kind="stable")
    picks = np.unique(np.linspace(0, len(rows) - 1, _MOST_SOLVED_AGAIN).astype(int))
    witnesses = by_delay[picks]
    witnesses = witnesses[stored.figures["cpu_time"][witnesses].cumsum() <= _MOST_SECONDS]
    if not len(witnesses):
        return None
    for witness in witnesses:
        spec = plan.spec(rows[witness])
        solution = solve_problem(spec, build_problem(spec), None, lambda sweep, gap: None)
        now = figures(solution)
        for name in ("nodes", "links", "vehicles", "total_travel_time", "max_travel_time"):
            # Another processor may round otherwise, and stop an iteration elsewhere.
            if not _are_close(now[name], stored.figures[name][witness], 100 * solution.tolerance):
                return False
    return True


def _are_close(now: object, then: object, tolerance: float = _ROUNDING) -> bool:
    first = np.asarray(now, np.float64)
    second = np.asarray(then, np.float64)
    if first.shape != second.shape:
        return False
    return np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True)
