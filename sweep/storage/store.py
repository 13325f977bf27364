"""One run as a Zarr store. docs/results.md describes the layout."""

from __future__ import annotations

import json
import math
from collections.abc import Container, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from due_core.model.ids import as_ids, locate
from due_core.model.incidents import Incidents
from sweep.compat.rereadings import READING_VERSION
from sweep.storage.checked import checked_store
from sweep.storage.checksums import checksum
from sweep.storage.folder import FIRST_FORMAT, FORMAT_VERSION
from sweep.storage.indicators import FIGURES_VERSION, figures
from sweep.storage.integrity import read_attributes, seal

if TYPE_CHECKING:
    from due_core import Network, Solution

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
_SWEEP_VARIABLES = {
    "number": ("1", "sweep over the origins"),
    "cpu_time": ("s", "CPU time so far"),
    "gap": ("1", "relative gap"),
    "timing_error": ("1", "timing error"),
}

_BY_LINK, _BY_NODE = ("time", "link"), ("time", "node")

# Each array's dimensions, units and long name.
LAYOUT: dict[str, tuple[tuple[str, ...], str, str]] = {
    "w": (_BY_LINK, "min", "queue delay"),
    "y": (_BY_LINK, "veh/min", "inflow rate"),
    "pi": (_BY_NODE, "min", "travel time from the origin"),
    "q": (_BY_NODE, "veh/min", "demand rate"),
    "q_background": (_BY_NODE, "veh/min", "part of q that is background traffic"),
    "capacity": (("link",), "veh/min", "bottleneck capacity"),
    "free_flow_time": (("link",), "min", "free-flow time"),
    "incident_link": (("incident",), "1", "position of the link"),
    "incident_start": (("incident",), "min", "clock time at which it starts"),
    "incident_end": (("incident",), "min", "clock time at which it ends"),
    "incident_capacity": (("incident",), "veh/min", "capacity meanwhile"),
    "through": (("node",), "1", "traffic may pass through"),
    **{f"step_{name}": (("time",), *meaning) for name, meaning in _STEP_VARIABLES.items()},
    **{f"trace_{name}": (("trace",), *meaning) for name, meaning in _TRACE_VARIABLES.items()},
    **{f"sweep_{name}": (("sweep",), *meaning) for name, meaning in _SWEEP_VARIABLES.items()},
    "origin": (("origin",), "1", "origin"),
    "time": (("time",), "min", "departure time"),
    "node": (("node",), "1", "node id"),
    "from_node": (("link",), "1", "upstream node"),
    "to_node": (("link",), "1", "downstream node"),
    "node_x": (("node",), "as given", "x coordinate"),
    "node_y": (("node",), "as given", "y coordinate"),
    "link_name": (("link",), "1", "name"),
    "length": (("link",), "km", "length"),
    "lanes": (("link",), "1", "lanes"),
    "bend_ends": (("link",), "1", "where the link's bends end"),
    "bend_x": (("bend",), "as given", "x coordinate"),
    "bend_y": (("bend",), "as given", "y coordinate"),
}
COORDINATES = ("origin", "time", "node", "from_node", "to_node", "node_x", "node_y")

_TENSORS = ("w", "y", "pi", "q", "q_background")
_OF_NETWORKS = ("origin", "crs", "credit", "outside", "jam_density")

# Release 0.1 would misread a run that has any of these.
_NEWER = {"incident_link", "origin", "q_background"}

# Runs that agree in these arrays can be stacked.
SHAPING = ("origin", "time", "node", "from_node", "to_node")


def own_arrays(solution: Solution) -> dict[str, Any]:
    """The arrays in which runs on the same roads may differ."""
    network, trace, sweeps = solution.network, solution.trace, solution.sweeps
    incidents = network.incidents._asdict() if network.incidents else {}
    return {
        **{name: a for name in _TENSORS if (a := getattr(solution, name)) is not None},
        "capacity": network.capacity,
        "free_flow_time": network.free_flow_time,
        **{f"step_{name}": solution.steps[name] for name in _STEP_VARIABLES},
        **{f"trace_{name}": trace[name] for name in (_TRACE_VARIABLES if len(trace) else ())},
        **{f"sweep_{name}": sweeps[name] for name in (_SWEEP_VARIABLES if len(sweeps) else ())},
        **{f"incident_{name}": values for name, values in incidents.items()},
    }


def shared_arrays(solution: Solution) -> dict[str, Any]:
    """The steps and the roads."""
    network, ids = solution.network, solution.network.node_ids
    arrays = {"through": network.through, "time": solution.time, "node": ids}
    arrays |= {"from_node": ids[network.tail], "to_node": ids[network.head]}
    if network.coordinates is not None:
        arrays["node_x"], arrays["node_y"] = network.coordinates.T
    if network.shapes is not None:
        (arrays["bend_x"], arrays["bend_y"]), arrays["bend_ends"] = (
            network.shapes[0].T,
            network.shapes[1],
        )
    details = {"link_name": network.link_names, "length": network.lengths, "lanes": network.lanes}
    details["origin"] = solution.origins
    return arrays | {name: values for name, values in details.items() if values is not None}


def own_attributes(solution: Solution) -> dict[str, Any]:
    """What says which problem was solved, and by whom."""
    network = solution.network
    known = {name: value for name in _OF_NETWORKS if (value := getattr(network, name)) is not None}
    known |= {} if solution.origins is None else {"origins": len(solution.origins)}
    return known | {"ds": solution.ds, "solver": solution.solver}


def variable(name: str, values: Any, leading: tuple[str, ...] = ()) -> xr.Variable:
    """An array with its description."""
    dims, units, long_name = LAYOUT[name]
    meaning = {"units": units, "long_name": long_name}
    leading += ("origin",) * (np.ndim(values) - len(dims) - len(leading))
    return xr.Variable((*leading, *dims), np.ascontiguousarray(values), meaning)


def dataset(variables: Mapping[str, xr.Variable], attributes: Mapping[str, Any]) -> xr.Dataset:
    """Put arrays together, each as a coordinate if it is one."""
    coordinates = {name: array for name, array in variables.items() if name in COORDINATES}
    rest = {name: array for name, array in variables.items() if name not in COORDINATES}
    return xr.Dataset(rest, coordinates, dict(attributes))


def to_dataset(solution: Solution, attributes: Mapping[str, Any]) -> xr.Dataset:
    """Lay out a solution, adding `attributes` to its own."""
    arrays = own_arrays(solution) | shared_arrays(solution)
    own = {
        "format_version": FORMAT_VERSION if arrays.keys() & _NEWER else FIRST_FORMAT,
        "figures_version": FIGURES_VERSION,
        "reading_version": READING_VERSION,
        "status": "converged",
    }
    own |= own_attributes(solution) | figures(solution)
    return dataset({name: variable(name, a) for name, a in arrays.items()}, {**own, **attributes})


def incidents_of(run: xr.Dataset) -> Incidents | None:
    """A stored run's incidents, if it has any."""
    if "incident_link" not in run:
        return None
    return Incidents(*(run[f"incident_{name}"].to_numpy() for name in Incidents._fields))


def to_network(run: xr.Dataset) -> Network:
    """As much of a stored run's network as its result and its figures depend on."""
    from due_core import Network

    def values(name: str) -> Any:
        return run[name].to_numpy().copy() if name in run else None

    def ids(name: str) -> Any:
        return as_ids(values(name), name)

    attributes: dict[str, Any] = {name: run.attrs.get(name) for name in _OF_NETWORKS}
    return Network(
        node_ids=ids("node"),
        tail=locate(ids("node"), ids("from_node"), "link's end"),
        head=locate(ids("node"), ids("to_node"), "link's end"),
        **{name: values(name) for name in ("free_flow_time", "capacity", "through", "lanes")},
        **attributes,
        zones=None,
        lengths=values("length"),
        incidents=incidents_of(run),
    )


def to_solution(run: xr.Dataset, network: Network) -> Solution:
    """The solution that a stored run was made from."""
    from due_core.equilibrium.solution import STEP_FIELDS, SWEEP_FIELDS, TRACE_FIELDS, Solution

    def table(prefix: str, dtype: np.dtype[np.void], size: int) -> Any:
        rows = np.zeros(size, dtype)
        for name in dtype.names or () if size else ():
            rows[name] = run[f"{prefix}_{name}"].to_numpy()
        return rows

    tensors: dict[str, Any] = {name: run[name].to_numpy() for name in _TENSORS if name in run}
    origins = as_ids(run["origin"].to_numpy(), "origin") if "origin" in run.dims else None
    if origins is None and network.origin is None:  # the demand names its one origin
        network = network.with_origin(run.attrs["origin"])
    return Solution(
        network=network if origins is None else replace(network, origin=None),
        origins=origins,
        sweeps=table("sweep", SWEEP_FIELDS, run.sizes.get("sweep", 0)),
        background_stranded_vehicles=run.attrs.get("background_stranded_vehicles", 0.0),
        **{name: run.attrs[name] for name in ("ds", "solver", "tolerance", "cpu_time")},
        stranded_vehicles=run.attrs["stranded_vehicles"],
        **tensors,
        steps=table("step", STEP_FIELDS, run.sizes["time"]),
        trace=table("trace", TRACE_FIELDS, run.sizes.get("trace", 0)),
    )


def write_store(run: xr.Dataset, path: Path, checked: Container[str] | None = None) -> None:
    """Write a store, with what is needed to tell later whether it is whole.

    `checked` are the arrays whose values get a checksum, by default all.
    """
    encoding: dict[Any, Any] = {
        name: {"chunks": _chunks(a.shape)} for name, a in run.variables.items()
    }
    for each in encoding.values() if "run" in run.dims else ():  # a third as many folders
        each["chunk_key_encoding"] = {"name": "default", "configuration": {"separator": "."}}
    names = [name for name in run.variables if checked is None or name in checked]
    sums = {str(name): checksum(run.variables[name].to_numpy()) for name in names}
    run = run.assign_attrs(checksums=json.dumps(sums))
    # JSON has no infinity. `read_attributes` puts back the arrival times that never come.
    run.attrs = {name: value for name, value in run.attrs.items() if value != math.inf}
    run.to_zarr(path, mode="w-", zarr_format=3, consolidated=False, encoding=encoding)
    seal(path)


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole rows, split along the leading dimensions."""
    sizes, room = [max(shape[-1], 1)], _CHUNK_VALUES // max(shape[-1], 1)
    for size in shape[-2::-1]:
        sizes.insert(0, max(min(size, room), 1))
        room //= max(size, 1)
    return tuple(sizes)


def open_store(path: Path, *, lazy: bool = True, name: str = "") -> xr.Dataset:
    """Open a run, as Dask arrays if `lazy`, and otherwise as arrays that load when indexed.

    Every file is checked as it is read, however much later that is. `name` is for the error.
    """
    attributes = read_attributes(path)
    store = checked_store(path, attributes, name)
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
