"""The closures of a scan, which follow from the links that its baselines use."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from due_core import InputError
from due_core.notes import Caution
from sweep.analysis.roads import link_labels
from sweep.compat.models import model_of
from sweep.config.columns import Array, Column, groups, members
from sweep.config.identity import labelled, run_ids
from sweep.config.keys import CLOSURE
from sweep.planning.exclude import excluded
from sweep.planning.grammar import MAX_RUNS
from sweep.planning.plan import Plan
from sweep.storage.pack import Pack
from sweep.storage.store import open_store, way_back_of
from sweep.storage.store_index import StoreIndex

# A link has a queue if its delay passes this many minutes. Less is rounding error.
_MIN_QUEUE_DELAY = 1e-6

# A model that is solved by iteration leaves traces of flow on links that the equilibrium does not
# use. So a link counts as used only if it carries more than this share of all vehicles.
_MIN_SHARE_OF_VEHICLES = 1e-6


class _Closures(NamedTuple):
    """Some baselines, by their rows in the plan, and the links to close one at a time in each."""

    rows: Array
    labels: list[str]


class _Baselines:
    """The stored baselines of a scan. `solved` has the plan's rows whose tensors are stored."""

    def __init__(self, plan: Plan) -> None:
        self._ids = plan.runs.ids
        self._store_index = StoreIndex(plan.folder, self._ids)
        self._source, self._position = self._store_index.locate(self._ids, tensors=True)
        self._packs: dict[int, Pack] = {}
        self.solved = np.flatnonzero(self._source >= 0)

    def open(self, row: int) -> xr.Dataset:
        """One baseline with its tensors."""
        source = self._source[row]
        stored = self._store_index.stores[source]
        if not stored.is_pack:
            return open_store(stored.path, lazy=False)
        if source not in self._packs:
            self._packs[source] = Pack(stored.path, lazy=False)
        return self._packs[source].run(self._position[row])

    def roads(self) -> Column:
        """For each solved baseline, the set of its links' labels."""
        # The runs of a pack have the same links, so one run of each store is enough to open.
        first_of_store, store_of_run = groups([self._source[self.solved]], len(self.solved))
        distinct: dict[frozenset[str], frozenset[str]] = {}  # equal sets are held only once
        by_store = []
        for row in self.solved[first_of_store]:
            run = self.open(row)
            labels = frozenset(_road_labels(run, np.ones(run.sizes["link"], bool)))
            by_store.append(distinct.setdefault(labels, labels))
        return Column.of(by_store).spread(store_of_run)

    def links_in_use(self, rows: Array, only_queued: bool) -> list[str]:
        """The labels of the links that any of some baselines uses, each once."""
        _, first_of_run = np.unique(self._ids[rows], return_index=True)
        labels: dict[str, None] = {}
        for row in rows[first_of_run]:
            labels |= dict.fromkeys(_links_in_use(self.open(row), only_queued))
        return list(labels)


def baselines(plan: Plan) -> Plan:
    """The first stage of a scan. Its tensors are always kept, since they show the links in use."""
    return replace(plan, settings=replace(plan.settings, keeps_tensors=True))


def with_closures(plan: Plan) -> Plan:
    """Add a run for each closure in each baseline whose tensors the folder has."""
    runs = plan.runs
    closures, notes = _find_closures(plan)
    run_count = len(runs) + sum(len(each.rows) * len(each.labels) for each in closures)
    if run_count > MAX_RUNS:
        raise InputError(f"the scan has {run_count:,} runs; the limit is {MAX_RUNS:,}")

    # The baselines come first. A closure is a copy of its baseline's row, with a link's label.
    copied_rows = [np.arange(len(runs))]
    closed_links = ["none"] * len(runs)
    for each in closures:
        copied_rows.append(each.rows.repeat(len(each.labels)))
        closed_links += each.labels * len(each.rows)
    scan = runs.take(np.concatenate(copied_rows))
    scan = replace(scan, keys=scan.keys | {CLOSURE: Column.of(closed_links)})
    closure_ids = run_ids(labelled(scan))[len(runs) :]
    scan = replace(scan, ids=np.append(runs.ids, closure_ids))

    is_kept = ~excluded(plan.context.config["plan.exclude"], labelled(scan))
    return replace(plan, runs=scan.take(np.flatnonzero(is_kept)), notes=[*plan.notes, *notes])


def _find_closures(plan: Plan) -> tuple[list[_Closures], list[Caution]]:
    """Choose the links to close, and warn of listed links that some networks lack.

    Baselines with the same links and the same origin share their closures, so that they can be
    compared link by link. The links are read from their stores, whichever keys led to them.
    """
    stored = _Baselines(plan)
    roads = stored.roads()
    codes = [roads.codes]
    for key in ("network.origin", "network.origin_at"):
        codes.append(plan.runs.key(key).codes[stored.solved])
    first_of_group, group_of_run = groups(codes, len(stored.solved))
    group_members = members(group_of_run, len(first_of_group))

    wanted = plan.context.config["scan.links"]
    closures = []
    skipped: dict[str, None] = {}
    for first, positions in zip(first_of_group, group_members, strict=True):
        rows = stored.solved[positions]
        if isinstance(wanted, list):
            labels = []
            for label in dict.fromkeys(map(str, wanted)):
                # A link that no network has is kept, and is refused when the inputs are checked.
                if label in roads[first] or not any(label in links for links in roads.values):
                    labels.append(label)
                else:
                    skipped[label] = None
        else:
            labels = stored.links_in_use(rows, only_queued=wanted == "queued")
        closures.append(_Closures(rows, labels))

    notes = [
        Caution(f"scan.links: {label} is closed only in those networks that have such a link")
        for label in skipped
    ]
    return closures, notes


def _road_labels(run: xr.Dataset, is_chosen: Array) -> list[str]:
    """The labels by which closures name the roads among some links as solved."""
    way_back = way_back_of(run)
    labels = np.array(link_labels(run), dtype=object)
    return list(
        labels[way_back.by_road(is_chosen, np.logical_or) & way_back.is_road[: len(labels)]]
    )


def _links_in_use(run: xr.Dataset, only_queued: bool) -> list[str]:
    """The labels of the roads that carry flow in a run, or that carry flow while queued."""
    # One row for each step, or for each origin and step.
    inflow = run["y"].to_numpy().reshape(-1, run.sizes["link"])
    if only_queued:
        delay = run["w"].to_numpy().reshape(inflow.shape)
        inflow = inflow * (delay > _MIN_QUEUE_DELAY)
    least_flow = 0.0
    if not model_of(run.attrs).is_exact:
        least_flow = _MIN_SHARE_OF_VEHICLES * float(run["q"].sum())
    is_used = inflow.sum(axis=0) > least_flow
    return _road_labels(run, is_used)
