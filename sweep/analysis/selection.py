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
        dims = [name for name, v in axes.values.items() if len(v) > 1 or (v and name in listed)]
        return cls(catalog, axes, dims)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels on each dimension."""
        return tuple(len(self.axes.labels[name].values) for name in self.dims)

    def cells(self) -> Array:
        """For each cell of the cube, the row of its run; -1 where there is none."""
        if (count := math.prod(self.shape)) > MAX_CELLS:
            raise SweepError(
                f"the cube would have {count:,} cells, and the limit is {MAX_CELLS:,}; select "
                f"values of {', '.join(self.dims)}, or get one row per run with sweep.open_table"
            )
        cells, codes = np.full(self.shape, -1), [self.axes.labels[n].codes for n in self.dims]
        first, kind = groups([each >= 0 for each in codes], len(self.catalog))
        # A run is repeated along the dimensions whose keys cannot change it.
        # Those that lack fewer win.
        kinds = zip(first, members(kind, len(first)), strict=True)
        for row, rows in sorted(kinds, key=lambda pair: sum(each[pair[0]] >= 0 for each in codes)):
            has = [k for k, each in enumerate(codes) if each[row] >= 0]
            values = rows.reshape(-1, *[1] * (len(codes) - len(has))) if has else rows[-1]
            np.moveaxis(cells, has, range(len(has)))[tuple(codes[k][rows] for k in has)] = values
        return cells

    def coordinates(self) -> dict[str, Any]:
        """The dimensions' labels and the sampled keys' values, each named after its config key."""
        axes = self.axes
        found: dict[str, Any] = {
            name: (name, _typed(axes.labels[name].values), {"long_name": axes.keys[name]})
            for name in self.dims
        }
        for name, key in axes.sampled.items():
            if (column := axes.labels[name]).values:
                along = [dim for dim in (DESIGN, SAMPLE) if dim in self.dims]
                held = [axes.labels[dim].codes for dim in along]
                if LISTED in self.dims and varies_within(held, column.codes):
                    along.append(LISTED)
                codes = np.full([len(axes.labels[dim].values) for dim in along], -1)
                rows = np.flatnonzero(column.codes >= 0)
                place = tuple(axes.labels[dim].codes[rows] for dim in along)
                codes[place] = column.codes[rows] if along else column.codes[rows[0]]
                blank = (
                    []
                    if codes.min() >= 0
                    else ["" if isinstance(column.values[0], str) else np.nan]
                )
                found[name] = along, _typed(column.values + blank)[codes], {"long_name": key}
        return found

    def damage(self) -> DamagedError | None:
        """The error that names the first damaged run, if there is one."""
        catalog = self.catalog
        for row in np.flatnonzero(catalog.has(Status.DAMAGED))[:1]:
            source, own = catalog.source[row], catalog.folder.store(catalog.names.id(row))
            store = catalog.store_index.stores[source].path if source >= 0 else own
            return DamagedError(store, catalog.cause[row], self.axes.describe(row))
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
        found = np.flatnonzero(selection.catalog.names.ids == ids_from(text))
        if not len(found):
            raise SweepError(f"no run has the id {text}")
    else:
        try:
            terms = shlex.split(text) if " " in text else text.split(",")
            chosen = dict(term.split("=", 1) for term in terms)
        except ValueError:
            raise SweepError(f"{text!r} is neither a run's id nor like 'm=4 level=L'") from None
        found = selection.axes.select(chosen)
    order = selection.axes.order()
    return order[np.isin(order, found)]


def _typed(labels: list[Any]) -> Array:
    return np.array(labels, dtype=object if isinstance(labels[0], str) else None)
