"""The runs that a command asks for."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from due_core import InputError
from sweep.inputs import PATH_KEYS, change_sets
from sweep.planning.exclude import excluded
from sweep.planning.expand import Expansion
from sweep.planning.former import FormerIds
from sweep.planning.identity import determining_keys
from sweep.planning.limits import check_limits
from sweep.planning.schema import completed
from sweep.results.folder import Folder


@dataclass(frozen=True)
class Run:
    """One run.

    `config` has absolute paths. `keys` holds what labels the run in a cube: its dotted keys as
    the user wrote them, and the option chosen in each group.
    """

    id: str
    config: dict[str, Any]
    keys: dict[str, Any]
    inputs: dict[str, str]
    alias: int = 0

    @property
    def tag(self) -> str:
        """Tells this name of the run from its others."""
        return f"{self.id}~{self.alias}" if self.alias else self.id


@dataclass(frozen=True)
class Plan:
    """Runs under each of their names, the settings that they share, and remarks on the command."""

    named: list[Run]
    settings: dict[str, Any]
    folder: Folder
    notes: list[str]

    @property
    def runs(self) -> list[Run]:
        """Each run once."""
        return [run for run in self.named if not run.alias]


def make_plan(expansion: Expansion) -> Plan:
    """Apply the exclusions and the limits, and identify each run."""
    combinations = expansion.combinations
    settings = completed(combinations[0].config)
    for key in ("out", "cluster", "plan", "report"):
        if any(item.config[key] != combinations[0].config[key] for item in combinations):
            raise InputError(f"{key} must have one value for the whole sweep")
    folder = Folder.at(settings["out"])
    folder.check()
    if any(not isinstance(ends, list) or len(ends) != 2 for ends in settings["report"]["links"]):
        raise InputError("report.links must be pairs of nodes, as in [[13,12]]")
    labels = [item.choices | determining_keys(item.config) for item in combinations]
    left_out = excluded(settings["plan"]["exclude"], labels)
    wanted = [
        (_for_workers(item.config), keys)
        for item, keys, skip in zip(combinations, labels, left_out, strict=True)
        if not skip
    ]
    if not wanted:
        raise InputError("plan.exclude leaves no run")
    for config, keys in wanted:
        _check_values(config, keys)
    located = [determining_keys(config) for config, _ in wanted]
    check_limits(located)
    former, named, count, seen = FormerIds(folder), [], Counter[str](), set()
    for (config, keys), where in zip(wanted, located, strict=True):
        inputs = former.inputs(config, where)
        keys.setdefault("demand.level", "L")
        name = former.id(keys, inputs)
        if (spelled := (name, repr(keys | {"demand.level": None}))) not in seen:
            seen.add(spelled)
            named.append(Run(name, config, keys, inputs, count[name]))
            count[name] += 1
    return Plan(named, settings, folder, [*expansion.notes, *_unused_changes(located)])


def _check_values(config: Mapping[str, Any], keys: Mapping[str, Any]) -> None:
    for key, value in keys.items():
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{key} must be a finite number, not {value}")
    run = config["run"]
    if run["timeout"] is not None and not 0 < run["timeout"] < math.inf:
        raise InputError(f"run.timeout must be a positive number of seconds, not {run['timeout']}")
    if run["retries"] < 0:
        raise InputError(f"run.retries must be 0 or more, not {run['retries']}")


def _unused_changes(runs: Sequence[Mapping[str, Any]]) -> list[str]:
    tables = {keys["network.changes_path"] for keys in runs if keys.get("network.changes_path")}
    used = {
        k["network.changes_path"]: k for k in runs if k.get("network.changes", "none") != "none"
    }
    notes = [
        f"warning: no run uses {path}; network.changes chooses its sets"
        for path in tables - set(used)
    ]
    return notes + [
        f"warning: the rows named none in {path} are not used, as none means no change"
        for path, keys in used.items()
        if "none" in change_sets(keys)
    ]


def _for_workers(config: dict[str, Any]) -> dict[str, Any]:
    """Make paths absolute. Drop the cluster's settings, which would be stored with the result."""
    config = completed(config) | {"cluster": {"name": config["cluster"]["name"]}}
    for key in PATH_KEYS:
        group, name = key.split(".")
        if config[group].get(name) == "":
            raise InputError(f"{key} is empty; name a file")
        if config[group].get(name):
            config[group][name] = str(Path(config[group][name]).expanduser().absolute())
    return config
