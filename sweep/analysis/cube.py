"""A sweep's scalar results as one labelled array."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.axes import Axes
from sweep.analysis.stale import stale_inputs
from sweep.errors import DamagedError, SweepError
from sweep.storage.figures import VARIABLES
from sweep.storage.folder import FORMAT_VERSION, Folder, PathLike
from sweep.storage.records import CONVERGED, DAMAGED, Record, read_records

MAX_CELLS = 10_000_000


def open_cube(out: PathLike, /, **selection: Any) -> xr.Dataset:
    """Open the scalar results of a sweep, with one dimension per swept key.

    No tensor is read, and the sweep may still be running. A run is repeated along a dimension
    that does not apply to it, as ``lp`` does not to ``solver="fast"``.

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
    return cube_of(out, *select_runs(out, selection))


def cube_of(
    out: PathLike, records: list[Record], axes: Axes, values: dict[str, list[Any]]
) -> xr.Dataset:
    """Lay out what `select_runs` returned."""
    if damaged := [record for record in records if record.status == DAMAGED]:
        more = f" So are {len(damaged) - 1:,} more." * (len(damaged) > 1)
        warnings.warn(f"{damage_of(out, damaged[0], axes)}.{more}", stacklevel=3)
    row = cell_rows(records, axes, values)
    status = np.array([*(record.status for record in records), "missing"], dtype=object)
    ids = np.array([*(record.id for record in records), ""], dtype=object)
    facts = [record.facts if record.status == CONVERGED else {} for record in records] + [{}]
    variables = {
        "status": (status, {"long_name": "status"}),
        "run_id": (ids, {"long_name": "name of the run's store"}),
    }
    for name, (units, long_name) in VARIABLES.items():
        column = np.array([fact.get(name, np.nan) for fact in facts], dtype=np.float64)
        variables[name] = column, {"units": units, "long_name": long_name}
    for name in dict.fromkeys(name for record in records for name in record.metrics):
        column = np.array([*(record.metrics.get(name, np.nan) for record in records), np.nan])
        variables[f"metric_{name}" if name in values else name] = column, {"long_name": name}
    if "demand_vehicles" in values:
        variables["vehicles"][1]["comment"] = "demand.vehicles is the dimension demand_vehicles"
    return xr.Dataset(
        {name: (list(values), data[row, ...], attrs) for name, (data, attrs) in variables.items()},
        coordinates(axes, values),
        {"format_version": FORMAT_VERSION},
    )


def select_runs(
    out: PathLike, selection: dict[str, Any], only: Path | None = None
) -> tuple[list[Record], Axes, dict[str, list[Any]]]:
    """Return the runs that match, the sweep's axes, and the labels of the dimensions left."""
    records = read_records(Folder.at(out), only)
    axes = Axes.of(records)
    records = axes.select(records, selection)
    values = {}
    for name, labels in axes.values.items():
        present = {axes.labels[record.tag].get(name) for record in records}
        if len(kept := [label for label in labels if label in present]) > 1 or (
            kept and isinstance(selection.get(name), list | tuple)
        ):
            values[name] = kept
    for message in stale_inputs(records, axes):
        warnings.warn(message, stacklevel=3)
    return records, axes, values


def damage_of(out: PathLike, record: Record, axes: Axes) -> DamagedError:
    """The error that names a damaged run."""
    store = Folder.at(out).store(record.id)
    return DamagedError(store, record.facts["cause"], axes.describe(record.tag))


def cell_rows(records: list[Record], axes: Axes, values: dict[str, list[Any]]) -> Any:
    """For each cell, the position of its run in `records`; -1 where there is none."""
    if (cells := math.prod(map(len, values.values()))) > MAX_CELLS:
        raise SweepError(
            f"the cube would have {cells:,} cells, and the limit is {MAX_CELLS:,}; "
            f"select values of {', '.join(values)}"
        )
    places = {name: {label: k for k, label in enumerate(found)} for name, found in values.items()}
    row = np.full([len(found) for found in values.values()], -1)
    for position, record in enumerate(records):
        labels = axes.labels[record.tag]
        row[tuple(places[n][labels[n]] if n in labels else slice(None) for n in values)] = position
    return row


def coordinates(axes: Axes, values: dict[str, list[Any]]) -> dict[str, Any]:
    """The dimensions' labels, each with its config key as its long name."""
    return {
        name: (
            name,
            np.array(labels, dtype=object if isinstance(labels[0], str) else None),
            {"long_name": axes.keys[name]},
        )
        for name, labels in values.items()
    }
