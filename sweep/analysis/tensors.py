"""Whole runs: one, many stacked, or all as a tree."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import sweep.analysis.accessor  # noqa: F401  (gives opened runs their `due` attribute)
from sweep.analysis.designs import varies_within
from sweep.analysis.selection import Selection, select_runs
from sweep.compat.models import model_of
from sweep.config.columns import ABSENT, Array, Column
from sweep.config.keys import show
from sweep.errors import SweepError
from sweep.storage.folder import PathLike
from sweep.storage.layout import SHAPING, open_ended
from sweep.storage.outcome import Status
from sweep.storage.pack import Pack
from sweep.storage.store import open_store

# The tensors that are stacked, and what each has after a run's last arrival step.
_TENSORS = {"w": np.nan, "y": 0.0, "pi": np.nan}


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
    return one_run(select_runs(out, selection))


def one_run(chosen: Selection, how: str = "") -> xr.Dataset:
    """Open the only run of a selection. `how` tells the user how to choose."""
    if len(np.unique(chosen.catalog.names.ids)) > 1:
        dimensions = []
        for name in chosen.dims:
            labels = ", ".join(map(show, chosen.axes.values[name][:8]))
            dimensions.append(f"{name} ({labels})")
        choices = "; ".join(dimensions)
        raise SweepError(f"{len(chosen.catalog):,} runs match; choose a value of {choices}{how}")
    return next(whole_runs(chosen, converged_rows(chosen), lazy=False))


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
        ``status`` as a coordinate. With ``steps_by=arrival``, ``time`` goes on to the end of the
        longest run. After a run's own end, its ``y`` is 0, and its ``w`` and ``pi`` are NaN.

    Raises
    ------
    ValueError
        If a run is damaged, or the runs differ in their steps, nodes or links. The message names
        the key to fix.
    """
    chosen = select_runs(out, selection)
    catalog = chosen.catalog
    converged = converged_rows(chosen)
    cells = chosen.cells()
    source, position = locate_tensors(chosen, converged)
    _check_layouts(chosen, converged, source)
    used, first_runs, store_of_run = np.unique(source, return_index=True, return_inverse=True)
    stores = [catalog.store_index.stores[each] for each in used]
    opened = [
        open_store(stored.path, name=chosen.axes.describe(row))
        for stored, row in zip(stores, converged[first_runs], strict=True)
    ]

    # The stores' runs are put end to end, and then a blank one for the cells without a result.
    starts = np.cumsum([0, *(len(stored.ids) for stored in stores)])
    run_of_row = np.full(len(catalog) + 1, starts[-1])
    run_of_row[converged] = starts[store_of_run] + position

    # With background traffic, the event's origin may be swept while the runs have several.
    renamed = {}
    first_run = next(whole_runs(chosen, converged[:1], lazy=False))
    model = model_of(first_run.attrs)
    if "origin" in model.axes:
        renamed["origin"] = "network_origin"
    swept = [renamed.get(dim, dim) for dim in chosen.dims]
    runs = run_of_row[cells]

    layout = opened[0].variables
    coordinates: dict[str, Any] = {
        name: layout[name].compute()
        for name in SHAPING
        if name in layout and name not in open_ended(model)
    }
    if open_ended(model):
        steps = _steps_of(opened, runs)
        tensors = {name: _padded(name, opened, steps, swept) for name in _TENSORS}
        times = np.round(first_run.attrs["ds"] * np.arange(steps.shape[-1], dtype=np.float64), 12)
        coordinates["time"] = ("time", times, layout["time"].attrs)
    else:
        tensors = {name: _stacked(name, opened, runs, swept) for name in _TENSORS}
    for name, (dims, labels, attributes) in chosen.coordinates().items():
        coordinate = (renamed.get(name, dims), labels, attributes)
        coordinates.setdefault(renamed.get(name, name), coordinate)
    coordinates["status"] = (swept, np.append(catalog.status.array(), "missing")[cells, ...])
    return xr.Dataset(tensors, coordinates)


def _stacked(name: str, stores: list[xr.Dataset], runs: Array, swept: list[str]) -> xr.Variable:
    """One tensor over the swept keys. `runs` has each cell's place among all the stores' runs."""
    import dask.array as da

    parts = []
    for store in stores:
        if "run" in store.dims:
            parts.append(store[name].data)
        else:
            parts.append(store[name].data[np.newaxis])
    blank = da.full_like(parts[0][:1], np.nan)
    all_runs = da.concatenate([*parts, blank])
    data = all_runs[runs.ravel()].reshape(*runs.shape, *all_runs.shape[1:])
    first = stores[0][name]
    dims = [dim for dim in first.dims if dim != "run"]
    return xr.Variable((*swept, *dims), data, first.attrs)


def _steps_of(stores: list[xr.Dataset], runs: Array) -> Array:
    """For each cell and time, the place of that step among the stores' steps, put end to end.

    The place after the last stands for a run that has ended, and the next for a cell without one.
    """
    lengths = []
    for store in stores:
        ends = store["time_ends"].to_numpy() if "run" in store.dims else [store.sizes["time"]]
        lengths.append(np.diff(ends, prepend=0))
    n_steps = np.concatenate([*lengths, [0]])
    first_step = (n_steps.cumsum() - n_steps)[runs, np.newaxis]
    length = n_steps[runs, np.newaxis]
    step = np.arange(length.max())
    filler = np.where(length > 0, n_steps.sum(), n_steps.sum() + 1)
    return np.where(step < length, first_step + step, filler)


def _padded(name: str, stores: list[xr.Dataset], steps: Array, swept: list[str]) -> xr.Variable:
    """One tensor over the swept keys, from runs of different lengths. See `_steps_of`."""
    import dask.array as da

    first = stores[0][name]
    others = [dim for dim in first.dims if dim != "time"]
    parts = [store[name].transpose("time", *others).data for store in stores]
    fillers = [da.full_like(parts[0][:1], value) for value in (_TENSORS[name], np.nan)]
    all_steps = da.concatenate([*parts, *fillers])
    data = all_steps[steps.ravel()].reshape(*steps.shape, *all_steps.shape[1:])
    attributes = first.attrs | {"comment": f"{_TENSORS[name]:g} after a run's last arrival"}
    return xr.Variable((*swept, "time", *others), data, attributes).transpose(*swept, *first.dims)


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
    chosen = select_runs(out, selection)
    # Labels that differ only beyond the digits shown must not share a node.
    spelled = {}
    for name in chosen.dims:
        labels = chosen.axes.labels[name]
        spelled[name] = labels.map(show)
        if len(spelled[name].values) < len(labels.values):
            spelled[name] = labels.map(str)
    nodes = {}
    order = chosen.axes.order()
    rows = order[np.isin(order, converged_rows(chosen))]
    for row, run in zip(rows, whole_runs(chosen, rows), strict=True):
        parts = []
        for name, labels in spelled.items():
            if labels[row] is not ABSENT:
                parts.append(f"{name}={labels[row]}".replace("%", "%25").replace("/", "%2F"))
        nodes["/" + "/".join(parts)] = run
    return xr.DataTree.from_dict(nodes)


def whole_runs(chosen: Selection, rows: Array, lazy: bool = True) -> Iterator[xr.Dataset]:
    """Open converged runs by their rows. Each pack is opened only once."""
    packs: dict[int, Pack] = {}
    sources, positions = locate_tensors(chosen, rows)
    for row, source, position in zip(rows, sources, positions, strict=True):
        stored = chosen.catalog.store_index.stores[source]
        name = chosen.axes.describe(row)
        if stored.is_pack:
            if source not in packs:
                packs[source] = Pack(stored.path, lazy=lazy, name=name)
            yield packs[source].run(position)
        else:
            yield open_store(stored.path, lazy=lazy, name=name)


def locate_tensors(chosen: Selection, rows: Array) -> tuple[Array, Array]:
    """For each row, the store that has its tensors, and its position in that."""
    catalog = chosen.catalog
    source, position = catalog.store_index.locate(catalog.names.ids[rows], tensors=True)
    lacking = rows[source < 0]
    if len(lacking):
        run = chosen.axes.describe(lacking[0])
        raise SweepError(
            f"only the figures of {run} were kept; for its tensors, launch "
            "it again with store.keep=tensors, which solves only the runs that lack them"
        )
    return source, position


def converged_rows(chosen: Selection) -> Array:
    """The rows of the converged runs. Raise if there are none, or if any run is damaged."""
    damage = chosen.damage()
    if damage is not None:
        raise damage
    catalog = chosen.catalog
    rows = np.flatnonzero(catalog.has(Status.CONVERGED))
    if not len(rows):
        message = f"no such run has converged; {chosen.axes.describe(0)} is {catalog.status[0]}"
        if catalog.cause[0] is not ABSENT:
            message += f": {catalog.cause[0]}"
        raise SweepError(message)
    return rows


def _check_layouts(chosen: Selection, rows: Array, source: Array) -> None:
    """Refuse runs that cannot be stacked, and name the keys that make them differ."""
    # Checksums tell links apart even where their number is the same.
    layouts = []
    for stored in chosen.catalog.store_index.stores:
        checksums = json.loads(stored.attributes.get("checksums", "{}"))
        own_axes = open_ended(model_of(stored.attributes))
        shaping = [checksums.get(name) for name in SHAPING if name not in own_axes]
        if own_axes:  # the runs' lengths may differ, but not their time step
            shaping += [stored.attributes["model"], stored.attributes["ds"]]
        layouts.append(tuple(shaping))
    layout = Column.of(layouts).codes[source]
    labels = chosen.axes.labels

    # Start by fixing every key, and free each one that the layout does not depend on.
    to_fix = list(chosen.dims)
    for name in reversed(chosen.dims):
        others = [other for other in to_fix if other != name]
        if not varies_within([labels[other].codes[rows] for other in others], layout):
            to_fix = others
    if to_fix:
        example = ", ".join(f"{name}={labels[name].values[0]!r}" for name in to_fix)
        raise SweepError(
            f"the runs differ in their origins, steps, nodes or links; fix "
            f"{' and '.join(to_fix)}, as in open_tensors(out, {example})"
        )
