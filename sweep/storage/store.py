"""One run as a Zarr store, in format 1. docs/results.md describes the layout."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from zarr.storage import LocalStore

from due_core import Network, Solution
from due_core.equilibrium.solution import STEP_FIELDS, TRACE_FIELDS
from sweep.errors import DamagedError
from sweep.storage.checksums import checksum, describe
from sweep.storage.figures import FIGURES_VERSION, figures
from sweep.storage.folder import FORMAT_VERSION
from sweep.storage.integrity import read_attributes, seal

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
    arrays = {name: variable.data for name, variable in variables.items()}
    own = {
        "format_version": FORMAT_VERSION,
        "figures_version": FIGURES_VERSION,
        "status": "converged",
        "origin": network.origin,
        "ds": solution.ds,
        "solver": solution.solver,
        "tolerance": solution.tolerance,
        "cpu_time": solution.cpu_time,
        **figures(arrays, solution.ds),
    }
    return xr.Dataset(variables, coordinates, own | dict(attributes))


def to_solution(run: xr.Dataset, network: Network) -> Solution:
    """The solution that a stored run was made from."""

    def table(prefix: str, dtype: np.dtype[np.void], size: int) -> Any:
        rows = np.zeros(size, dtype)
        for name in dtype.names or () if size else ():
            rows[name] = run[f"{prefix}_{name}"].to_numpy()
        return rows

    tensors: dict[str, Any] = {name: run[name].to_numpy() for name in ("w", "y", "pi", "q")}
    return Solution(
        network=network,
        **{name: run.attrs[name] for name in ("ds", "solver", "tolerance", "cpu_time")},
        **tensors,
        steps=table("step", STEP_FIELDS, run.sizes["time"]),
        trace=table("trace", TRACE_FIELDS, run.sizes.get("trace", 0)),
    )


def _array(dims: str | tuple[str, ...], values: Any, units: str, long_name: str) -> xr.Variable:
    return xr.Variable(dims, np.ascontiguousarray(values), {"units": units, "long_name": long_name})


def write_store(run: xr.Dataset, path: Path) -> None:
    """Write a run, with what is needed to tell later whether it is whole."""
    encoding = {}
    for name, array in run.variables.items():
        rows = max(_CHUNK_VALUES // array.shape[1], 1) if array.ndim == 2 else len(array)
        encoding[name] = {"chunks": (min(rows, len(array)), *array.shape[1:])}
    sums = {str(name): checksum(array.to_numpy()) for name, array in run.variables.items()}
    run = run.assign_attrs(checksums=json.dumps(sums))
    run.to_zarr(path, mode="w-", zarr_format=3, consolidated=False, encoding=encoding)
    seal(path)


def open_store(path: Path, *, lazy: bool = True, name: str = "") -> xr.Dataset:
    """Open a run, as Dask arrays if `lazy`, and otherwise as arrays that load when indexed.

    Every file is checked as it is read, however much later that is. `name` is for the error.
    """
    attributes = read_attributes(path)
    store = _CheckedStore(path, read_only=True)
    store.files, store.name = json.loads(attributes["files"]), name
    run: xr.Dataset = xr.open_zarr(
        store,
        consolidated=False,
        chunks={} if lazy else None,
        decode_timedelta=False,
        zarr_format=3,
    )
    run.attrs |= attributes
    run.encoding["source"] = str(path)
    return run


class _CheckedStore(LocalStore):
    """Raises for a file that is not as listed, where Zarr would go on with wrong values."""

    files: dict[str, list[int]]
    name: str

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        found = await super().get(key, prototype, byte_range)
        if key in self.files and byte_range is None:
            if found is None:
                raise DamagedError(self.root, f"its file {key} is missing", self.name)
            if describe(found.as_numpy_array()) != self.files[key]:
                raise DamagedError(self.root, f"its file {key} was altered", self.name)
        return found
