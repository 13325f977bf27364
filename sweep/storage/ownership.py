"""The one place that removes, replaces or moves anything, and the proofs that allow it.

``out`` may be any folder, with the user's own files under the names that we use. So a path
is ours only if one of these shows it:

- its name is *signed*: random, and ending in a hash of itself;
- its content is listed in the ledger of its folder;
- it is a JSON record, named by a hash, that states a format version;
- it is an XML file that ends in a *stamp*: a comment with the hash of all before it;
- it is a store that holds no file but those that it lists.
"""

import contextlib
import errno
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from sweep.compat.folders_0_1 import report_files_0_1
from sweep.errors import SweepError
from sweep.storage.folder import read_json

_SIGNED = re.compile(r"(\.?[a-z]+-[0-9a-f]{12})([0-9a-f]{8})")
_RECORD = re.compile(r"[0-9a-f]{16}(\.failed)?\.json")
_LEDGER = ".made-by-due-sweep"


class NotOursError(SweepError):
    """Something that we did not make is in the way."""

    def __init__(self, paths: Iterable[Path]) -> None:
        super().__init__(
            f"due-sweep did not make {', '.join(map(str, paths))}, or it was edited since, so it "
            "is left as it is; move it away, or choose another out"
        )


def signed_name(kind: str) -> str:
    """A new name that proves who made it from the moment it exists."""
    stem = f"{kind}-{uuid.uuid4().hex[:12]}"
    return stem + _digest(stem.encode())[:8]


def is_signed(path: Path) -> bool:
    """Whether a path has a name from `signed_name`. We make no links."""
    parts = _SIGNED.fullmatch(path.name)
    if not parts:
        return False
    stem, signature = parts.groups()
    return _digest(stem.encode())[:8] == signature and not path.is_symlink()


def discard(path: Path) -> None:
    """Delete something that has a signed name, or lies in a folder that has one."""
    if not any(map(is_signed, (path, *path.parents[:2]))):
        raise NotOursError([path])
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def discard_store(store: Path, listed: Collection[str], otherwise: Path) -> None:
    """Delete a store that was replaced. If it holds a file not `listed`, move it to `otherwise`."""
    held = {p.relative_to(store).as_posix() for p in store.rglob("*") if not p.is_dir()}
    if held <= {*listed, "zarr.json"}:
        discard(store)
    else:
        set_aside(store, otherwise)


def move_folder(source: Path, target: Path) -> bool:
    """Rename a folder in one step. Return False if it is gone, or the target holds anything."""
    try:
        source.rename(target)
    except OSError as error:
        taken = error.errno in (errno.ENOTEMPTY, errno.EEXIST)
        if taken or not os.path.lexists(source):
            return False
        raise
    return True


def set_aside(path: Path, folder: Path) -> None:
    """Move something into `folder` under a new name. Nothing is lost."""
    make_folder(folder)
    run_id, dot, ending = path.name.partition(".")
    with contextlib.suppress(FileNotFoundError):
        shutil.move(path, folder / f"{run_id}-{uuid.uuid4().hex[:12]}{dot}{ending}")


def make_folder(path: Path) -> list[Path]:
    """Make a folder durably. Return those that had to be made for it, innermost first."""
    missing = [folder for folder in (path, *path.parents) if not folder.is_dir()]
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        flush(folder.parent)
    return missing


def unmake_folders(made: Iterable[Path]) -> None:
    """Take back what `make_folder` returned, as far as it is still empty."""
    for folder in sorted(made, key=lambda path: -len(path.parts)):
        with contextlib.suppress(OSError):
            folder.rmdir()


def write_record(path: Path, record: Mapping[str, Any], aside: Path) -> None:
    """Write a plan or a failure. Anything else of that name goes to the folder `aside`."""
    if os.path.lexists(path) and not _is_record(path):
        set_aside(path, aside)
    _write(path, json.dumps(record, allow_nan=False).encode())


def discard_record(path: Path) -> None:
    """Delete a plan or a failure, if that is what is there."""
    if _is_record(path):
        path.unlink(missing_ok=True)


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace our files in a folder by `files`. The user's stay, and so do ours once edited.

    Raises
    ------
    NotOursError
        Before anything is written, if one of those has a name in `files`.
    """
    make_folder(folder)
    present = [path for path in folder.iterdir() if path.name != _LEDGER]
    ours = _in_ledger(folder, present) | report_files_0_1(folder, present)
    blocked = [path for path in present if path.name in files and path not in ours]
    if blocked:
        raise NotOursError(blocked)
    entries = {path.name: path.read_bytes() for path in ours if path.exists()}
    # The ledger is written first, so that after a kill every file is still known to be ours.
    _add_to_ledger(folder, [*entries.items(), *files.items()])
    for name, content in files.items():
        _write(folder / name, content, durable=False)
    for path in ours:
        if path.name not in files:
            path.unlink(missing_ok=True)


def write_export(path: Path, content: bytes, force: bool) -> None:
    """Write a file that the user named, whole or not at all. Only `force` replaces one."""
    if os.path.lexists(path) and not force:
        raise FileExistsError(f"{path} exists; --force replaces it")
    make_folder(path.absolute().parent)
    _write(path, content)


def write_export_with(
    path: Path, content: bytes, xml_files: Mapping[Path, bytes], force: bool
) -> None:
    """Write a file that the user named, and the XML files that go with it.

    The user did not name those, so even `force` replaces only the ones that have our stamp.
    """
    present = [other for other in xml_files if os.path.lexists(other)]
    foreign = [str(other) for other in present if not _is_stamped(other)]
    if foreign:
        raise SweepError(
            f"due-sweep did not make {', '.join(foreign)}, or it was edited since, so nothing was "
            f"written; choose another name than {path.name}, or another folder"
        )
    for taken in (path, *present):
        if os.path.lexists(taken) and not force:
            raise FileExistsError(f"{taken} exists; --force replaces it")
    for other, xml in xml_files.items():
        write_export(other, xml + _stamp(xml), force)
    write_export(path, content, force)


def flush(path: Path) -> None:
    """Put a file, or the names in a folder, on the disk."""
    if path.is_dir() and os.name != "posix":
        return
    try:
        descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    except PermissionError:  # a folder that may be entered but not listed
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def _write(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Write a file whole or not at all, by renaming a temporary one."""
    partial = path.with_name(signed_name(".partial"))
    try:
        partial.write_bytes(content)
        flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if durable:
        flush(path.parent)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _stamp(xml: bytes) -> bytes:
    return f"<!-- made by due-sweep: {_digest(xml)} -->\n".encode()


def _is_stamped(path: Path) -> bool:
    """Whether a file is one that we exported, and was not edited since."""
    if not path.is_file() or path.is_symlink():
        return False
    content = path.read_bytes()
    return content.endswith(_stamp(content[: -len(_stamp(b""))]))


def _is_record(path: Path) -> bool:
    """Whether a file is one of our JSON records."""
    if not _RECORD.fullmatch(path.name) or path.is_symlink():
        return False
    return "format_version" in (read_json(path) or {})


def _read_ledger(folder: Path) -> set[tuple[str, str]]:
    """The hash and the name of every file that we have written to a folder."""
    path = folder / _LEDGER
    if not path.exists():
        return set()
    # A line is 64 hexadecimal digits, a space and a name.
    return {(line[:64], line[65:]) for line in path.read_text("utf-8", "replace").splitlines()}


def _add_to_ledger(folder: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Enter files. The ledger only grows, so that two writers cannot lose each other's entries."""
    new = {(_digest(content), name) for name, content in files} - _read_ledger(folder)
    with (folder / _LEDGER).open("ab", buffering=0) as ledger:
        ledger.write("".join(f"\n{digest} {name}" for digest, name in new).encode())
        os.fsync(ledger.fileno())


def _in_ledger(folder: Path, paths: Iterable[Path]) -> set[Path]:
    """Those of `paths` that we wrote, and that were not edited since."""
    entries = _read_ledger(folder)
    names = {name for _, name in entries}
    ours = set()
    for path in paths:
        if path.name not in names or not path.is_file() or path.is_symlink():
            continue
        if (_digest(path.read_bytes()), path.name) in entries:
            ours.add(path)
    return ours
