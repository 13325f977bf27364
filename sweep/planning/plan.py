"""The runs that a launch asks for."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from due_core import InputError
from sweep.compat.earlier_ids import FormerIds
from sweep.config.columns import Array, RunList, columns_of, row_of
from sweep.config.identity import labelled, run_ids
from sweep.config.inputs import READING_CHANGES, Changes
from sweep.config.keys import CHANGES, CHANGES_PATH, CLOSURE, GROUPS, Keys, flatten, names_a_file
from sweep.config.settings import Settings
from sweep.config.spec import Context, Limits, RunSpec
from sweep.config.supplied import Supplied, Supplies
from sweep.planning.exclude import excluded
from sweep.planning.expand import Expansion
from sweep.planning.limits import check_limits
from sweep.storage.folder import Folder
from sweep.storage.indicators import ALL_TRAFFIC, RESERVED_NAMES, VARIABLES
from sweep.storage.plans import plan_record

# Release 0.1 took no more, and a command that worked then keeps one store per run.
_MOST_UNPACKED = 100_000

# What bears on the hashes of a run's inputs, beside its files.
_READING = (*(f"{group}.name" for group in GROUPS), CHANGES, CHANGES_PATH, *READING_CHANGES)


@dataclass(frozen=True)
class Plan:
    """Runs under each of their names, what they share, and remarks on the request."""

    runs: RunList
    context: Context
    settings: Settings
    folder: Folder
    designs: dict[str, Any]
    notes: list[str]

    @cached_property
    def distinct(self) -> Array:
        """The row of each run's first name."""
        return np.sort(np.unique(self.runs.ids, return_index=True)[1])

    @cached_property
    def record(self) -> tuple[Path, dict[str, Any]]:
        """Where the plan is recorded, and what."""
        return plan_record(
            self.folder,
            labelled(self.runs),
            report=asdict(self.settings.report),
            metrics={metric.label: metric.digest for metric in self.settings.metrics},
            designs=self.designs,
            cwd=str(self.context.cwd),
        )

    def spec(self, row: int) -> RunSpec:
        """A run's typed description."""
        return self.context.spec(row_of(self.runs.keys, row), row_of(self.runs.inputs, row))


def make_plan(expansion: Expansion) -> Plan:
    """Apply the exclusions and the limits, and identify each run."""
    runs, config, samples, notes, supplies = expansion
    metrics = _metrics(config["metrics"], supplies)
    settings = Settings.of(
        config, metrics, bool(samples) or CLOSURE in runs.keys or len(runs) > _MOST_UNPACKED
    )
    folder = Folder.at(settings.out)
    folder.check()
    _check_rank_by(settings, folder)
    if (left_out := excluded(config["plan"]["exclude"], labelled(runs))).any():
        runs = runs.take(np.flatnonzero(~left_out))
    if not len(runs):
        raise InputError("plan.exclude leaves no run")
    _check_values(runs)
    found = (supplies.find(g, name) for g in GROUPS[:3] for name in runs.keys[f"{g}.name"].values)
    # The cluster's settings are dropped, as they would be stored with each result.
    shared = {key: config[key] for key in ("out", "metrics", "run", "plan", "store", "report")}
    shared["scan"] = {key: config["scan"][key] for key in ("name", "links")}
    shared["cluster"] = {"name": config["cluster"]["name"]}
    context = Context(Path.cwd(), Keys(flatten(shared)), Keys({s.name: s for s in found if s}))
    check_limits(runs, context)
    runs, changes = _identified(runs, context, FormerIds(folder))
    designs = {samples.name: {"kind": samples.kind, "keys": [*samples.values]}} if samples else {}
    return Plan(runs, context, settings, folder, designs, [*notes, *_unused_changes(changes)])


def _check_rank_by(settings: Settings, folder: Folder) -> None:
    """Refuse a name that no run can have. A metric's variables are known only once it has run."""
    if settings.report.rank_by is None or settings.metrics or folder.metrics.exists():
        return
    offered = [*VARIABLES, ALL_TRAFFIC]
    if settings.report.rank_by.removeprefix("-") not in offered:
        raise InputError(
            f"report.rank_by={settings.report.rank_by} is no figure, and the sweep has no "
            f"metrics; the figures are {', '.join(offered)}"
        )


def _check_values(runs: RunList) -> None:
    for key, column in runs.keys.items():
        for value in column.values:
            if type(value) is float and not math.isfinite(value):
                raise InputError(f"{key} must be a finite number, not {value}")
    for row in runs.alike(lambda key: key.startswith("run."))[0]:
        Limits.of(row_of(runs.keys, row))


def _identified(runs: RunList, context: Context, former: FormerIds) -> tuple[RunList, set[Changes]]:
    """Hash the inputs and the runs. Also return the sets of changes that they choose."""
    first, group = runs.alike(lambda key: names_a_file(key) or key in _READING)
    hashes, changes = [], set()
    for row in first:
        keys = context.located(row_of(runs.keys, row))
        supplied = {g: context.supplied.get(keys[f"{g}.name"]) for g in GROUPS[:3]}
        hashes.append(
            former.inputs(keys) | {g: each.digest for g, each in supplied.items() if each}
        )
        changes.add(Changes.of(keys))
    group = group if len(first) > 1 else np.broadcast_to(0, len(runs))
    runs = replace(runs, inputs={k: c.spread(group) for k, c in columns_of(hashes).items()})
    return replace(runs, ids=former.ids(run_ids(labelled(runs)))), changes


def _metrics(names: Sequence[str], supplies: Supplies) -> tuple[Supplied, ...]:
    metrics = tuple(filter(None, (supplies.find("metrics", name) for name in names)))
    taken = set(RESERVED_NAMES)
    for metric in metrics:
        if metric.label in taken or not metric.label.isidentifier():
            raise InputError(f"the metric {metric.name} needs a name of its own, for its variable")
        taken.add(metric.label)
    return metrics


def _unused_changes(chosen: set[Changes]) -> list[str]:
    used = {changes.path: changes for changes in chosen if changes.name != "none"}
    idle = {changes.path for changes in chosen} - {None, *used}
    return [f"warning: no run uses {path}; network.changes chooses its sets" for path in idle] + [
        f"warning: the rows named none in {path} are not used, as none means no change"
        for path, changes in used.items()
        if "none" in changes.sets()
    ]
