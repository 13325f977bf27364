"""Many runs as one Zarr store with the dimension ``run``. docs/results.md describes the layout."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from due_core.assignment.models import model_named
from sweep.compat.models import model_of
from sweep.compat.rereadings import READING_VERSION
from sweep.compat.stores_0_1 import lowest_format_version
from sweep.config.columns import Column, RunList, columns_of, ids_as_text, ids_from, row_of
from sweep.config.identity import labelled
from sweep.config.keys import Keys
from sweep.config.spec import Context
from sweep.storage import store
from sweep.storage.folder import FORMAT_VERSION
from sweep.storage.indicators import COUNTS, FIGURES, FIGURES_VERSION, figures
from sweep.storage.layout import SHAPING, open_ended, spec_of
from sweep.storage.store_index import read_pack_figures

if TYPE_CHECKING:
    from due_core import Solution

# Runs differ in the length of these dimensions, so their arrays are put end to end. So are those
# along a model's `open_ended` axes.
_RAGGED = ("trace", "incident", "hazard", "sweep", "zone", "home", "share")
_OF_THE_PACK = ("runs", "figures", "keep")


class Packer:
    """Collects the runs of one pack."""

    def __init__(self, keeps_tensors: bool) -> None:
        self._keeps_tensors = keeps_tensors
        self.positions: list[int] = []
        self.bytes = 0
        self._figures: list[dict[str, float]] = []
        self._attributes: list[dict[str, Any]] = []
        self._arrays: list[dict[str, Any]] = []
        self._first: Solution | None = None
        self._form: tuple[Any, ...] = ()
        self._format_version = FORMAT_VERSION

    def fits(self, solution: Solution) -> bool:
        """Whether a solution has the steps and the roads of those before."""
        first = self._first
        if self.positions and _format_version(solution) != self._format_version:
            return False  # or an earlier release could not open the runs that it knows
        if first is None:
            return True
        roads = ("node_ids", "tail", "head", "through", "coordinates", "lengths", "link_names")
        if self._form != _form(solution):
            return False
        if all(getattr(first.network, name) is getattr(solution.network, name) for name in roads):
            return True
        old = _shared_arrays(first)
        new = _shared_arrays(solution)
        return old.keys() == new.keys() and all(
            np.array_equal(old[name], new[name], equal_nan=old[name].dtype.kind == "f")
            for name in old
        )

    def add(
        self, position: int, solution: Solution, wall_time: float, notes: tuple[str, ...]
    ) -> None:
        """Take in the run at a position of the list that `write` will be given."""
        self.positions.append(position)
        self._format_version = _format_version(solution)
        self._figures.append(figures(solution) | {"wall_time": wall_time})
        self._attributes.append(store.own_attributes(solution) | {"notes": notes})
        if self._keeps_tensors:
            if self._first is None:
                self._first = solution
                self._form = _form(solution)
            model = model_named(solution.model)
            axes = model.coordinates(solution)
            own_axes = {name: axes[name] for name in open_ended(model)}
            self._arrays.append(store.own_arrays(solution) | own_axes)
            self.bytes += 2 * (solution.w.nbytes + solution.pi.nbytes) + solution.steps.nbytes
            if solution.network.hazards is not None:
                self.bytes += sum(map(len, solution.network.hazards.outline))
            if solution.homes is not None:
                self.bytes += sum(values.nbytes for values in solution.homes)
                self.bytes += sum(map(len, solution.homes.zone_outline))

    def write(
        self, path: Path, runs: RunList, context: Context, provenance: Mapping[str, Any]
    ) -> None:
        """Write the pack. `provenance` says where and when it was solved."""
        extra = columns_of(self._attributes)
        notes = dict.fromkeys(note for each in extra["notes"].values for note in each)
        extra["notes"] = extra["notes"].map(json.dumps)
        runs = replace(runs.take(np.array(self.positions)), extra=extra)
        described = {"runs": runs.to_json(), "cwd": str(context.cwd), "config": {**context.config}}
        names = [*dict.fromkeys(itertools.chain(FIGURES, *self._figures))]
        table = np.array([[each.get(name, np.nan) for name in names] for each in self._figures])
        table[:, FIGURES.index("peak_memory")] = provenance["peak_memory"]
        variables = {
            "figures": xr.Variable(("run", "figure"), table, {"long_name": "the cube's figures"}),
            "description": xr.Variable("text", np.array([json.dumps(described)], dtype=object)),
        }
        keep = "figures"
        checked: tuple[str, ...] = ()
        of_all_runs = {}
        if self._first is not None:
            variables |= self._tensors(self._first)
            keep = "tensors"
            own_axes = open_ended(model_named(self._first.model))
            checked = tuple(name for name in SHAPING if name not in own_axes)
            of_all_runs = {"model": self._first.model, "ds": self._first.ds}
        attributes = {
            "format_version": self._format_version,
            "figures_version": FIGURES_VERSION,
            "reading_version": READING_VERSION,
            "keep": keep,
            "runs": ids_as_text(runs.ids),
            "figures": " ".join(names),
            "notes": json.dumps(list(notes)),
            **of_all_runs,
            **provenance,
        }
        store.write_store(store.dataset(variables, attributes), path, checked)

    def _tensors(self, first: Solution) -> dict[str, xr.Variable]:
        """Join the runs' arrays, and let go of each run's own as it is copied."""
        model = model_named(first.model)
        variables = {
            name: store.variable(model, name, values)
            for name, values in _shared_arrays(first).items()
        }
        for name in dict.fromkeys(name for arrays in self._arrays for name in arrays):
            parts = [arrays.pop(name, None) for arrays in self._arrays]
            dims = spec_of(model, name).dims
            dim = next((dim for dim in dims if dim in (*_RAGGED, *open_ended(model))), None)
            if dim is not None:
                axis = dims.index(dim)
                sizes = [0 if part is None else part.shape[axis] for part in parts]
                present = [part for part in parts if part is not None]
                joined = present[0] if len(present) == 1 else np.concatenate(present, axis)
                variables[f"{dim}_ends"] = xr.Variable("run", np.cumsum(sizes))
                variables[name] = store.variable(model, name, joined)
            else:
                variables[name] = store.variable(model, name, _stack(parts), ("run",))
        return variables


def _stack(parts: list[Any]) -> Any:
    """Stack arrays along a new first dimension. A single one may be large, and is not copied."""
    if len(parts) == 1:
        return parts[0][np.newaxis]
    return np.stack(parts)


def _form(solution: Solution) -> tuple[Any, ...]:
    """What must be the same for two solutions' tensors to be stacked."""
    model = model_named(solution.model)
    own_axes = open_ended(model)
    shapes: list[list[int] | None] = []
    for name, spec in model.tensors.items():
        tensor = getattr(solution, name)
        if tensor is None:
            shapes.append(None)
        else:
            sizes = zip(spec.dims, tensor.shape, strict=True)
            shapes.append([size for dim, size in sizes if dim not in own_axes])
    coordinates = model.coordinates(solution)
    axes = [values.tolist() for name, values in coordinates.items() if name not in own_axes]
    return model.name, solution.ds, shapes, axes, solution.network.spaces is None


def _shared_arrays(solution: Solution) -> dict[str, Any]:
    """The arrays that a pack has only once."""
    own_axes = open_ended(model_named(solution.model))
    arrays = store.shared_arrays(solution)
    return {name: values for name, values in arrays.items() if name not in own_axes}


def _format_version(solution: Solution) -> int:
    """The version that a pack with this solution states."""
    arrays = () if solution.network.expansion is None else solution.network.expansion._fields
    return max(FORMAT_VERSION, lowest_format_version(model_named(solution.model), arrays))


class Pack:
    """An open pack. `name` is for errors."""

    def __init__(self, path: Path, *, lazy: bool = True, name: str = "") -> None:
        self._path = path
        self.data = store.open_store(path, lazy=lazy, name=name)
        self.ids = ids_from(self.data.attrs["runs"])
        self.has_tensors = self.data.attrs["keep"] == "tensors"

    @cached_property
    def runs(self) -> RunList:
        """Each run's config keys and inputs."""
        return RunList.from_json(self._description["runs"])

    @cached_property
    def context(self) -> Context:
        """What the runs' launch shared."""
        return Context(Path(self._description["cwd"]), Keys(self._description["config"]), Keys({}))

    def figures(self, position: int) -> dict[str, float]:
        """One run's figures."""
        values: dict[str, float] = {}
        for name, column in self._figures.items():
            value = float(column[position])
            if not math.isnan(value):
                values[name] = int(value) if name in COUNTS else value
        return values

    def run(self, position: int) -> xr.Dataset:
        """One run, as a store of its own would have it."""
        run = self.data.drop_vars(["figures", "description"]).isel(run=position)
        for dim in (*_RAGGED, *open_ended(model_of(self.data.attrs))):
            ends = f"{dim}_ends"
            if ends in self.data:
                bounds = np.append(0, self.data[ends])
                start = bounds[position]
                end = bounds[position + 1]
                run = run.drop_vars(ends).isel({dim: slice(start, end)})
                if end == start:
                    run = run.drop_dims(dim)
        keys = row_of(self.runs.keys, position)
        texts = {
            "config": self.context.whole_config(keys),
            "keys": row_of(self._labels, position),
            "inputs": row_of(self.runs.inputs, position),
        }
        run.attrs = {
            **{name: value for name, value in run.attrs.items() if name not in _OF_THE_PACK},
            "status": "converged",
            **row_of(self.runs.extra, position),
            **self.figures(position),
            **{name: json.dumps(value) for name, value in texts.items()},
        }
        return run

    @cached_property
    def _labels(self) -> dict[str, Column]:
        return labelled(self.runs).keys

    @cached_property
    def _figures(self) -> dict[str, Any]:
        return read_pack_figures(self._path, self.data.attrs)

    @cached_property
    def _description(self) -> Any:
        return json.loads(self.data["description"].to_numpy()[0])
