"""The files that a run reads: which they are, whether they are within limits, and their hashes."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import due_core
from due_core.errors import InputError
from due_core.readers.text import check_size, node_file_beside
from sweep.config.keys import CHANGES, CHANGES_PATH, Keys, names_a_file

if TYPE_CHECKING:
    from due_core import LinkChange

_GMNS_FILES = {
    "network.path": ("config.csv", "link.csv", "node.csv"),
    "demand.path": ("demand.csv",),
}
_FORMATS = ("csv", "gmns", "tntp", "trips")
_FOR_CHANGES = ("capacity_unit", "time_unit", "encoding", "decimal")


class UnreadableError(InputError):
    """An input is absent or may not be read."""


def input_hashes(keys: Mapping[str, Any], alone: bool = False) -> dict[str, str]:
    """The SHA-256 of what each of the dotted keys that name an input refers to."""
    named = [key for key in keys if keys[key] and names_a_file(key)]
    named += ["network.changes"] * bool(Changes.of(keys).chosen())
    return {key: digest(key, keys, alone) for key in named}


def digest(key: str, keys: Mapping[str, Any], alone: bool = False) -> str:
    """Hash one input. `alone` leaves out a node file found beside it, as release 0.1 did."""
    if key == "network.changes":  # the chosen rows count, and not the rest of their table
        return hash_json([dataclasses.astuple(item) for item in Changes.of(keys).chosen()])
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
        if path.is_dir() and keys.get(f"{key.partition('.')[0]}.name", "csv") not in _FORMATS:
            files = sorted(file for file in path.rglob("*") if file.is_file())  # a plug-in's
        elif path.is_dir() and key in _GMNS_FILES:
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


@dataclass(frozen=True)
class Changes:
    """A set of link changes by its name, and the table that has it."""

    name: str
    path: str | None
    options: Keys

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Changes":
        """Pick out the keys that bear on it."""
        options = Keys({key: keys.get(f"network.{key}") for key in _FOR_CHANGES})
        return cls(keys.get(CHANGES, "none"), keys.get(CHANGES_PATH), options)

    def sets(self) -> "dict[str, list[LinkChange]]":
        """All sets in the table."""
        if self.path is None:
            raise InputError(f"{CHANGES}={self.name} needs {CHANGES_PATH}, the table of changes")
        (file,) = files_of(CHANGES_PATH, {CHANGES_PATH: Path(self.path).expanduser()})
        return _change_sets(*stamp(file), **self.options)

    def chosen(self) -> "list[LinkChange]":
        """The changes of this name."""
        if self.name == "none":
            return []
        if self.name not in (sets := self.sets()):
            offered = ", ".join(["none", *list(sets)[:30]])
            raise InputError(f"{self.path} has no changes named {self.name!r}; it has {offered}")
        return sets[self.name]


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
def _change_sets(path: Path, *_version: int, **options: Any) -> "dict[str, list[LinkChange]]":
    return due_core.read_changes(path, **options)
