"""The files that a run reads: which they are, whether they are within limits, and their hashes."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from due_core.errors import InputError
from due_core.readers.containers import (
    GMNS_FURTHER,
    GMNS_TABLES,
    check_size,
    check_table,
    find_table,
    is_archive,
    needed_table,
    node_file_beside,
    on_disk,
)
from sweep.config.keys import BACKGROUND, CHANGES, CHANGES_PATH, Keys, names_a_file

if TYPE_CHECKING:
    from due_core import LinkChange
    from due_core.readers.changes import ChangeSets

_FORMATS = ("csv", "gmns", "osm", "tntp", "trips")
_FOR_CHANGES = ("capacity_unit", "time_unit", "encoding", "decimal", "changes_sheet")
READING_CHANGES = tuple(f"network.{key}" for key in _FOR_CHANGES)


class UnreadableError(InputError):
    """An input is absent or may not be read."""


def input_hashes(keys: Mapping[str, Any], alone: bool = False) -> dict[str, str]:
    """The SHA-256 of what each of the dotted keys that name an input refers to."""
    named = [key for key in keys if keys[key] and names_a_file(key)]
    named += ["network.changes"] * bool(Changes.of(keys).chosen())
    return {key: digest(key, keys, alone) for key in named}


def digest(key: str, keys: Mapping[str, Any], alone: bool = False) -> str:
    """Hash one input. `alone` leaves out the files beside it that release 0.1 did not hash."""
    if key == "network.changes":  # the chosen rows count, and not the rest of their table
        changes = Changes.of(keys)
        rows = [dataclasses.astuple(item) for item in changes.chosen()]
        # Release 0.1 had the first four fields only.
        rows = [row[:4] if row[4:] == (None,) * 3 else row for row in rows]
        return hash_json([*rows, *changes.notation()])
    files = files_of(key, keys, alone)
    try:
        hashes = [_hash_file(*stamp(on_disk(file))) for file in files]
    except OSError as error:
        raise UnreadableError(f"{key}: cannot read {error.filename}: {error.strerror}") from None
    # Which file of an archive is meant counts too.
    inner = [file.relative_to(on_disk(file)).as_posix() for file in files if not file.exists()]
    return hashes[0] if files == [Path(keys[key])] and not inner else hash_json(hashes + inner)


def files_of(key: str, keys: Mapping[str, Any], alone: bool = False) -> list[Path]:
    """Every file that is read for a key. None is read here, and all are within the size limit."""
    path, kind = Path(keys[key]), keys.get(f"{key.partition('.')[0]}.name", "csv")
    kind = "trips" if key == BACKGROUND else kind
    try:
        files, is_folder = [path], path.is_dir() or is_archive(on_disk(path))
        if path.is_dir() and kind not in _FORMATS:  # a plug-in's
            files = sorted(file for file in path.rglob("*") if file.is_file())
        elif is_folder and key == "network.path" and kind == "gmns":
            names = GMNS_TABLES if alone else GMNS_TABLES + GMNS_FURTHER
            files = list(filter(None, (find_table(path, name) for name in names)))
        elif is_folder and key.startswith("demand."):
            files = [
                needed_table(path, "demand")
                if path.is_dir()
                else find_table(path, "demand") or path
            ]
        elif key == "network.path" and kind == "tntp" and not alone:
            beside = None if keys.get("network.nodes_path") else node_file_beside(path)
            files += [beside] if beside else []
        is_table = kind in _FORMATS and (kind, key) != ("osm", "network.path")
        for file in files:
            _check(file, is_table and ".omx" not in file.name.lower(), stamp(on_disk(file)))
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
        return self._read().sets

    def notes(self) -> tuple[str, ...]:
        """What was assumed or set aside in reading the table, if it is used."""
        return () if self.name == "none" else self._read().notes

    def by_clock(self) -> bool:
        """Whether the chosen changes have times of day or dates."""
        return any(change.is_timed for change in self.chosen()) and self._read().by_clock

    def notation(self) -> list[Any]:
        """What the chosen changes' times count from, if that is not minute 0."""
        if not self.by_clock():
            return []
        table = self._read()
        if table.utc_offset is None:
            return [table.notation.value]
        return [table.notation.value, table.utc_offset]

    def from_minute_0(
        self, clock_zero: str | None, last_departure: float, notes: list[str]
    ) -> "list[LinkChange]":
        """The chosen changes, with their times counted from the time `clock_zero`."""
        if not self.chosen():
            return []
        from due_core.readers.changes import from_minute_0

        path = Path(str(self.path))
        return from_minute_0(self._read(), self.name, path, clock_zero, notes, last_departure)

    def _read(self) -> "ChangeSets":
        if self.path is None:
            raise InputError(f"{CHANGES}={self.name} needs {CHANGES_PATH}, the table of changes")
        (file,) = files_of(CHANGES_PATH, {CHANGES_PATH: Path(self.path).expanduser()})
        return _change_sets(file, stamp(on_disk(file)), *self.options.values())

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
def _check(path: Path, is_table: bool, _version: object) -> None:
    (check_table if is_table else check_size)(path)


@functools.lru_cache(maxsize=4096)
def _hash_file(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.lru_cache(maxsize=8)
def _change_sets(path: Path, _version: object, *options: Any) -> "ChangeSets":
    from due_core.readers.changes import read_sets

    found = read_sets(path, *options)
    notes = tuple(note for note in found.notes if note.startswith(("warning", path.name)))
    return found._replace(notes=notes)
