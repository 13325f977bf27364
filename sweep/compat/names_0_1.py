"""Runs as release 0.1 named them, and as a store names itself when its plan is gone."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sweep.config.columns import RunList, columns_of, ids_from
from sweep.config.keys import CHANGES, CHANGES_PATH, names_a_file, number, tidy
from sweep.storage.folder import Folder, read_json

LAUNCH = "launch"  # the extra column that counts plans; the others are where inputs were


@dataclass(frozen=True)
class Name:
    """A run's id with the keys that label it, and its `extra` columns."""

    id: str
    keys: dict[str, Any]
    inputs: dict[str, str]
    extra: dict[str, Any] = field(default_factory=dict)


def path_keys(inputs: Mapping[str, Any]) -> list[str]:
    """The keys that say where some inputs are."""
    keys = (CHANGES_PATH if key == CHANGES else key for key in inputs)
    return [key for key in keys if key == CHANGES_PATH or names_a_file(key)]


def own_name(folder: Folder, run_id: str) -> Name | None:
    """What a store says of itself, whether or not the rest of it is whole."""
    keys, inputs = (_stored_json(folder, run_id, part) for part in ("keys", "inputs"))
    return located(folder, Name(run_id, keys, inputs or {}), -1) if keys else None


def located(folder: Folder, name: Name, launch: int) -> Name:
    """Add where the inputs were, which only the run's store says."""
    wanted = path_keys(name.inputs)
    config = wanted and _stored_json(folder, name.id, "config")
    paths = {key: config[key.partition(".")[0]][key.partition(".")[2]] for key in wanted if config}
    table = {CHANGES_PATH: paths[CHANGES_PATH]} if CHANGES_PATH in paths else {}
    return replace(name, keys=table | name.keys, extra={**paths, LAUNCH: launch})


def tidy_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys without rounding noise; the same object if they have none."""
    noisy = {k: tidy(v) for k, v in keys.items() if isinstance(v, float) and tidy(v) != v}
    return keys | noisy if noisy else keys


def as_list(names: Sequence[Name]) -> RunList:
    """Label 0.30000000000000004 as 0.3, unless a twin was stored under that label."""
    clean = [tidy_keys(name.keys) for name in names]
    if any(keys is not name.keys for keys, name in zip(clean, names, strict=True)):
        pairs = list(zip(clean, names, strict=True))
        owner = {_cell(keys, name): name.id for keys, name in pairs if keys is name.keys}
        clean = [k if owner.setdefault(_cell(k, n), n.id) == n.id else n.keys for k, n in pairs]
    rest = (columns_of([getattr(name, part) for name in names]) for part in ("inputs", "extra"))
    return RunList(ids_from("".join(name.id for name in names)), columns_of(clean), *rest)


def _cell(keys: Mapping[str, Any], name: Name) -> str:
    known = {key: value for key, value in keys.items() if value is not None}
    known["demand.level"] = number("demand.level", known.get("demand.level"))
    return json.dumps([known, name.inputs], sort_keys=True)


def _stored_json(folder: Folder, run_id: str, name: str) -> Any:
    try:
        return json.loads((read_json(folder.store(run_id) / "zarr.json") or {})["attributes"][name])
    except (KeyError, TypeError, ValueError):
        return None
