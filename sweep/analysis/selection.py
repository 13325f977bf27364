"""Some of a folder's runs, with their labels."""

import math
import shlex
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep.analysis.axes import Axes
from sweep.analysis.designs import varies_within
from sweep.analysis.stale import stale_inputs
from sweep.config.columns import Array, groups, ids_from, members
from sweep.config.keys import DESIGN, LISTED, SAMPLE
from sweep.errors import DamagedError, SweepError
from sweep.storage.catalog import Catalog, read_catalog
from sweep.storage.folder import RUN_ID, Folder, PathLike
from sweep.storage.outcome import Status

# Each variable of a cube of this size takes 80 MB.
MAX_CELLS = 10_000_000


@dataclass(frozen=True)
class Selection:
    """Runs and their axes, row by row. `dims` are the dimensions that the selection leaves."""

    catalog: Catalog
    axes: Axes
    dims: list[str]

    @classmethod
    def of(cls, catalog: Catalog, chosen: Mapping[str, Any] | None = None) -> "Selection":
        """The runs of a catalog that have the chosen values; by default all."""
        axes = Axes.of(catalog.names, catalog.designs)
        listed = [name for name, value in (chosen or {}).items() if isinstance(value, list | tuple)]
        if chosen:
            rows = axes.select(chosen)
            axes = axes.take(rows) if DESIGN in listed else _within_design(catalog, axes, rows)
            catalog = catalog.take(rows)
        dims = []
        for name, labels in axes.values.items():
            # As in xarray, choosing a list keeps the dimension, even with only one label.
            if len(labels) > 1 or (labels and name in listed):
                dims.append(name)
        return cls(catalog, axes, dims)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels on each dimension."""
        return tuple(len(self.axes.labels[name].values) for name in self.dims)

    def cells(self) -> Array:
        """For each cell of the cube, the row of its run; -1 where there is none."""
        count = math.prod(self.shape)
        if count > MAX_CELLS:
            raise SweepError(
                f"the cube would have {count:,} cells, and the limit is {MAX_CELLS:,}; select "
                f"values of {', '.join(self.dims)}, or get one row per run with sweep.open_table"
            )
        cells = np.full(self.shape, -1)
        codes = [self.axes.labels[name].codes for name in self.dims]

        def labelled_axes(rows: Array) -> list[int]:
            return [axis for axis in range(len(codes)) if codes[axis][rows[0]] >= 0]

        # A run is repeated along the dimensions on which it has no label, since their keys cannot
        # change it. Runs with more labels are entered later, so that they win a contested cell.
        first_rows, kind = groups([each >= 0 for each in codes], len(self.catalog))
        rows_by_kind = members(kind, len(first_rows))
        for rows in sorted(rows_by_kind, key=lambda rows: len(labelled_axes(rows))):
            labelled = labelled_axes(rows)
            if not labelled:
                cells[...] = rows[-1]
                continue
            labelled_first = np.moveaxis(cells, labelled, range(len(labelled)))
            index = tuple(codes[axis][rows] for axis in labelled)
            repeated = (1,) * (len(codes) - len(labelled))
            labelled_first[index] = rows.reshape(-1, *repeated)
        return cells

    def coordinates(self) -> dict[str, Any]:
        """The dimensions' labels and the sampled keys' values, each named after its config key."""
        axes = self.axes
        coordinates: dict[str, Any] = {}
        for name in self.dims:
            labels = _as_array(axes.labels[name].values)
            coordinates[name] = (name, labels, {"long_name": axes.keys[name]})
        for name, key in axes.sampled.items():
            if axes.labels[name].values:
                along, values = self._sampled_values(name)
                coordinates[name] = (along, values, {"long_name": key})
        return coordinates

    def _sampled_values(self, name: str) -> tuple[list[str], Array]:
        """The dimensions along which a sampled key varies, and its values on them."""
        labels = self.axes.labels
        column = labels[name]
        along = [dim for dim in (DESIGN, SAMPLE) if dim in self.dims]
        held = [labels[dim].codes for dim in along]
        if LISTED in self.dims and varies_within(held, column.codes):
            along.append(LISTED)
        codes = np.full([len(labels[dim].values) for dim in along], -1)
        rows = np.flatnonzero(column.codes >= 0)
        if along:
            codes[tuple(labels[dim].codes[rows] for dim in along)] = column.codes[rows]
        else:
            codes[()] = column.codes[rows[0]]
        values = list(column.values)
        if codes.min() < 0:  # the code -1 picks this blank
            values.append("" if isinstance(values[0], str) else np.nan)
        return along, _as_array(values)[codes]

    def damage(self) -> DamagedError | None:
        """The error that names the first damaged run, if there is one."""
        catalog = self.catalog
        damaged = np.flatnonzero(catalog.has(Status.DAMAGED))
        if len(damaged):
            row = damaged[0]
            source = catalog.source[row]
            if source >= 0:
                store = catalog.store_index.stores[source].path
            else:
                store = catalog.folder.store(catalog.names.id(row))
            return DamagedError(store, catalog.cause[row], self.axes.describe(row))
        # The runs of a pack that cannot be read at all look as if they were never started.
        if catalog.unreadable and catalog.has(Status.PENDING).any():
            return DamagedError(catalog.unreadable[0], "its zarr.json cannot be read")
        return None


def _within_design(catalog: Catalog, axes: Axes, rows: Array) -> Axes:
    """The axes of some rows. If all are of one design, it is laid out as in a folder by itself."""
    if DESIGN not in axes.keys:
        return axes.take(rows)
    design = axes.labels[DESIGN].codes
    present = np.unique(design[rows])
    if len(present) != 1:
        return axes.take(rows)
    design_rows = np.flatnonzero(design == present[0])
    alone = Axes.of(catalog.names.take(design_rows), catalog.designs)
    return alone.take(np.searchsorted(design_rows, rows))


def select_runs(out: PathLike, chosen: Mapping[str, Any], only: Path | None = None) -> Selection:
    """Open the runs that have the chosen values, and warn of inputs that have changed since."""
    selection = Selection.of(read_catalog(Folder.at(out), only), chosen)
    for message in stale_inputs(selection.catalog, selection.axes):
        warnings.warn(message, stacklevel=3)
    return selection


def matching(selection: Selection, text: str) -> Array:
    """The rows of the runs that an id, or a text like ``m=4 level=L``, names."""
    if RUN_ID.fullmatch(text):
        rows = np.flatnonzero(selection.catalog.names.ids == ids_from(text))
        if not len(rows):
            raise SweepError(f"no run has the id {text}")
    else:
        try:
            terms = shlex.split(text) if " " in text else text.split(",")
            chosen = dict(term.split("=", 1) for term in terms)
        except ValueError:
            raise SweepError(f"{text!r} is neither a run's id nor like 'm=4 level=L'") from None
        rows = selection.axes.select(chosen)
    order = selection.axes.order()
    return order[np.isin(order, rows)]


def _as_array(labels: list[Any]) -> Array:
    """Labels as an array. Text is kept as objects, so that no label is padded or cut."""
    if isinstance(labels[0], str):
        return np.array(labels, dtype=object)
    return np.array(labels)
