"""A sweep's scalar results as one labelled array."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from due_core.model.ids import integers_if_lossless
from sweep.analysis.selection import Selection, select_runs
from sweep.config.columns import Array
from sweep.storage.folder import FIRST_FORMAT, PathLike
from sweep.storage.indicators import present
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
        ``status``, ``run_id``, and the figures of each run. They are NaN unless the status is
        ``converged``. Combinations that were never asked for have the status ``missing``.

    Warns
    -----
    UserWarning
        If a store is damaged, or a run's input has been edited since it was solved.
    """
    return cube_of(select_runs(out, selection))


def cube_of(selection: Selection) -> xr.Dataset:
    """Lay out some runs."""
    catalog, dims, cells = selection.catalog, selection.dims, selection.cells()
    warn_of_damage(selection)
    if cells.size > max(_LARGE, 100 * len(catalog)):
        warnings.warn(
            f"{len(catalog):,} runs make a cube of {cells.size:,} cells; sweep.open_table gives "
            "one row per run, and plan.table puts samples on one dimension",
            stacklevel=3,
        )
    done = catalog.has(Status.CONVERGED)

    def laid_out(values: Array, blank: Any, **attributes: str) -> tuple[Any, ...]:
        return dims, np.append(values, np.array([blank], values.dtype))[cells, ...], attributes

    variables = {
        "status": laid_out(catalog.status.array(), "missing", long_name="status"),
        "run_id": laid_out(spelled_ids(catalog.names.ids), "", long_name="name of the run's store"),
    }
    for name, (units, long_name) in present(catalog.figures).items():
        values = np.where(done, catalog.figures[name], np.nan)
        variables[name] = laid_out(values, np.nan, units=units, long_name=long_name)
    for name, values in named_metrics(selection).items():
        variables[name] = laid_out(values, np.nan, long_name=name)
    if "demand_vehicles" in dims:
        variables["vehicles"][2]["comment"] = "demand.vehicles is the dimension demand_vehicles"
    labels = selection.coordinates()
    if exits := catalog.exits:
        counts = np.stack([laid_out(values, np.nan)[1] for values in exits.values()], axis=-1)
        meaning = {"units": "veh", "long_name": "vehicles that left by each exit"}
        variables["exit_vehicles"] = (*dims, "exit"), counts, meaning
        labels["exit"] = integers_if_lossless(list(exits))
    return xr.Dataset(variables, labels, {"format_version": FIRST_FORMAT})


def warn_of_damage(selection: Selection) -> None:
    """Name the first damaged run, whose figures are left blank."""
    if damage := selection.damage():
        others = int(selection.catalog.has(Status.DAMAGED).sum()) - 1
        warnings.warn(f"{damage}." + f" So are {others:,} more." * (others > 0), stacklevel=4)


def named_metrics(selection: Selection) -> dict[str, Array]:
    """The users' metrics, under names that no label has."""
    labels, metrics = selection.axes.labels, selection.catalog.metrics
    return {f"metric_{name}" if name in labels else name: x for name, x in metrics.items()}


def spelled_ids(ids: Array) -> Array:
    """Run ids as text."""
    return np.array(ids.astype(">u8").tobytes().hex(" ", 8).split(), dtype=object)
