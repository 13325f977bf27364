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
from due_core.notes import Caution
from due_core.readers.containers import GMNS_TABLES, check_size, check_table, on_disk
from sweep.config.keys import CHANGES, CHANGES_PATH, Keys, names_a_file
from sweep.config.schema import declaration_in
from sweep.config.schema.declaration import Key
from sweep.config.schema.files import tables_in

if TYPE_CHECKING:
    from due_core import LinkChange
    from due_core.readers.changes import ChangeSets

# The keys of the network that say how the table of changes is read, in the order of `read_sets`.
_FOR_CHANGES = ("capacity_unit", "time_unit", "encoding", "decimal", "changes_sheet")
READING_CHANGES = tuple(f"network.{key}" for key in _FOR_CHANGES)

# Release 0.1 knew only the first four fields of a change, and hashed no more.
_FIELDS_OF_0_1 = 4
_MOST_SETS_OFFERED = 30


class UnreadableError(InputError):
    """An input is absent or may not be read."""


def input_hashes(keys: Mapping[str, Any], alone: bool = False) -> dict[str, str]:
    """The SHA-256 of what each of the dotted keys that name an input refers to."""
    named = [key for key in keys if keys[key] and names_a_file(key)]
    if Changes.of(keys).chosen():
        named.append(CHANGES)
    return {key: digest(key, keys, alone) for key in named}


def digest(key: str, keys: Mapping[str, Any], alone: bool = False) -> str:
    """Hash one input. `alone` leaves out the files beside it that release 0.1 did not hash."""
    if key == CHANGES:
        return _hash_changes(Changes.of(keys))
    files = files_of(key, keys, alone)
    try:
        hashes = [_hash_file(*stamp(on_disk(file))) for file in files]
    except OSError as error:
        raise UnreadableError(f"{key}: cannot read {error.filename}: {error.strerror}") from None
    # Which file of an archive is meant counts too.
    in_archive = [file.relative_to(on_disk(file)).as_posix() for file in files if not file.exists()]
    if files == [Path(keys[key])] and not in_archive:
        return hashes[0]
    return hash_json(hashes + in_archive)


def _hash_changes(changes: "Changes") -> str:
    """The chosen rows count, and not the rest of their table."""
    rows = []
    for change in changes.chosen():
        row = dataclasses.astuple(change)
        if all(value is None for value in row[_FIELDS_OF_0_1:]):
            row = row[:_FIELDS_OF_0_1]
        rows.append(row)
    return hash_json([*rows, *changes.notation()])


def files_of(key: str, keys: Mapping[str, Any], alone: bool = False) -> list[Path]:
    """Every file that is read for a key. None is read here, and all are within the size limit."""
    declared = declaration_in(key, keys)
    try:
        files = _files_behind(key, declared, keys, alone)
        for file in files:
            is_table = declared is not None and declared.is_table
            if ".omx" in file.name.lower():
                is_table = False
            _check(file, is_table, stamp(on_disk(file)))
    except OSError as error:
        raise UnreadableError(f"{key}: cannot read {error.filename}: {error.strerror}") from None
    return files


def _files_behind(
    key: str, declared: Key | None, keys: Mapping[str, Any], alone: bool
) -> list[Path]:
    """The files that a reader takes from a folder or an archive, or from beside the named file."""
    path = Path(keys[key])
    if declared is None:
        if path.is_dir():  # a plug-in may read any of them
            return sorted(file for file in path.rglob("*") if file.is_file())
        return [path]
    if alone and key == "network.path":
        if keys["network.name"] == "gmns":
            return tables_in(path, GMNS_TABLES)
        return [path]
    if declared.files:
        return declared.files(path, keys)
    return [path]


@dataclass(frozen=True)
class Changes:
    """A set of link changes by its name, and the table that has it."""

    name: str
    path: str | None
    options: Keys

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Changes":
        """The changes that a run's keys choose."""
        options = Keys({key: keys.get(f"network.{key}") for key in _FOR_CHANGES})
        return cls(name=keys.get(CHANGES, "none"), path=keys.get(CHANGES_PATH), options=options)

    def sets(self) -> "dict[str, list[LinkChange]]":
        """All sets in the table."""
        return self._read().sets

    def notes(self) -> tuple[str, ...]:
        """What was assumed or set aside in reading the table, if it is used."""
        if self.name == "none":
            return ()
        return self._read().notes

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
        sets = self.sets()
        if self.name not in sets:
            offered = ", ".join(["none", *list(sets)[:_MOST_SETS_OFFERED]])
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
    if is_table:
        check_table(path)
    else:
        check_size(path)


@functools.lru_cache(maxsize=4096)
def _hash_file(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.lru_cache(maxsize=8)
def _change_sets(path: Path, _version: object, *options: Any) -> "ChangeSets":
    from due_core.readers.changes import read_sets

    table = read_sets(path, *options)
    # Notes on units and the like would be mistaken for notes on the network.
    notes = [
        note for note in table.notes if isinstance(note, Caution) or note.startswith(path.name)
    ]
    return table._replace(notes=tuple(notes))
