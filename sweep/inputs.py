"""The files that a run reads: which they are, whether they are within limits, and their hashes."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import due_core
from due_core import InputError, LinkChange
from due_core.readers.text import check_size
from due_core.readers.tntp import node_file_beside

FILE_KEYS = ("network.path", "network.nodes_path", "demand.path")
PATH_KEYS = (*FILE_KEYS, "network.changes_path")

_GMNS_FILES = {
    "network.path": ("config.csv", "link.csv", "node.csv"),
    "demand.path": ("demand.csv",),
}
_FOR_CHANGES = ("capacity_unit", "time_unit", "encoding", "decimal")


class UnreadableError(InputError):
    """An input is absent or may not be read."""


def input_hashes(keys: Mapping[str, Any], alone: bool = False) -> dict[str, str]:
    """The SHA-256 of what each of the dotted keys that name an input refers to."""
    named = [key for key in FILE_KEYS if keys.get(key)]
    named += ["network.changes"] * bool(chosen_changes(keys))
    return {key: digest(key, keys, alone) for key in named}


def digest(key: str, keys: Mapping[str, Any], alone: bool = False) -> str:
    """Hash one input. `alone` leaves out a node file found beside it, as release 0.1 did."""
    if key == "network.changes":  # the chosen rows count, and not the rest of their table
        return hash_json([dataclasses.astuple(item) for item in chosen_changes(keys)])
    files = files_of(key, keys, alone)
    try:
        hashes = [_hash_file(*stamp(file)) for file in files]
    except OSError as error:
        raise UnreadableError(f"{key}: cannot read {error.filename}: {error.strerror}") from None
    return hashes[0] if files == [Path(keys[key])] else hash_json(hashes)


def files_of(key: str, keys: Mapping[str, Any], alone: bool = False) -> list[Path]:
    """Every file that is read for a key. None is read here, and all are within the size limit."""
    path = Path(keys[key])
    try:
        files = [path]
        if path.is_dir() and key in _GMNS_FILES:
            found = {file.name.lower(): file for file in path.iterdir()}
            files = [found[name] for name in _GMNS_FILES[key] if name in found]
        elif key == "network.path" and keys["network.name"] == "tntp" and not alone:
            beside = None if keys.get("network.nodes_path") else node_file_beside(path)
            files += [beside] if beside else []
        for file in files:
            _check(*stamp(file))
    except OSError as error:
        raise UnreadableError(f"{key}: cannot read {error.filename}: {error.strerror}") from None
    return files


def change_sets(keys: Mapping[str, Any]) -> dict[str, list[LinkChange]]:
    """The sets in the table that network.changes_path names."""
    if (path := keys.get("network.changes_path")) is None:
        raise InputError(
            f"network.changes={keys['network.changes']} needs network.changes_path, "
            "the table of changes"
        )
    (file,) = files_of("network.changes_path", {"network.changes_path": Path(path).expanduser()})
    return _change_sets(*stamp(file), **{key: keys.get(f"network.{key}") for key in _FOR_CHANGES})


def chosen_changes(keys: Mapping[str, Any]) -> list[LinkChange]:
    """The link changes that network.changes names."""
    if (name := keys.get("network.changes", "none")) == "none":
        return []
    if name not in (sets := change_sets(keys)):
        path = keys["network.changes_path"]
        raise InputError(f"{path} has no changes named {name!r}; it has none, {', '.join(sets)}")
    return sets[name]


def stamp(path: Path) -> tuple[Path, int, int, int]:
    """A key under which what was read from a file can be kept until the file changes."""
    status = path.stat()
    return path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def hash_json(value: Any) -> str:
    """The SHA-256 of plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@functools.lru_cache(maxsize=4096)
def _check(path: Path, *_version: int) -> None:
    check_size(path)


@functools.lru_cache(maxsize=4096)
def _hash_file(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.lru_cache(maxsize=8)
def _change_sets(path: Path, *_version: int, **options: Any) -> dict[str, list[LinkChange]]:
    return due_core.read_changes(path, **options)
