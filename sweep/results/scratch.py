"""A launch's temporary folder, through which whole stores enter ``runs``."""

import contextlib
import errno
import os
import shutil
import socket
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from sweep.results.folder import Folder, read_json, write_json

# A launch on another host is taken for dead when it has shown no sign of life for this long.
STALE_SECONDS = 3600.0


@dataclass(frozen=True)
class Scratch:
    """``out/tmp/<launch>``. It exists while its launch runs."""

    folder: Folder
    name: str

    @property
    def path(self) -> Path:
        """The folder itself."""
        return self.folder.scratch / self.name

    @property
    def owner(self) -> Path:
        """Names the launch's process. Its age is the sign of life."""
        return self.path / "owner.json"

    @property
    def attempts(self) -> Path:
        """One empty file per attempt at an unfinished run, named ``<id>.<anything>``."""
        return self.path / "attempts"

    def running(self) -> set[str]:
        """The ids of the runs that were started and have not ended."""
        return {path.name.partition(".")[0] for path in self.attempts.glob("*")}

    def beat(self) -> None:
        """Show a sign of life."""
        with contextlib.suppress(OSError):
            os.utime(self.owner)

    def is_alive(self) -> bool:
        """Whether the launch may still be running."""
        owner = read_json(self.owner)
        try:
            if owner and owner["host"] == socket.gethostname():
                process = psutil.Process(owner["pid"])
                same = abs(process.create_time() - owner["started"]) < 2
                return same and process.status() != psutil.STATUS_ZOMBIE
            return (
                time.time() - (self.owner if owner else self.path).stat().st_mtime < STALE_SECONDS
            )
        except (psutil.NoSuchProcess, FileNotFoundError):
            return False

    @contextlib.contextmanager
    def staged(self, run_id: str, *, replace: bool) -> Iterator[Path]:
        """Yield a path to write a store to, and publish it if the block succeeds."""
        partial = self.path / f"{run_id}.{uuid.uuid4().hex}.partial"
        try:
            yield partial
            _flush(partial)
            # If the folder was cleaned up meanwhile, Zarr has made it anew with half a store.
            if not self.owner.exists():
                raise RuntimeError("the launch ended while its result was being written")
            self._publish(partial, run_id, replace)
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def _publish(self, partial: Path, run_id: str, replace: bool) -> None:
        store, old = self.folder.store(run_id), self.path / f"{run_id}.replaced"
        if replace and not old.exists():
            with contextlib.suppress(FileNotFoundError):
                store.rename(old)
        try:
            partial.rename(store)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # another launch was first
                raise
        self.folder.failure(run_id).unlink(missing_ok=True)
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(old.rename(partial.with_suffix(".old")), ignore_errors=True)

    def remove(self) -> None:
        """Delete the folder, first putting back any store whose replacement never arrived."""
        doomed = self.path.with_name(f"{uuid.uuid4().hex}.removed")
        with contextlib.suppress(OSError):
            self.owner.unlink(missing_ok=True)
            self.path.rename(doomed)
        for old in doomed.glob("*.replaced"):
            with contextlib.suppress(OSError):
                old.rename(self.folder.store(old.stem))
        shutil.rmtree(doomed, ignore_errors=True)


def _flush(store: Path) -> None:
    """Put a store on the disk, lest a power cut keep its name and lose its content."""
    for path in store.rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def _all(folder: Folder) -> list[Scratch]:
    return [Scratch(folder, path.name) for path in folder.scratch.glob("*") if path.is_dir()]


def running_ids(folder: Folder) -> set[str]:
    """The runs that any live launch is working on."""
    return {run for scratch in _all(folder) if scratch.is_alive() for run in scratch.running()}


def clean_up(folder: Folder) -> None:
    """Remove what dead launches left behind."""
    for scratch in _all(folder):
        if scratch.name.endswith(".removed") or not scratch.is_alive():
            scratch.remove()


@contextlib.contextmanager
def new_scratch(folder: Folder) -> Iterator[Scratch]:
    """Make this process's temporary folder, and remove it afterwards."""
    scratch = Scratch(folder, uuid.uuid4().hex[:12])
    try:
        scratch.attempts.mkdir(parents=True)
        me = psutil.Process()
        owner = {"host": socket.gethostname(), "pid": me.pid, "started": me.create_time()}
        write_json(scratch.owner, owner)
        yield scratch
    finally:
        scratch.remove()
