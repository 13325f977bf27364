"""Runs as release 0.1 named them, and as a store names itself when its plan is gone."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sweep.config.columns import RunList, columns_of, ids_from
from sweep.config.keys import CHANGES, CHANGES_PATH, names_a_file, number, tidy
from sweep.storage.folder import Folder, read_json
from sweep.storage.plans import Asked, plan_paths, read_plans_at

# The extra column that numbers the launches. The other extra columns are the inputs' paths.
LAUNCH = "launch"

# The number of the launch of a run whose plan is gone.
UNKNOWN_LAUNCH = -1

# The plans of release 0.2 start with these bytes.
_START_OF_LATER_PLANS = b'{"format_version": 2'


@dataclass(frozen=True)
class Name:
    """A run's id with the keys that label it, and its `extra` columns."""

    id: str
    keys: dict[str, Any]
    inputs: dict[str, str]
    extra: dict[str, Any] = field(default_factory=dict)


def path_keys(inputs: Mapping[str, Any]) -> list[str]:
    """The config keys that hold the paths of some inputs."""
    keys = []
    for key in inputs:
        if key in (CHANGES, CHANGES_PATH):
            keys.append(CHANGES_PATH)
        elif names_a_file(key):
            keys.append(key)
    return keys


def read_plans_0_1(folder: Folder) -> list[Asked]:
    """The plans of release 0.1. Later ones, which may list a million runs, are not read."""
    return read_plans_at([path for path in plan_paths(folder) if not _is_later_plan(path)])


def planned_names_0_1(folder: Folder, plans: Sequence[Asked]) -> list[Name]:
    """The runs in those of the plans that release 0.1 wrote."""
    names = []
    for launch, plan in enumerate(plans):
        for run_id, entry in plan.entries.items():
            name = Name(run_id, entry["keys"], entry["inputs"])
            names.append(_with_paths(folder, name, launch))
    return names


def name_in_store(folder: Folder, run_id: str) -> Name | None:
    """The name that a store gives itself, whether or not the rest of it is whole."""
    keys = _stored_json(folder, run_id, "keys")
    if not keys:
        return None
    inputs = _stored_json(folder, run_id, "inputs") or {}
    return _with_paths(folder, Name(run_id, keys, inputs), UNKNOWN_LAUNCH)


def tidy_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys without rounding noise; the same object if they have none."""
    tidied = {}
    for key, value in keys.items():
        if isinstance(value, float) and tidy(value) != value:
            tidied[key] = tidy(value)
    if not tidied:
        return keys
    return keys | tidied


def as_list(names: Sequence[Name]) -> RunList:
    """Turn names into a list of runs."""
    return RunList(
        ids=ids_from("".join(name.id for name in names)),
        keys=columns_of(_labels_without_noise(names)),
        inputs=columns_of([name.inputs for name in names]),
        extra=columns_of([name.extra for name in names]),
    )


def _labels_without_noise(names: Sequence[Name]) -> list[dict[str, Any]]:
    """Label 0.30000000000000004 as 0.3, unless another run was stored under that label."""
    labels = [tidy_keys(name.keys) for name in names]
    if all(keys is name.keys for keys, name in zip(labels, names, strict=True)):
        return labels
    run_in_cell = {}
    for keys, name in zip(labels, names, strict=True):
        if keys is name.keys:
            run_in_cell[_cell(keys, name)] = name.id
    for row, name in enumerate(names):
        occupant = run_in_cell.setdefault(_cell(labels[row], name), name.id)
        if occupant != name.id:
            labels[row] = name.keys
    return labels


def _cell(keys: Mapping[str, Any], name: Name) -> str:
    """A text that is the same for runs that would lie in one cell of the cube."""
    known = {key: value for key, value in keys.items() if value is not None}
    known["demand.level"] = number("demand.level", known.get("demand.level"))
    return json.dumps([known, name.inputs], sort_keys=True)


def _with_paths(folder: Folder, name: Name, launch: int) -> Name:
    """Add the launch's number and the inputs' paths, which only the run's store records."""
    paths = {}
    wanted = path_keys(name.inputs)
    if wanted:
        config = _stored_json(folder, name.id, "config")
        if config:
            for key in wanted:
                group, _, option = key.partition(".")
                paths[key] = config[group][option]
    keys = dict(name.keys)
    if CHANGES_PATH in paths:
        keys = {CHANGES_PATH: paths[CHANGES_PATH]} | keys
    return replace(name, keys=keys, extra={**paths, LAUNCH: launch})


def _is_later_plan(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_START_OF_LATER_PLANS)) == _START_OF_LATER_PLANS


def _stored_json(folder: Folder, run_id: str, name: str) -> Any:
    """Decode one attribute of a store; None if it cannot be read."""
    metadata = read_json(folder.store(run_id) / "zarr.json") or {}
    try:
        return json.loads(metadata["attributes"][name])
    except (KeyError, TypeError, ValueError):
        return None
