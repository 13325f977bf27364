"""The runs that a launch asks for."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from due_core import InputError
from sweep.config.identity import determining_keys
from sweep.config.keys import GROUPS, Keys, flatten
from sweep.config.settings import Settings
from sweep.config.spec import Limits, Run, RunSpec, located
from sweep.config.supplied import Supplied, Supplies
from sweep.planning.exclude import excluded
from sweep.planning.expand import Expansion
from sweep.planning.former import FormerIds
from sweep.planning.limits import check_limits
from sweep.storage.figures import VARIABLES
from sweep.storage.folder import Folder


@dataclass(frozen=True)
class Plan:
    """Runs under each of their names, the settings that they share, and remarks on the request."""

    named: list[Run]
    settings: Settings
    folder: Folder
    notes: list[str]

    @property
    def runs(self) -> list[Run]:
        """Each run once."""
        return [run for run in self.named if not run.alias]


def make_plan(expansion: Expansion) -> Plan:
    """Apply the exclusions and the limits, and identify each run."""
    combinations, supplies = expansion.combinations, expansion.supplies
    first = combinations[0].config
    for key in ("out", "cluster", "plan", "report", "metrics"):
        if any(item.config[key] != first[key] for item in combinations):
            raise InputError(f"{key} must have one value for the whole sweep")
    settings = Settings.of(first, _metrics(first["metrics"], supplies))
    folder = Folder.at(settings.out)
    folder.check()
    # The cluster's settings are dropped, as they would be stored with each result.
    configs = [
        flatten(c.config | {"cluster": {"name": first["cluster"]["name"]}}) for c in combinations
    ]
    labels = [
        item.choices | determining_keys(keys)
        for item, keys in zip(combinations, configs, strict=True)
    ]
    left_out = excluded(first["plan"]["exclude"], labels)
    wanted = [
        (located(config, Path.cwd()), keys)
        for config, keys, skip in zip(configs, labels, left_out, strict=True)
        if not skip
    ]
    if not wanted:
        raise InputError("plan.exclude leaves no run")
    for key, value in (item for _, keys in wanted for item in keys.items()):
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{key} must be a finite number, not {value}")
    check_limits(config for config, _ in wanted)
    former, named, count, seen = FormerIds(folder), [], Counter[str](), set()
    for config, keys in wanted:
        keys.setdefault("demand.level", "L")
        supplied = {g: s for g in GROUPS[:3] if (s := supplies.find(g, config[f"{g}.name"]))}
        inputs = former.inputs(config) | {group: each.digest for group, each in supplied.items()}
        name = former.id(keys, inputs)
        if (spelled := (name, repr(keys | {"demand.level": None}))) not in seen:
            seen.add(spelled)
            spec = RunSpec.of(config, inputs, {each.name: each for each in supplied.values()})
            frozen = Keys(keys), Keys(config), Keys(inputs)
            named.append(Run(name, spec, Limits.of(config), *frozen, count[name]))
            count[name] += 1
    return Plan(named, settings, folder, [*expansion.notes, *_unused_changes(named)])


def _metrics(names: Sequence[str], supplies: Supplies) -> tuple[Supplied, ...]:
    metrics = tuple(filter(None, (supplies.find("metrics", name) for name in names)))
    taken = {*VARIABLES, "status", "run_id"}
    for metric in metrics:
        if metric.label in taken or not metric.label.isidentifier():
            raise InputError(f"the metric {metric.name} needs a name of its own, for its variable")
        taken.add(metric.label)
    return metrics


def _unused_changes(runs: Sequence[Run]) -> list[str]:
    chosen = {run.spec.network.changes for run in runs}
    used = {changes.path: changes for changes in chosen if changes.name != "none"}
    idle = {changes.path for changes in chosen} - {None, *used}
    return [f"warning: no run uses {path}; network.changes chooses its sets" for path in idle] + [
        f"warning: the rows named none in {path} are not used, as none means no change"
        for path, changes in used.items()
        if "none" in changes.sets()
    ]
