"""One run as a Zarr store, in format 1. docs/results.md describes the layout."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from due_core import Solution
from sweep.results.folder import FORMAT_VERSION
from sweep.results.outcomes import outcomes

# Chunks hold whole steps and about this many values: few files, and little memory to write one.
_CHUNK_VALUES = 1_000_000

_STEP_VARIABLES = {
    "method": ("1", "method that settled the step"),
    "iterations": ("1", "iterations or pivots"),
    "cpu_time": ("s", "CPU time"),
    "gap": ("1", "relative gap"),
    "conservation_error": ("1", "relative conservation error"),
    "residual_w": ("veh", "queue residual E_w"),
    "residual_y": ("veh", "route choice residual E_y"),
    "residual_pi": ("veh", "conservation residual E_pi"),
}
_TRACE_VARIABLES = {
    "step": ("1", "step"),
    "iteration": ("1", "Frank-Wolfe iteration"),
    "cpu_time": ("s", "CPU time since the step began"),
    "z": ("veh", "objective z"),
    "error": ("1", "mean relative error of travel times"),
}


def to_dataset(solution: Solution, attributes: Mapping[str, Any]) -> xr.Dataset:
    """Lay out a solution, adding `attributes` to its own."""
    network, steps = solution.network, solution.steps
    ids = network.node_ids
    by_link, by_node = ("time", "link"), ("time", "node")
    coordinates = {
        "time": _array("time", solution.time, "min", "departure time"),
        "node": _array("node", ids, "1", "node id"),
        "from_node": _array("link", ids[network.tail], "1", "upstream node"),
        "to_node": _array("link", ids[network.head], "1", "downstream node"),
    }
    variables = {
        "w": _array(by_link, solution.w, "min", "queue delay"),
        "y": _array(by_link, solution.y, "veh/min", "inflow rate"),
        "pi": _array(by_node, solution.pi, "min", "travel time from the origin"),
        "q": _array(by_node, solution.q, "veh/min", "demand rate"),
        "capacity": _array("link", network.capacity, "veh/min", "bottleneck capacity"),
        "free_flow_time": _array("link", network.free_flow_time, "min", "free-flow time"),
        "through": _array("node", network.through, "1", "traffic may pass through"),
    }
    for name, meaning in _STEP_VARIABLES.items():
        variables[f"step_{name}"] = _array("time", steps[name], *meaning)
    for name, meaning in _TRACE_VARIABLES.items() if len(solution.trace) else ():
        variables[f"trace_{name}"] = _array("trace", solution.trace[name], *meaning)
    for axis, values in zip(
        "xy", () if network.coordinates is None else network.coordinates.T, strict=False
    ):
        coordinates[f"node_{axis}"] = _array("node", values, "as given", f"{axis} coordinate")
    own = {
        "format_version": FORMAT_VERSION,
        "status": "converged",
        "origin": network.origin,
        "ds": solution.ds,
        "solver": solution.solver,
        "tolerance": solution.tolerance,
        "cpu_time": solution.cpu_time,
        "nodes": network.n_nodes,
        "links": network.n_links,
        "iterations": int(steps["iterations"].sum()),
        **{name: float(steps[name].max()) for name in list(_STEP_VARIABLES)[3:]},
        **outcomes(solution),
    }
    return xr.Dataset(variables, coordinates, own | dict(attributes))


def _array(dims: str | tuple[str, ...], values: Any, units: str, long_name: str) -> xr.Variable:
    return xr.Variable(dims, np.ascontiguousarray(values), {"units": units, "long_name": long_name})


def write_store(run: xr.Dataset, path: Path) -> None:
    """Write a run, with a checksum of each array, because Zarr reads a lost chunk as blank."""
    encoding = {}
    for name, array in run.variables.items():
        rows = max(_CHUNK_VALUES // array.shape[1], 1) if array.ndim == 2 else len(array)
        encoding[name] = {"chunks": (min(rows, len(array)), *array.shape[1:])}
    sums = {str(name): checksum(array) for name, array in run.variables.items()}
    run = run.assign_attrs(checksums=json.dumps(sums))
    run.to_zarr(path, mode="w-", zarr_format=3, consolidated=False, encoding=encoding)


def open_store(path: Path, *, lazy: bool = True) -> xr.Dataset:
    """Open a run, as Dask arrays if `lazy`, and otherwise as arrays that load when indexed."""
    run: xr.Dataset = xr.open_zarr(
        path, consolidated=False, chunks={} if lazy else None, decode_timedelta=False, zarr_format=3
    )
    return run


def checksum(array: xr.Variable) -> int:
    """The CRC-32 of an array's values."""
    values = array.to_numpy()
    if values.dtype.kind in "OUT":
        return zlib.crc32(json.dumps(values.tolist()).encode())
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
