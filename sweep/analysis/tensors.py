"""Whole runs: one, many stacked, or all as a tree."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import sweep.analysis.accessor  # noqa: F401  (gives opened runs their `due` attribute)
from sweep.analysis.selection import Selection, select_runs
from sweep.config.columns import ABSENT, Array, Column, groups
from sweep.config.keys import show
from sweep.errors import SweepError
from sweep.storage.folder import PathLike
from sweep.storage.layout import SHAPING
from sweep.storage.outcome import Status
from sweep.storage.pack import Pack
from sweep.storage.store import open_store

_TENSORS = ("w", "y", "pi")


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
        labels = ((name, chosen.axes.values[name][:8]) for name in chosen.dims)
        choices = "; ".join(f"{name} ({', '.join(map(show, v))})" for name, v in labels)
        raise SweepError(f"{len(chosen.catalog):,} runs match; choose a value of {choices}{how}")
    return next(whole_runs(chosen, _converged(chosen), lazy=False))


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
    import dask.array as da

    chosen = select_runs(out, selection)
    catalog, done, cells = chosen.catalog, _converged(chosen), chosen.cells()
    source, position = _places(chosen, done)
    _check_layouts(chosen, done, source)
    used, first, which = np.unique(source, return_index=True, return_inverse=True)
    stores = [catalog.store_index.stores[each] for each in used]
    opened = [
        open_store(stored.path, name=chosen.axes.describe(done[row]))
        for stored, row in zip(stores, first, strict=True)
    ]
    starts = np.cumsum([0, *(len(stored.ids) for stored in stores)])
    index = np.full(len(catalog) + 1, starts[-1])
    index[done] = starts[which] + position
    # With background traffic, the event's origin may be swept while the runs have several.
    names = {"origin": "network_origin"} if "origin" in opened[0].dims else {}
    stacked, swept = {}, [names.get(dim, dim) for dim in chosen.dims]
    for name in _TENSORS:
        parts = [
            each[name].data if "run" in each.dims else each[name].data[None] for each in opened
        ]
        every = da.concatenate([*parts, da.full_like(parts[0][:1], np.nan)])
        data = every[index[cells].ravel()].reshape(*cells.shape, *every.shape[1:])
        dims = [dim for dim in opened[0][name].dims if dim != "run"]
        stacked[name] = xr.Variable((*swept, *dims), data, opened[0][name].attrs)
    status = np.append(catalog.status.array(), "missing")[cells, ...]
    layout = {
        name: opened[0].variables[name].compute() for name in SHAPING if name in opened[0].variables
    }
    own = {
        names.get(name, name): (names.get(name, dims), *rest)
        for name, (dims, *rest) in chosen.coordinates().items()
        if names.get(name, name) not in layout
    }
    return xr.Dataset(stacked, {**layout, **own, "status": (swept, status)})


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
        spelled[name] = labels.map(
            show if len(labels.map(show).values) == len(labels.values) else str
        )
    order, nodes = chosen.axes.order(), {}
    rows = order[np.isin(order, _converged(chosen))]
    for row, run in zip(rows, whole_runs(chosen, rows), strict=True):
        parts = [f"{name}={c[row]}" for name, c in spelled.items() if c[row] is not ABSENT]
        nodes["/" + "/".join(part.replace("%", "%25").replace("/", "%2F") for part in parts)] = run
    return xr.DataTree.from_dict(nodes)


def whole_runs(chosen: Selection, rows: Array, lazy: bool = True) -> Iterator[xr.Dataset]:
    """Open converged runs by their rows."""
    packs: dict[int, Pack] = {}
    for row, source, position in zip(rows, *_places(chosen, rows), strict=True):
        stored, name = chosen.catalog.store_index.stores[source], chosen.axes.describe(row)
        if stored.is_pack and source not in packs:
            packs[source] = Pack(stored.path, lazy=lazy, name=name)
        yield (
            packs[source].run(position)
            if stored.is_pack
            else open_store(stored.path, lazy=lazy, name=name)
        )


def _places(chosen: Selection, rows: Array) -> tuple[Array, Array]:
    source, position = chosen.catalog.store_index.locate(
        chosen.catalog.names.ids[rows], tensors=True
    )
    for row in rows[source < 0][:1]:
        raise SweepError(
            f"only the figures of {chosen.axes.describe(row)} were kept; for its tensors, launch "
            "it again with store.keep=tensors, which solves only the runs that lack them"
        )
    return source, position


def _converged(chosen: Selection) -> Array:
    if damage := chosen.damage():
        raise damage
    catalog = chosen.catalog
    if not len(done := np.flatnonzero(catalog.has(Status.CONVERGED))):
        cause = "" if catalog.cause[0] is ABSENT else f": {catalog.cause[0]}"
        raise SweepError(
            f"no such run has converged; {chosen.axes.describe(0)} is {catalog.status[0]}{cause}"
        )
    return done


def _check_layouts(chosen: Selection, rows: Array, source: Array) -> None:
    """Compare checksums, which tells links apart even where their number is the same."""
    sums = (
        json.loads(each.attributes.get("checksums", "{}"))
        for each in chosen.catalog.store_index.stores
    )
    layout = Column.of(tuple(map(each.get, SHAPING)) for each in sums).codes[source]
    labels = chosen.axes.labels

    def decide(names: list[str]) -> bool:
        codes = [labels[name].codes[rows] for name in names]
        return len(groups(codes, len(rows))[0]) == len(groups([*codes, layout], len(rows))[0])

    to_fix = list(chosen.dims)
    for name in reversed(chosen.dims):
        if decide(rest := [other for other in to_fix if other != name]):
            to_fix = rest
    if to_fix:
        example = ", ".join(f"{name}={labels[name].values[0]!r}" for name in to_fix)
        raise SweepError(
            f"the runs differ in their origins, steps, nodes or links; fix "
            f"{' and '.join(to_fix)}, as in open_tensors(out, {example})"
        )
