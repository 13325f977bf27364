"""The report files and temporary folders of release 0.1, which had no ledger or signed names."""

import re
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psutil

from sweep.storage.folder import read_json

# By how much copying a folder may reorder the times of its files.
_COPY_SECONDS = 2.0

_SCRATCH_NAME = re.compile(r"[0-9a-f]{12}")


def report_files_0_1(folder: Path, paths: Iterable[Path]) -> set[Path]:
    """Those of `paths` that release 0.1 wrote to a report's folder, and that were not edited.

    It listed only their names, so a file that is newer than the list counts as edited.
    """
    listing = folder / ".files.json"
    names = (read_json(listing) or {}).get("names")
    if not isinstance(names, list) or "index.html" not in names:
        return set()
    written = listing.stat().st_mtime + _COPY_SECONDS
    ours = set()
    for path in paths:
        if not path.is_file() or path.is_symlink():
            continue
        is_bookkeeping = path.name in (listing.name, ".source.json")
        if is_bookkeeping or (path.name in names and path.stat().st_mtime <= written):
            ours.add(path)
    return ours


def is_scratch_0_1(path: Path) -> bool:
    """Whether a folder is the temporary folder of a launch of release 0.1."""
    if not _SCRATCH_NAME.fullmatch(path.name):
        return False
    owner = read_json(path / "owner.json") or {}
    return owner.keys() == {"host", "pid", "started"}


def owner_fields_0_1() -> dict[str, Any]:
    """What release 0.1 must find in an owner file, to leave this process's folder alone."""
    process = psutil.Process()
    return {"host": socket.gethostname(), "pid": process.pid, "started": process.create_time()}
