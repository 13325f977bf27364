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
from sweep.storage.indicators import EXIT, FIGURES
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
    """One row per name of a run. `source` is the position of its store in the store_index, or -1.

    `exits` has the vehicles that left by each. `report` and `designs` are as the latest
    launches gave them.
    """

    folder: Folder
    store_index: StoreIndex
    names: RunList
    status: Column
    cause: Column
    source: Array
    figures: dict[str, Array]
    exits: dict[str, Array]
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
    plans, running, failures = read_plans(folder), running_ids(folder), read_failures(folder)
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
    told = {name: column.spread(failure) for name, column in failures.extra.items()}
    status = np.where(is_running, STATUSES.index(Status.RUNNING), STATUSES.index(Status.PENDING))
    causes = np.full(len(names), ABSENT, object)
    if told:
        failed = failure >= 0
        status[failed] = told["status"].map(STATUSES.index).array(0, np.int64)[failed]
        causes[failed] = told["cause"].array()[failed]

    figures: dict[str, Array] = defaultdict(lambda: np.full(len(names), np.nan))
    for stored, rows in zip(
        store_index.stores, members(source + 1, len(store_index.stores) + 1)[1:], strict=True
    ):
        try:
            if stored.cause:
                raise DamagedError(stored.path, stored.cause)
            if len(rows):
                for name, values in stored.figures().items():
                    if not np.isnan(values).all():
                        figures[name][rows] = values[position[rows]]
                status[rows] = STATUSES.index(Status.CONVERGED)
        except DamagedError as error:
            status[rows], causes[rows] = STATUSES.index(Status.DAMAGED), error.cause
    exits = {unquote(k[len(EXIT) :]): x for k, x in figures.items() if k.startswith(EXIT)}
    figures = {name: figures.get(name, np.broadcast_to(np.nan, len(names))) for name in FIGURES}
    for name in _OF_FAILURES:
        known = figures.get(name, np.broadcast_to(np.nan, len(names)))
        figures[name] = np.fmax(known, told[name].array(np.nan, float)) if name in told else known

    done, metrics = status == STATUSES.index(Status.CONVERGED), dict[str, Array]()
    versions = metric_versions(plans)
    for readings in read_metrics(folder, versions, names.ids, store_index.misread_ids).values():
        metrics |= {name: np.where(done, x, np.nan) for name, x in readings.variables.items()}
        for row, text in readings.errors.items():
            causes[row] = text if causes[row] is ABSENT else f"{causes[row]}; {text}"
    rows, place = np.flatnonzero(causes != ABSENT), np.full(len(names), -1)
    place[rows] = np.arange(len(rows))
    return Catalog(
        folder,
        store_index,
        names,
        Column(STATUSES, status.astype(np.int8)),
        Column.of(causes[rows]).spread(place),
        source,
        figures,
        exits,
        metrics,
        plans[-1].report if plans else {},
        {name: design for plan in plans for name, design in plan.designs.items()},
    )
