"""The runs that a command asks for."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from due_core import InputError
from sweep.planning.exclude import excluded
from sweep.planning.expand import Combination
from sweep.planning.identity import PATH_KEYS, determining_keys, input_hashes, run_id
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


@dataclass(frozen=True)
class Plan:
    """Distinct runs, and the settings that they share."""

    runs: list[Run]
    settings: dict[str, Any]
    folder: Folder


def make_plan(combinations: Sequence[Combination]) -> Plan:
    """Apply the exclusions, identify each run, and drop duplicates."""
    settings = combinations[0].config
    if any(item.config["out"] != settings["out"] for item in combinations):
        raise InputError("out must have one value for the whole sweep")
    _check_controls(settings["run"])
    labels = [item.choices | determining_keys(item.config) for item in combinations]
    left_out = excluded(settings["plan"]["exclude"], labels)
    runs: dict[str, Run] = {}
    for item, keys, skip in zip(combinations, labels, left_out, strict=True):
        if not skip:
            for key, value in keys.items():
                if isinstance(value, float) and not math.isfinite(value):
                    raise InputError(f"{key} must be a finite number, not {value}")
            config = _for_workers(item.config)
            inputs = input_hashes(config)
            run = Run(run_id(config, inputs), config, keys, inputs)
            runs.setdefault(run.id, run)
    if not runs:
        raise InputError("plan.exclude leaves no run")
    return Plan(list(runs.values()), settings, Folder.at(settings["out"]))


def _check_controls(run: Mapping[str, Any]) -> None:
    if run["timeout"] is not None and not 0 < run["timeout"] < math.inf:
        raise InputError(f"run.timeout must be a positive number of seconds, not {run['timeout']}")
    if run["retries"] < 0:
        raise InputError(f"run.retries must be 0 or more, not {run['retries']}")


def _for_workers(config: dict[str, Any]) -> dict[str, Any]:
    """Make paths absolute. Drop the cluster's settings, which would be stored with the result."""
    config = json.loads(json.dumps(config | {"cluster": {"name": config["cluster"]["name"]}}))
    for key in (*PATH_KEYS, "network.changes_path"):
        group, name = key.split(".")
        if config[group].get(name):
            config[group][name] = str(Path(config[group][name]).expanduser().absolute())
    return config
