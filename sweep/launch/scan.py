"""A scan's closures, which follow from what its baselines use."""

from dataclasses import replace

import numpy as np
import xarray as xr

from due_core import InputError
from sweep.config.columns import Array, Column, members
from sweep.config.identity import labelled, run_ids
from sweep.config.keys import CLOSURE
from sweep.config.scan import closure_label
from sweep.planning.exclude import excluded
from sweep.planning.grammar import MAX_RUNS
from sweep.planning.plan import Plan
from sweep.storage.holdings import Holdings
from sweep.storage.pack import Pack
from sweep.storage.store import open_store

# Baselines that agree in these keys have the same closures, so that the cube has no holes.
_ROADS = (
    "network",
    "network.name",
    "network.m",
    "network.path",
    "network.origin",
    "network.origin_at",
)

_QUEUED = 1e-6  # minutes of delay
_REMNANT = 1e-6  # with several origins, a smaller share of the vehicles is left from iterating


def baselines(plan: Plan) -> Plan:
    """The first stage of a scan. Its tensors are always kept."""
    return replace(plan, settings=replace(plan.settings, keeps_tensors=True))


def with_closures(plan: Plan) -> Plan:
    """Add the closures of those of a scan's baselines whose tensors the folder has."""
    runs, holdings = plan.runs, Holdings(plan.folder, plan.runs.ids)
    source, position = holdings.locate(runs.ids, tensors=True)
    first, group = runs.alike(_ROADS.__contains__)
    wanted, packs = plan.context.config["scan.links"], dict[int, Pack]()
    pairs: list[tuple[Array, list[str]]] = []
    for rows in members(group, len(first)):
        labels = dict.fromkeys(map(str, wanted)) if isinstance(wanted, list) else {}
        rows = rows[source[rows] >= 0]
        for row in () if labels else rows[np.unique(runs.ids[rows], return_index=True)[1]]:
            if (stored := holdings.stores[source[row]]).is_pack:
                pack = packs[source[row]] = packs.get(source[row]) or Pack(stored.path, lazy=False)
            run = pack.run(position[row]) if stored.is_pack else open_store(stored.path, lazy=False)
            labels |= dict.fromkeys(_in_use(run, wanted == "queued"))
        pairs.append((rows, list(labels)))
    if (size := len(runs) + sum(len(rows) * len(labels) for rows, labels in pairs)) > MAX_RUNS:
        raise InputError(f"the scan has {size:,} runs; the limit is {MAX_RUNS:,}")
    copies = np.concatenate([np.arange(len(runs)), *(r.repeat(len(own)) for r, own in pairs)])
    closed = Column.of(["none"] * len(runs) + [x for r, own in pairs for x in own * len(r)])
    scan = runs.take(copies)
    scan = replace(scan, keys=scan.keys | {CLOSURE: closed})
    scan = replace(scan, ids=np.append(runs.ids, run_ids(labelled(scan))[len(runs) :]))
    kept = ~excluded(plan.context.config["plan.exclude"], labelled(scan))
    return replace(plan, runs=scan.take(np.flatnonzero(kept)))


def _in_use(run: xr.Dataset, only_queued: bool) -> list[str]:
    y = run["y"].to_numpy().reshape(-1, run.sizes["link"])
    if only_queued:
        y = y * (run["w"].to_numpy().reshape(y.shape) > _QUEUED)
    least = _REMNANT * float(run["q"].sum()) if "origin" in run.dims else 0.0
    used = y.sum(axis=0) > least
    ends = zip(
        *(run[end].to_numpy()[used].tolist() for end in ("from_node", "to_node")), strict=True
    )
    return [closure_label(*pair) for pair in ends if pair[1] != run.attrs.get("outside")]
