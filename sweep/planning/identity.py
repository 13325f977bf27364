"""What makes two runs the same run."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from due_core import InputError, level_factor
from sweep.planning.expand import flatten
from sweep.problem import chosen_changes, stamp

PATH_KEYS = ("network.path", "network.nodes_path", "demand.path")

_DETERMINING = ("network", "demand", "solver", "ds", "horizon", "repeat")
_GMNS_FILES = {
    "network.path": ("config.csv", "link.csv", "node.csv"),
    "demand.path": ("demand.csv",),
}


def determining_keys(config: Mapping[str, Any]) -> dict[str, Any]:
    """The dotted keys that bear on a run's result."""
    keys = flatten({name: config[name] for name in _DETERMINING})
    keys.pop("network.changes_path", None)  # the chosen changes are hashed, not their file
    if keys.get("network.capacity") == "dial":
        keys.pop("network.capacity_per_lane", None)
        if keys.get("network.changes", "none") == "none":
            keys.pop("network.capacity_unit", None)
    return keys


def input_hashes(config: Mapping[str, Any]) -> dict[str, str]:
    """The SHA-256 of what each key that names an input refers to."""
    keys = determining_keys(config)
    hashes = {key: _hash_input(key, Path(keys[key])) for key in PATH_KEYS if keys.get(key)}
    if changes := chosen_changes(config["network"]):
        hashes["network.changes"] = _hash_json([dataclasses.astuple(item) for item in changes])
    return hashes


def run_id(config: Mapping[str, Any], inputs: Mapping[str, str]) -> str:
    """Hash the keys and the inputs' contents.

    Unset keys are left out, so that a release can add keys without changing any id.
    """
    keys = determining_keys(config) | dict(inputs)
    keys["demand.level"] = level_factor(keys["demand.level"])
    return _hash_json({key: value for key, value in keys.items() if value is not None})[:16]


def _hash_json(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _hash_input(key: str, path: Path) -> str:
    try:
        if path.is_dir():
            files = {file.name.lower(): file for file in path.iterdir()}
            names = _GMNS_FILES.get(key, ())
            return _hash_json([_hash_file(*stamp(files[name])) for name in names if name in files])
        return _hash_file(*stamp(path))
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None


@functools.lru_cache(maxsize=4096)
def _hash_file(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
