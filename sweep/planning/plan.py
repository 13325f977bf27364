"""The runs that a launch asks for."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from due_core import InputError
from due_core.notes import Caution
from sweep.compat.earlier_ids import FormerIds
from sweep.config.columns import Array, RunList, columns_of, row_of
from sweep.config.identity import labelled, run_ids
from sweep.config.inputs import READING_CHANGES, Changes
from sweep.config.keys import CHANGES, CHANGES_PATH, Keys, flatten, names_a_file
from sweep.config.schema import CONTROLS, GROUPS, RUN_GROUPS, keys_of
from sweep.config.schema.declaration import Role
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
        _, first_rows = np.unique(self.runs.ids, return_index=True)
        return np.sort(first_rows)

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
    is_scan = config["scan"]["name"] != "none"
    packs = samples is not None or is_scan or len(runs) > _MOST_UNPACKED
    settings = Settings.of(config, metrics, packs)
    folder = Folder.at(settings.out)
    folder.check()
    _check_rank_by(settings, folder)

    is_excluded = excluded(config["plan"]["exclude"], labelled(runs))
    if is_excluded.any():
        runs = runs.take(np.flatnonzero(~is_excluded))
    if not len(runs):
        raise InputError("plan.exclude leaves no run")
    _check_values(runs)
    context = _context(runs, config, supplies)
    check_limits(runs, context)
    runs, changes = _identified(runs, context, FormerIds(folder))

    designs = {}
    if samples:
        designs[samples.name] = {"kind": samples.kind, "keys": [*samples.values]}
    return Plan(runs, context, settings, folder, designs, [*notes, *_unused_changes(changes)])


def _context(runs: RunList, config: dict[str, Any], supplies: Supplies) -> Context:
    """Gather what the runs share: the keys on how they are run, and their plug-ins."""
    plug_ins = {}
    for group in RUN_GROUPS:
        for name in runs.keys[f"{group}.name"].values:
            plug_in = supplies.find(group, name)
            if plug_in:
                plug_ins[plug_in.name] = plug_in
    shared = {key: config[key] for key in CONTROLS if key != "cluster"}
    shared["scan"] = {
        name: config["scan"].get(name, key.default)
        for name, key in keys_of("scan").items()
        if key.role is Role.CONTROL
    }
    # The cluster's settings are dropped, as they would be stored with each result.
    shared["cluster"] = {"name": config["cluster"]["name"]}
    return Context(cwd=Path.cwd(), config=Keys(flatten(shared)), supplied=Keys(plug_ins))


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
    first_rows, _ = runs.alike(lambda key: key.startswith("run."))
    for row in first_rows:
        Limits.of(row_of(runs.keys, row))


def _identified(runs: RunList, context: Context, former: FormerIds) -> tuple[RunList, set[Changes]]:
    """Hash the inputs and the runs. Also return the sets of changes that they choose."""
    first_rows, alike = runs.alike(lambda key: names_a_file(key) or key in _READING)
    all_hashes = []
    changes = set()
    for row in first_rows:
        keys = context.located(row_of(runs.keys, row))
        hashes = former.inputs(keys)
        for group in RUN_GROUPS:
            plug_in = context.supplied.get(keys[f"{group}.name"])
            if plug_in:
                hashes[group] = plug_in.digest
            if plug_in and keys["demand.name"] == "area":
                hashes[group] += plug_in.homes_digest
        all_hashes.append(hashes)
        changes.add(Changes.of(keys))
    if len(first_rows) == 1:  # so that the columns are constant, and take no memory
        alike = np.broadcast_to(0, len(runs))
    inputs = {key: column.spread(alike) for key, column in columns_of(all_hashes).items()}
    runs = replace(runs, inputs=inputs)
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
    """Warn of tables of changes, and of rows in them, that no run can use."""
    used = {changes.path: changes for changes in chosen if changes.name != "none"}
    cautions: list[str] = []
    for path in {changes.path for changes in chosen} - {None, *used}:
        cautions.append(Caution(f"no run uses {path}; network.changes chooses its sets"))
    for path, changes in used.items():
        if "none" in changes.sets():
            cautions.append(
                Caution(f"the rows named none in {path} are not used, as none means no change")
            )
    return cautions
