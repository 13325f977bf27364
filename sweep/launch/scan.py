"""A scan's closures, which follow from what its baselines use."""

from dataclasses import replace

import numpy as np
import xarray as xr

from due_core import InputError
from sweep.compat.models import model_of
from sweep.config.columns import Array, Column, groups, members
from sweep.config.identity import labelled, run_ids
from sweep.config.keys import CLOSURE
from sweep.config.scan import closure_labels
from sweep.planning.exclude import excluded
from sweep.planning.grammar import MAX_RUNS
from sweep.planning.plan import Plan
from sweep.storage.pack import Pack
from sweep.storage.store import open_store, way_back_of
from sweep.storage.store_index import StoreIndex

_QUEUED = 1e-6  # minutes of delay
_REMNANT = 1e-6  # with several origins, a smaller share of the vehicles is left from iterating


class _Baselines:
    """The stored baselines of a scan, by their row in its plan."""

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
        """For each solved baseline, the set of its links' labels. A pack's runs share theirs."""
        first, store = groups([self._source[self.solved]], len(self.solved))
        distinct: dict[frozenset[str], frozenset[str]] = {}
        by_store = []
        for row in self.solved[first]:
            run = self.open(row)
            labels = frozenset(_labels(run)[way_back_of(run).is_road])
            by_store.append(distinct.setdefault(labels, labels))
        return Column.of(by_store).spread(store)

    def links_in_use(self, rows: Array, only_queued: bool) -> list[str]:
        """The labels of the links that any of some baselines uses."""
        labels: dict[str, None] = {}
        for row in rows[np.unique(self._ids[rows], return_index=True)[1]]:
            labels |= dict.fromkeys(_in_use(self.open(row), only_queued))
        return list(labels)


def baselines(plan: Plan) -> Plan:
    """The first stage of a scan. Its tensors are always kept."""
    return replace(plan, settings=replace(plan.settings, keeps_tensors=True))


def with_closures(plan: Plan) -> Plan:
    """Add the closures of those of a scan's baselines whose tensors the folder has."""
    runs = plan.runs
    pairs, notes = _closures(plan)
    if (size := len(runs) + sum(len(rows) * len(labels) for rows, labels in pairs)) > MAX_RUNS:
        raise InputError(f"the scan has {size:,} runs; the limit is {MAX_RUNS:,}")
    copies = np.concatenate([np.arange(len(runs)), *(r.repeat(len(own)) for r, own in pairs)])
    closed = Column.of(["none"] * len(runs) + [x for r, own in pairs for x in own * len(r)])
    scan = runs.take(copies)
    scan = replace(scan, keys=scan.keys | {CLOSURE: closed})
    scan = replace(scan, ids=np.append(runs.ids, run_ids(labelled(scan))[len(runs) :]))
    kept = ~excluded(plan.context.config["plan.exclude"], labelled(scan))
    return replace(plan, runs=scan.take(np.flatnonzero(kept)), notes=[*plan.notes, *notes])


def _closures(plan: Plan) -> tuple[list[tuple[Array, list[str]]], list[str]]:
    """Pair the rows of baselines with the labels of the links to close in them, and add remarks.

    Baselines with the same links and the same origin share their closures, so that they can be
    compared link by link. The links are read from their stores, whichever keys led to them.
    """
    stored = _Baselines(plan)
    roads = stored.roads()
    origins = [plan.runs.key(key).codes for key in ("network.origin", "network.origin_at")]
    codes = [roads.codes, *(origin[stored.solved] for origin in origins)]
    first, group = groups(codes, len(stored.solved))
    wanted = plan.context.config["scan.links"]
    pairs = []
    skipped: dict[str, None] = {}
    for example, positions in zip(first, members(group, len(first)), strict=True):
        rows = stored.solved[positions]
        if not isinstance(wanted, list):
            pairs.append((rows, stored.links_in_use(rows, only_queued=wanted == "queued")))
            continue
        labels = []
        for label in dict.fromkeys(map(str, wanted)):
            # A link that no network has is kept, and is refused when the inputs are checked.
            if label in roads[example] or not any(label in links for links in roads.values):
                labels.append(label)
            else:
                skipped[label] = None
        pairs.append((rows, labels))
    notes = [
        f"warning: scan.links: {label} is closed only in those networks that have such a link"
        for label in skipped
    ]
    return pairs, notes


def _labels(run: xr.Dataset) -> Array:
    labels = closure_labels(run["from_node"].to_numpy(), run["to_node"].to_numpy())
    return np.array(labels, dtype=object)


def _in_use(run: xr.Dataset, only_queued: bool) -> list[str]:
    y = run["y"].to_numpy().reshape(-1, run.sizes["link"])
    if only_queued:
        y = y * (run["w"].to_numpy().reshape(y.shape) > _QUEUED)
    least = 0.0 if model_of(run.attrs).is_exact else _REMNANT * float(run["q"].sum())
    used = y.sum(axis=0) > least
    return list(_labels(run)[used & way_back_of(run).is_road])
