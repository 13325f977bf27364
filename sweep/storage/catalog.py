"""What is known of each run in a folder. No tensor is read."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from sweep.config.columns import ABSENT, Array, Column, RunList, find, members
from sweep.errors import DamagedError
from sweep.storage.failures import read_failures
from sweep.storage.folder import Folder
from sweep.storage.indicators import EXIT, FIGURES, ZONE_FIGURES, zone_figure
from sweep.storage.metrics import read_metrics
from sweep.storage.names import read_names
from sweep.storage.outcome import Status
from sweep.storage.plans import metric_versions, read_plans
from sweep.storage.scratch import running_ids
from sweep.storage.store_index import StoreIndex

STATUSES = [status.value for status in Status]

# What a failure tells of its run's size and of how far it got.
_OF_FAILURES = ("nodes", "links", "steps_done", "cpu_time_at_least")


@dataclass(frozen=True)
class Catalog:
    """The status and the scalar results of a folder's runs, with one row per name of a run.

    Attributes
    ----------
    cause
        Why a run has no result, or why one of its metrics failed.
    source
        The position of each run's store in `store_index`, or -1.
    figures, metrics
        The values of the indicators and of the users' metrics, by name.
    exits
        The vehicles that left by each exit.
    zones
        By zone and then by name, the `ZONE_FIGURES`. They are NaN for a run without that zone.
    report, designs
        The report's settings and the designs of samples, as the latest launches gave them.
    """

    folder: Folder
    store_index: StoreIndex
    names: RunList
    status: Column
    cause: Column
    source: Array
    figures: dict[str, Array]
    exits: dict[str, Array]
    zones: dict[str, dict[str, Array]]
    metrics: dict[str, Array]
    report: Mapping[str, Any]
    designs: Mapping[str, Any]

    def __len__(self) -> int:
        return len(self.names)

    def has(self, status: Status) -> Array:
        """For each row, whether it has a status."""
        return self.status.codes == STATUSES.index(status)

    def take(self, rows: Array) -> "Catalog":
        """Some of the rows, by position."""
        return replace(
            self,
            names=self.names.take(rows),
            status=Column(STATUSES, self.status.codes[rows]),
            cause=self.cause.take(rows),
            source=self.source[rows],
            figures={name: values[rows] for name, values in self.figures.items()},
            exits={name: values[rows] for name, values in self.exits.items()},
            zones={
                zone: {name: values[rows] for name, values in figures.items()}
                for zone, figures in self.zones.items()
                if not np.isnan(figures["zone_vehicles"][rows]).all()
            },
            metrics={name: values[rows] for name, values in self.metrics.items()},
        )

    def attribute(self, name: str) -> Column:
        """An attribute of each run's store."""
        values = (each.attributes.get(name, ABSENT) for each in self.store_index.stores)
        return Column.of(values).spread(self.source).take(np.arange(len(self)))

    @property
    def unreadable(self) -> list[Path]:
        """The packs that are too damaged to say which runs they held."""
        return [each.path for each in self.store_index.stores if not len(each.ids)]


def read_catalog(folder: Folder, only: Path | None = None) -> Catalog:
    """List every run under each of its names, or `only` those of the plan at a path.

    Raises
    ------
    FileNotFoundError
        If the folder holds no sweep.
    """
    # In this order, a run that ends meanwhile is seen as running or as stored, never as neither.
    plans = read_plans(folder)
    running = running_ids(folder)
    failures = read_failures(folder)
    store_index = StoreIndex(folder)
    if only:
        nothing = failures.take(np.arange(0))
        names = read_names(folder, [plan for plan in plans if plan.path == only], [], nothing)
    else:
        names = read_names(folder, plans, store_index.stores, failures)
    if not len(names):
        raise FileNotFoundError(f"{folder.root} holds no sweep")

    failure = find(failures.ids, names.ids)
    source, position = store_index.locate(names.ids)
    is_running = np.isin(names.ids, running)
    failure[(source >= 0) | is_running] = -1
    of_failures = {name: column.spread(failure) for name, column in failures.extra.items()}
    status = np.where(is_running, STATUSES.index(Status.RUNNING), STATUSES.index(Status.PENDING))
    causes = np.full(len(names), ABSENT, object)
    if of_failures:
        failed = failure >= 0
        status[failed] = of_failures["status"].map(STATUSES.index).array(0, np.int64)[failed]
        causes[failed] = of_failures["cause"].array()[failed]

    stored_values = _read_stores(store_index, source, position, status, causes)
    exits = {}
    for name, values in stored_values.items():
        if name.startswith(EXIT):
            exits[unquote(name.removeprefix(EXIT))] = values
    blank = np.broadcast_to(np.nan, len(names))  # takes no memory
    indicators = {name: stored_values.get(name, blank) for name in FIGURES}
    for name in _OF_FAILURES:
        indicators.setdefault(name, blank)
        if name in of_failures:
            indicators[name] = np.fmax(indicators[name], of_failures[name].array(np.nan, float))

    is_converged = status == STATUSES.index(Status.CONVERGED)
    metrics: dict[str, Array] = {}
    versions = metric_versions(plans)
    for readings in read_metrics(folder, versions, names.ids, store_index.misread_ids).values():
        for name, values in readings.variables.items():
            metrics[name] = np.where(is_converged, values, np.nan)
        for row, error in readings.errors.items():
            if causes[row] is ABSENT:
                causes[row] = error
            else:
                causes[row] = f"{causes[row]}; {error}"

    return Catalog(
        folder=folder,
        store_index=store_index,
        names=names,
        status=Column(STATUSES, status.astype(np.int8)),
        cause=_sparse_column(causes),
        source=source,
        figures=indicators,
        exits=exits,
        zones=_by_zone(stored_values, blank),
        metrics=metrics,
        report=plans[-1].report if plans else {},
        designs={name: design for plan in plans for name, design in plan.designs.items()},
    )


def _read_stores(
    store_index: StoreIndex, source: Array, position: Array, status: Array, causes: Array
) -> dict[str, Array]:
    """Gather the stored indicators by row, and enter each stored run in `status` and `causes`."""
    indicators: dict[str, Array] = defaultdict(lambda: np.full(len(source), np.nan))
    # The first group holds the rows without a store.
    rows_by_store = members(source + 1, len(store_index.stores) + 1)[1:]
    for stored, rows in zip(store_index.stores, rows_by_store, strict=True):
        if not len(rows):
            continue
        try:
            if stored.cause:
                raise DamagedError(stored.path, stored.cause)
            for name, values in stored.figures().items():
                if not np.isnan(values).all():
                    indicators[name][rows] = values[position[rows]]
            status[rows] = STATUSES.index(Status.CONVERGED)
        except DamagedError as error:
            status[rows] = STATUSES.index(Status.DAMAGED)
            causes[rows] = error.cause
    return indicators


def _by_zone(stored_values: Mapping[str, Array], blank: Array) -> dict[str, dict[str, Array]]:
    """Pick out the zones' figures."""
    zones: dict[str, dict[str, Array]] = {}
    for name, values in stored_values.items():
        parts = zone_figure(name)
        if parts is not None:
            figure, zone = parts
            zones.setdefault(zone, dict.fromkeys(ZONE_FIGURES, blank))[figure] = values
    return zones


def _sparse_column(values: Array) -> Column:
    """Make a column of values that are mostly absent, without visiting those one by one."""
    rows = np.flatnonzero(values != ABSENT)
    position = np.full(len(values), -1)
    position[rows] = np.arange(len(rows))
    return Column.of(values[rows]).spread(position)
