"""One run as a Zarr store. docs/results.md describes the layout."""

from __future__ import annotations

import json
import math
from collections.abc import Container, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from due_core.assignment.base import ArraySpec, Model
from due_core.assignment.models import model_named
from due_core.model.hazards import Hazards
from due_core.model.ids import as_ids, locate
from due_core.model.incidents import Incidents
from due_core.model.way_back import Expansion, WayBack
from due_core.model.zone_homes import ZoneHomes
from sweep.compat.models import model_of
from sweep.compat.rereadings import READING_VERSION
from sweep.compat.stores_0_1 import lowest_format_version
from sweep.storage.checked import checked_store
from sweep.storage.checksums import checksum
from sweep.storage.indicators import FIGURES_VERSION, figures
from sweep.storage.integrity import read_attributes, seal
from sweep.storage.layout import COORDINATES, spec_of

if TYPE_CHECKING:
    from due_core import Network, Solution

# Chunks hold whole steps and about this many values: few files, and little memory to write one.
_CHUNK_VALUES = 1_000_000
_FLAT_CHUNK_NAMES = {"name": "default", "configuration": {"separator": "."}}

_NETWORK_ATTRIBUTES = ("origin", "crs", "credit", "outside", "jam_density")


def own_arrays(solution: Solution) -> dict[str, Any]:
    """The arrays in which runs on the same roads may differ."""
    network = solution.network
    arrays = {name: getattr(solution, name) for name in model_named(solution.model).tensors}
    arrays["capacity"] = network.capacity
    arrays["free_flow_time"] = network.free_flow_time
    arrays["spaces"] = network.spaces
    records = {"step": solution.steps, "trace": solution.trace, "sweep": solution.sweeps}
    for prefix, rows in records.items():
        if len(rows):
            arrays |= {f"{prefix}_{name}": rows[name] for name in rows.dtype.names or ()}
    if network.incidents is not None:
        for name, values in network.incidents._asdict().items():
            arrays[f"incident_{name}"] = values
    if network.hazards is not None:
        for name, values in network.hazards._asdict().items():
            arrays[f"hazard_{name}"] = values
    if solution.homes is not None:
        arrays |= {name: values for name, values in solution.homes._asdict().items() if len(values)}
    return {name: values for name, values in arrays.items() if values is not None}


def shared_arrays(solution: Solution) -> dict[str, Any]:
    """The steps and the roads, which the runs of a pack share."""
    network = solution.network
    arrays = {
        **model_named(solution.model).coordinates(solution),
        "through": network.through,
        "node": network.node_ids,
        "from_node": network.node_ids[network.tail],
        "to_node": network.node_ids[network.head],
        "link_name": network.link_names,
        "length": network.lengths,
        "lanes": network.lanes,
    }
    if network.expansion is not None:
        arrays |= network.expansion._asdict()
    if network.coordinates is not None:
        arrays["node_x"], arrays["node_y"] = network.coordinates.T
    if network.shapes is not None:
        bends, arrays["bend_ends"] = network.shapes
        arrays["bend_x"], arrays["bend_y"] = bends.T
    return {name: values for name, values in arrays.items() if values is not None}


def own_attributes(solution: Solution) -> dict[str, Any]:
    """What says which problem was solved, and by whom."""
    attributes = {name: getattr(solution.network, name) for name in _NETWORK_ATTRIBUTES}
    attributes |= model_named(solution.model).attributes(solution)
    if solution.network.expansion is not None:
        attributes["nodes_as_solved"] = solution.network.n_nodes
        attributes["links_as_solved"] = solution.network.n_links
    attributes |= {"model": solution.model, "ds": solution.ds, "solver": solution.solver}
    return {name: value for name, value in attributes.items() if value is not None}


def variable(model: Model, name: str, values: Any, leading: tuple[str, ...] = ()) -> xr.Variable:
    """An array with its description. In a pack it has a `leading` dimension."""
    spec = spec_of(model, name)
    meaning = {"units": spec.units, "long_name": spec.long_name}
    return xr.Variable((*leading, *spec.dims), np.ascontiguousarray(values), meaning)


def dataset(variables: Mapping[str, xr.Variable], attributes: Mapping[str, Any]) -> xr.Dataset:
    """Put arrays together, each as a coordinate if it is one."""
    coordinates = {name: array for name, array in variables.items() if name in COORDINATES}
    rest = {name: array for name, array in variables.items() if name not in COORDINATES}
    return xr.Dataset(rest, coordinates, dict(attributes))


def to_dataset(solution: Solution, attributes: Mapping[str, Any]) -> xr.Dataset:
    """Lay out a solution, adding `attributes` to its own."""
    model = model_named(solution.model)
    arrays = own_arrays(solution) | shared_arrays(solution)
    all_attributes = {
        "format_version": lowest_format_version(model, arrays),
        "figures_version": FIGURES_VERSION,
        "reading_version": READING_VERSION,
        "status": "converged",
        **own_attributes(solution),
        **figures(solution),
        **attributes,
    }
    variables = {name: variable(model, name, values) for name, values in arrays.items()}
    return dataset(variables, all_attributes)


def model_arrays(run: xr.Dataset, specs: Mapping[str, ArraySpec]) -> dict[str, Any]:
    """Read those of a model's arrays that a run has, with their dimensions in the stored order."""
    return {
        name: run.variables[name].transpose(*spec.dims, missing_dims="ignore").to_numpy()
        for name, spec in specs.items()
        if name in run.variables
    }


def incidents_of(run: xr.Dataset) -> Incidents | None:
    """A stored run's incidents, if it has any."""
    if "incident_link" not in run:
        return None
    return Incidents(*(run[f"incident_{name}"].to_numpy() for name in Incidents._fields))


def hazards_of(run: xr.Dataset) -> Hazards | None:
    """A stored run's hazards, if it has any."""
    if "hazard_outline" not in run:
        return None
    return Hazards(*(run[f"hazard_{name}"].to_numpy() for name in Hazards._fields))


def homes_in(run: xr.Dataset) -> ZoneHomes | None:
    """A stored run's zones and who lives where, if it has any. Empty arrays are not stored."""
    if "zone_outline" not in run:
        return None
    nothing: Any = np.zeros(0, np.int64)
    return ZoneHomes._make(
        run[name].to_numpy() if name in run else nothing for name in ZoneHomes._fields
    )


def expansion_of(run: xr.Dataset) -> Expansion | None:
    """What turns have added to a stored run's network, if anything."""
    if "user_node" not in run:
        return None
    return Expansion(*(run[name].to_numpy() for name in Expansion._fields))


def way_back_of(run: xr.Dataset) -> WayBack:
    """Which of a stored run's nodes and links are the user's own."""
    nodes = run.indexes["node"]
    tail = nodes.get_indexer(run["from_node"].to_numpy())
    head = nodes.get_indexer(run["to_node"].to_numpy())
    return WayBack.of(len(nodes), tail, head, "outside" in run.attrs, expansion_of(run))


def to_network(run: xr.Dataset) -> Network:
    """As much of a stored run's network as its result and its indicators depend on."""
    from due_core import Network

    def values(name: str) -> Any:
        return run[name].to_numpy().copy() if name in run else None

    def ids(name: str) -> Any:
        return as_ids(values(name), name)

    attributes: dict[str, Any] = {name: run.attrs.get(name) for name in _NETWORK_ATTRIBUTES}
    return Network(
        node_ids=ids("node"),
        tail=locate(ids("node"), ids("from_node"), "link's end"),
        head=locate(ids("node"), ids("to_node"), "link's end"),
        free_flow_time=values("free_flow_time"),
        capacity=values("capacity"),
        through=values("through"),
        lanes=values("lanes"),
        spaces=values("spaces"),
        **attributes,
        zones=None,
        lengths=values("length"),
        link_names=values("link_name"),
        incidents=incidents_of(run),
        hazards=hazards_of(run),
        expansion=expansion_of(run),
    )


def to_solution(run: xr.Dataset, network: Network) -> Solution:
    """The solution that a stored run was made from."""
    from due_core.equilibrium.solution import STEP_FIELDS, SWEEP_FIELDS, TRACE_FIELDS

    def records(prefix: str, dtype: np.dtype[np.void], dim: str) -> Any:
        rows = np.zeros(run.sizes.get(dim, 0), dtype)
        if len(rows):
            for name in dtype.names or ():
                rows[name] = run[f"{prefix}_{name}"].to_numpy()
        return rows

    model = model_of(run.attrs)
    return model.new_solution(
        ds=run.attrs["ds"],
        solver=run.attrs["solver"],
        tolerance=run.attrs["tolerance"],
        cpu_time=run.attrs["cpu_time"],
        stranded_vehicles=run.attrs["stranded_vehicles"],
        background_stranded_vehicles=run.attrs.get("background_stranded_vehicles", 0.0),
        steps=records("step", STEP_FIELDS, "time"),
        trace=records("trace", TRACE_FIELDS, "trace"),
        sweeps=records("sweep", SWEEP_FIELDS, "sweep"),
        homes=homes_in(run),
        **model_arrays(run, model.tensors),
        **model.restore(network, model_arrays(run, model.axes), run.attrs),
    )


def write_store(run: xr.Dataset, path: Path, checked: Container[str] | None = None) -> None:
    """Write a store, with what is needed to tell later whether it is whole.

    `checked` are the arrays whose values get a checksum, by default all.
    """
    encoding: dict[Any, Any] = {
        name: {"chunks": _chunks(array.shape)} for name, array in run.variables.items()
    }
    if "run" in run.dims:  # flat chunk names leave a pack with a third as many folders
        for settings in encoding.values():
            settings["chunk_key_encoding"] = _FLAT_CHUNK_NAMES
    names = [name for name in run.variables if checked is None or name in checked]
    sums = {str(name): checksum(run.variables[name].to_numpy()) for name in names}
    run = run.assign_attrs(checksums=json.dumps(sums))
    # JSON has no infinity. `read_attributes` puts back the arrival times that never come.
    run.attrs = {name: value for name, value in run.attrs.items() if value != math.inf}
    run.to_zarr(path, mode="w-", zarr_format=3, consolidated=False, encoding=encoding)
    seal(path)


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole rows, split along the leading dimensions."""
    row_length = max(shape[-1], 1)
    sizes = [row_length]
    rows_left = _CHUNK_VALUES // row_length
    for size in reversed(shape[:-1]):
        sizes.insert(0, max(min(size, rows_left), 1))
        rows_left //= max(size, 1)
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
