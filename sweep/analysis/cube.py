"""A sweep's scalar results as one labelled array."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from due_core.model.ids import integers_if_lossless
from sweep.analysis.selection import Selection, select_runs
from sweep.config.columns import Array
from sweep.storage.folder import FIRST_FORMAT, PathLike
from sweep.storage.indicators import ZONE_VARIABLES, present
from sweep.storage.outcome import Status

# A cube of more cells than this, with runs in under a hundredth of them, gets a warning.
_LARGE = 1_000_000


def open_cube(out: PathLike, /, **selection: Any) -> xr.Dataset:
    """Open the scalar results of a sweep, with one dimension per swept key.

    No tensor is read, and the sweep may still be running. A run is repeated along a dimension
    only if that key cannot change it, as ``lp`` cannot change a run with ``solver="fast"``.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    **selection
        Keep only the runs with these values, as in ``level="L"`` or ``m=[1, 2]``.

    Returns
    -------
    xarray.Dataset
        ``status``, ``run_id``, and the indicators of each run. They are NaN unless the status is
        ``converged``. Combinations that were never asked for have the status ``missing``.

    Warns
    -----
    UserWarning
        If a store is damaged, or a run's input has been edited since it was solved.
    """
    return cube_of(select_runs(out, selection))


def cube_of(selection: Selection) -> xr.Dataset:
    """Arrange the scalar results of some runs along their swept keys."""
    catalog = selection.catalog
    dims = selection.dims
    cells = selection.cells()
    warn_of_damage(selection)
    if cells.size > max(_LARGE, 100 * len(catalog)):
        warnings.warn(
            f"{len(catalog):,} runs make a cube of {cells.size:,} cells; sweep.open_table gives "
            "one row per run, and plan.table puts samples on one dimension",
            stacklevel=3,
        )
    is_converged = catalog.has(Status.CONVERGED)

    def by_cell(values: Array, blank: Any) -> Array:
        # An empty cell has the row -1, which picks the appended blank.
        return np.append(values, np.array([blank], values.dtype))[cells, ...]

    statuses = by_cell(catalog.status.array(), "missing")
    run_ids = by_cell(spelled_ids(catalog.names.ids), "")
    variables: dict[str, tuple[Any, ...]] = {
        "status": (dims, statuses, {"long_name": "status"}),
        "run_id": (dims, run_ids, {"long_name": "name of the run's store"}),
    }
    for name, (units, long_name) in present(catalog.figures).items():
        values = np.where(is_converged, catalog.figures[name], np.nan)
        variables[name] = (dims, by_cell(values, np.nan), {"units": units, "long_name": long_name})
    for name, values in named_metrics(selection).items():
        variables[name] = (dims, by_cell(values, np.nan), {"long_name": name})
    coordinates = selection.coordinates()
    if catalog.exits:
        counts = np.stack([by_cell(values, np.nan) for values in catalog.exits.values()], axis=-1)
        meaning = {"units": "veh", "long_name": "vehicles that left by each exit"}
        variables["exit_vehicles"] = ((*dims, "exit"), counts, meaning)
        coordinates["exit"] = integers_if_lossless(list(catalog.exits))
    if catalog.zones:
        # A user's own key or metric keeps its name.
        dim = "zone_name" if "zone" in variables | coordinates else "zone"
        coordinates[dim] = np.array(list(catalog.zones), dtype=object)
        for name, (units, long_name) in ZONE_VARIABLES.items():
            by_zone = [by_cell(figures[name], np.nan) for figures in catalog.zones.values()]
            meaning = {"units": units, "long_name": f"by zone: {long_name}"}
            variables.setdefault(name, ((*dims, dim), np.stack(by_zone, axis=-1), meaning))
    cube = xr.Dataset(variables, coordinates, {"format_version": FIRST_FORMAT})
    if "demand_vehicles" in dims:
        cube["vehicles"].attrs["comment"] = "demand.vehicles is the dimension demand_vehicles"
    return cube


def warn_of_damage(selection: Selection) -> None:
    """Name the first damaged run, whose indicators are left blank."""
    damage = selection.damage()
    if damage is None:
        return
    message = f"{damage}."
    others = int(selection.catalog.has(Status.DAMAGED).sum()) - 1
    if others > 0:
        message += f" So are {others:,} more."
    warnings.warn(message, stacklevel=4)


def named_metrics(selection: Selection) -> dict[str, Array]:
    """The users' metrics. One that has the name of a label gets the prefix ``metric_``."""
    metrics = {}
    for name, values in selection.catalog.metrics.items():
        if name in selection.axes.labels:
            metrics[f"metric_{name}"] = values
        else:
            metrics[name] = values
    return metrics


def spelled_ids(ids: Array) -> Array:
    """Run ids as text."""
    return np.array(ids.astype(">u8").tobytes().hex(" ", 8).split(), dtype=object)
