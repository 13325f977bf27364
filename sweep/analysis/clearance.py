"""A sweep's results by zone, and the table that evacuation studies print."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sweep.analysis.cube import spelled_ids, warn_of_damage
from sweep.analysis.selection import Selection, select_runs
from sweep.config.columns import Array
from sweep.config.keys import show
from sweep.errors import SweepError
from sweep.storage.folder import PathLike
from sweep.storage.indicators import ZONE_FIGURES
from sweep.storage.outcome import Status

# The table's two halves, and the indicator of each.
SHARES = {"90 %": "arrival_time_90", "100 %": "last_arrival_time"}

_ORDERED_OUT = "demand.zones"


def clearance_table(out: PathLike, /, by: str | None = None, **selection: Any) -> pd.DataFrame:
    """Tabulate when 90 % and all vehicles are out, for regions or zones against scenarios.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    by : {"region", "zone"}, optional
        What the rows are. A region is a value of ``demand.zones``, and its times are those of all
        who leave when it is ordered out. By default regions, if that key is swept.
    **selection
        As for `open_cube`. Each combination of the remaining swept keys is a scenario.

    Returns
    -------
    pandas.DataFrame
        Columns by ``share`` ("90 %" and "100 %") and ``scenario``. A cell is the time since minute
        0 as ``h:mm``, "never" if too many are stranded, the status of a run without a result, or
        empty if nobody leaves.
    """
    chosen = select_runs(out, selection)
    warn_of_damage(chosen)
    return clearance_of(chosen, by)


def region_dim(selection: Selection) -> str | None:
    """The dimension of the zones that are ordered out, if they are swept."""
    return next((dim for dim in selection.dims if selection.axes.keys[dim] == _ORDERED_OUT), None)


def clearance_of(selection: Selection, by: str | None = None) -> pd.DataFrame:
    """See `clearance_table`."""
    catalog = selection.catalog
    regions = region_dim(selection)
    if by not in (None, "region", "zone"):
        raise SweepError(f"by must be region or zone, not {by!r}")
    if not catalog.zones:
        raise SweepError("no converged run has zones; see demand=area")
    if by == "region" and regions is None:
        raise SweepError(f"a table by region needs a sweep over {_ORDERED_OUT}")

    # `rows` has the run of each cell, by region and scenario. All zones share one line of runs.
    rows = selection.cells()
    dims = list(selection.dims)
    if regions is not None and by != "zone":
        rows = np.moveaxis(rows, dims.index(regions), 0)
        dims.remove(regions)
        labels = selection.axes.values[regions]
        names = ["all" if label == "default" else show(label) for label in labels]
        index = pd.Index(names, name="region")
    else:
        rows = rows[np.newaxis]
        index = pd.Index(list(catalog.zones), name="zone")
    rows = rows.reshape(len(rows), -1)
    scenarios = _scenario_names(selection, dims)

    def minutes(indicator: str, runs: Array) -> list[float]:
        if index.name == "region":
            return list(catalog.figures[indicator][runs])
        return [figures[f"zone_{indicator}"][runs[0]] for figures in catalog.zones.values()]

    columns = {}
    for share, indicator in SHARES.items():
        for column in np.flatnonzero((rows >= 0).any(axis=0)):
            runs = np.broadcast_to(rows[:, column], len(index))
            cells = []
            for run, time in zip(runs, minutes(indicator, runs), strict=True):
                if run < 0:
                    cells.append("")
                elif catalog.status[run] != Status.CONVERGED:
                    cells.append(catalog.status[run])
                else:
                    cells.append(hours_and_minutes(time))
            columns[share, scenarios[column]] = cells
    return pd.DataFrame(columns, index).rename_axis(columns=["share", "scenario"])


def _scenario_names(selection: Selection, dims: list[str]) -> list[str]:
    """Name each combination of labels, in the order of the cube's cells."""
    names = [""]
    for dim in dims:
        labels = selection.axes.values[dim]
        spelled = [show(label) for label in labels]
        if len(set(spelled)) < len(labels):  # they differ only beyond the digits shown
            spelled = [str(label) for label in labels]
        names = [f"{name} {dim}={label}".lstrip() for name in names for label in spelled]
    return names


def hours_and_minutes(minutes: float) -> str:
    """Spell a time as h:mm, to the nearest minute."""
    if math.isnan(minutes):
        return ""
    if math.isinf(minutes):
        return "never"
    hours, rest = divmod(round(minutes), 60)
    return f"{hours}:{rest:02}"


def zones_of_runs(selection: Selection, rows: Array) -> pd.DataFrame:
    """One row for each zone of some runs, with the run's labels and the zone's figures."""
    zones = selection.catalog.zones
    if not zones:
        raise SweepError("no converged run has zones; see demand=area")
    figures = {
        name: np.column_stack([each[name][rows] for each in zones.values()])
        for name in ZONE_FIGURES
    }
    run, zone = np.nonzero(~np.isnan(figures["zone_vehicles"]))
    columns = {"id": spelled_ids(selection.catalog.names.ids[rows[run]])}
    for name, labels in selection.axes.labels.items():
        columns[name] = labels.array()[rows[run]]
    columns["zone_name" if "zone" in columns else "zone"] = np.array(list(zones), object)[zone]
    columns |= {name: values[run, zone] for name, values in figures.items()}
    # Each column keeps its type, or pandas would turn a missing label into NaN.
    return pd.DataFrame({name: pd.Series(each, dtype=each.dtype) for name, each in columns.items()})
