"""Whole runs: one, many stacked, or all as a tree."""

import json
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

import sweep.analysis.accessor  # noqa: F401  (gives opened runs their `due` attribute)
from sweep.analysis.axes import Axes
from sweep.analysis.cube import cell_rows, coordinates, damage_of, select_runs
from sweep.config.keys import show
from sweep.errors import SweepError
from sweep.storage.folder import Folder, PathLike
from sweep.storage.records import CONVERGED, DAMAGED, Record
from sweep.storage.store import open_store

_TENSORS = ("w", "y", "pi")
_LAYOUT = ("time", "node", "from_node", "to_node")


def open_run(out: PathLike, /, **selection: Any) -> xr.Dataset:
    """Open one run.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    **selection
        A value for each swept key, as in ``m=4, level="L"``.

    Returns
    -------
    xarray.Dataset
        The store as it is, read on demand. Its attribute ``due`` gives cumulative curves, queues
        by clock time, routes and data frames.

    Raises
    ------
    ValueError
        If no run or several match, or the run is damaged or has not converged.
    """
    records, axes, values = select_runs(out, selection)
    if len({record.id for record in records}) > 1:
        choices = "; ".join(f"{name} ({', '.join(map(show, v[:8]))})" for name, v in values.items())
        raise SweepError(f"{len(records)} runs match; choose a value of {choices}")
    return _open(out, _converged(out, records, axes)[0], axes, lazy=False)


def open_tensors(out: PathLike, /, **selection: Any) -> xr.Dataset:
    """Stack w, y and pi over the swept keys that the selection leaves open.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    **selection
        Values to fix, as in ``m=4, ds=1``; a list keeps its dimension.

    Returns
    -------
    xarray.Dataset
        Lazy Dask arrays, which are NaN for runs that have not converged, with each run's
        ``status`` as a coordinate.

    Raises
    ------
    ValueError
        If a run is damaged, or the runs differ in their steps, nodes or links. The message names
        the key to fix.
    """
    records, axes, values = select_runs(out, selection)
    done, rows = _converged(out, records, axes), cell_rows(records, axes, values)
    _check_layouts(done, axes)
    runs = {record.id: _open(out, record, axes) for record in done}
    first = runs[done[0].id]
    stacked = {}
    for name in _TENSORS:
        blank = da.full_like(first[name].data, np.nan)
        arrays = [runs[r.id][name].data if r.id in runs else blank for r in records] + [blank]
        data = da.stack([arrays[row] for row in rows.flat]).reshape(*rows.shape, *blank.shape)
        stacked[name] = xr.Variable((*values, *first[name].dims), data, first[name].attrs)
    status = np.array([*(record.status for record in records), "missing"], dtype=object)
    layout = {name: first.variables[name].compute() for name in _LAYOUT}
    labels = coordinates(axes, values) | {"status": (list(values), status[rows, ...])}
    return xr.Dataset(stacked, layout | labels)


def open_tree(out: PathLike, /, **selection: Any) -> xr.DataTree:
    """Open all converged runs as a tree, whatever their shapes.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    **selection
        As for `open_tensors`.

    Returns
    -------
    xarray.DataTree
        One level per swept key, as in ``tree["m=4/level=L/solver=fw"]``. A slash in a label is
        written ``%2F``.
    """
    records, axes, values = select_runs(out, selection)
    nodes = {}
    # Labels that differ only beyond the digits shown must not share a node.
    spell: dict[str, Any] = {
        name: show if len(set(map(show, labels))) == len(labels) else str
        for name, labels in values.items()
    }
    for record in axes.ordered(_converged(out, records, axes)):
        labels = axes.labels[record.tag]
        parts = [f"{name}={spell[name](labels[name])}" for name in values if name in labels]
        path = "/".join(part.replace("%", "%25").replace("/", "%2F") for part in parts)
        nodes[f"/{path}"] = _open(out, record, axes)
    return xr.DataTree.from_dict(nodes)


def _open(out: PathLike, record: Record, axes: Axes, lazy: bool = True) -> xr.Dataset:
    return open_store(Folder.at(out).store(record.id), lazy=lazy, name=axes.describe(record.tag))


def _converged(out: PathLike, records: list[Record], axes: Axes) -> list[Record]:
    for record in records:
        if record.status == DAMAGED:
            raise damage_of(out, record, axes)
    if done := [record for record in records if record.status == CONVERGED]:
        return done
    first = records[0]
    cause = f": {first.facts['cause']}" if "cause" in first.facts else ""
    raise SweepError(
        f"no such run has converged; {axes.describe(first.tag)} is {first.status}{cause}"
    )


def _check_layouts(records: list[Record], axes: Axes) -> None:
    """Compare checksums, which tells links apart even where their number is the same."""

    def layout(record: Record) -> tuple[int, ...]:
        sums = json.loads(record.facts["checksums"])
        return tuple(sums[name] for name in _LAYOUT)

    layouts = {record.tag: layout(record) for record in records}

    def decide(names: list[str]) -> bool:
        seen: dict[tuple[Any, ...], tuple[int, ...]] = {}
        return all(
            seen.setdefault(tuple(axes.labels[run].get(name) for name in names), shape) == shape
            for run, shape in layouts.items()
        )

    to_fix = list(axes.keys)
    for name in reversed(list(axes.keys)):
        if decide(rest := [other for other in to_fix if other != name]):
            to_fix = rest
    if to_fix:
        example = ", ".join(f"{name}={axes.values[name][0]!r}" for name in to_fix)
        raise SweepError(
            f"the runs differ in their steps, nodes or links; fix {' and '.join(to_fix)}, "
            f"as in open_tensors(out, {example})"
        )
