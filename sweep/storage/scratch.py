"""A launch's temporary folder, through which whole stores enter ``runs``."""

import contextlib
import os
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweep.compat.folders_0_1 import is_scratch_0_1
from sweep.config.columns import Array, ids_from
from sweep.storage import ownership
from sweep.storage.folder import Folder
from sweep.storage.integrity import listed_files
from sweep.storage.liveness import Life, claim, life_of

# A launch that cannot be judged is no longer *shown* as running after this long without a sign
# of life. Clocks differ between hosts, so nothing is ever deleted for it.
_SILENT_SECONDS = 3600.0


@dataclass(frozen=True)
class Scratch:
    """A folder that exists while its launch runs."""

    folder: Folder
    path: Path

    @property
    def owner(self) -> Path:
        """Locked by the launch's process, and touched as a sign of life."""
        return self.path / "owner.json"

    @property
    def attempts(self) -> Path:
        """A file of ids per attempt at an unfinished task, named ``<first id>.<anything>``."""
        return self.path / "attempts"

    def running(self) -> Array:
        """The ids of the runs in the tasks that were started and have not ended."""
        ids = [ids_from("")]
        for path in self.attempts.glob("*"):
            with contextlib.suppress(OSError, ValueError):  # it has just ended, or just begun
                ids.append(ids_from(path.read_text() or path.name[:16]))
        return np.unique(np.concatenate(ids))

    def gaps(self) -> list[float]:
        """The latest gap of each run that is being iterated."""
        gaps = []
        for path in self.path.glob("*.gap"):
            with contextlib.suppress(OSError, ValueError):  # it is being written
                gaps.append(float(path.read_text()))
        return gaps

    def tell_gap(self, run_id: str, gap: float) -> None:
        """Let the driver show how far a run with several origins has got."""
        with contextlib.suppress(OSError):
            (self.path / f"{run_id}.gap").write_text(repr(gap))

    def forget_gap(self, run_id: str) -> None:
        """Undo `tell_gap`."""
        ownership.discard(self.path / f"{run_id}.gap")

    def beat(self) -> None:
        """Show a sign of life."""
        with contextlib.suppress(OSError):
            os.utime(self.owner)

    def life(self) -> Life:
        """What can be proved about whether the launch is still running."""
        # A folder is named "launch" only once its owner file is inside, so that was removed.
        if self.path.name.startswith("launch") and not os.path.lexists(self.owner):
            if os.access(self.path, os.R_OK | os.X_OK):
                return Life.DEAD
            return Life.UNKNOWN
        if not ownership.is_signed(self.path):
            return Life.UNKNOWN
        return life_of(self.owner)

    def is_silent(self) -> bool:
        """Whether the last sign of life is long past."""
        try:
            return time.time() - self.owner.stat().st_mtime > _SILENT_SECONDS
        except OSError:
            return True

    @contextlib.contextmanager
    def staged(self, store: Path, *, replace: bool = False) -> Iterator[Path]:
        """Yield a path to write a store to, and publish it durably if the block succeeds."""
        partial = self.path / f"{store.stem}.{uuid.uuid4().hex}.partial"
        try:
            yield partial
            # Otherwise a power cut could keep the store's name and lose its content.
            for path in (*partial.rglob("*"), partial):
                ownership.flush(path)
            # If the folder was cleaned up meanwhile, Zarr has made it anew with half a store.
            if not self.owner.exists():
                raise RuntimeError("the launch ended while its result was being written")
            self._publish(partial, store, replace)
        finally:
            ownership.discard(partial)

    def _publish(self, partial: Path, store: Path, replace: bool) -> None:
        """Rename a finished store into place. Any that it replaces is kept until then."""
        old = partial.with_suffix(".replaced")
        if replace and store.is_symlink():
            ownership.set_aside(store, self.folder.replaced)
        replaced = False
        if replace:
            replaced = ownership.move_folder(store, old)
        ownership.move_folder(partial, store)  # if another launch was first, its store stays
        ownership.flush(store.parent)
        ownership.discard_record(self.folder.failure(store.stem))
        if replaced:
            self._settle(old)

    def _settle(self, old: Path) -> None:
        """Put back a store whose replacement never arrived, or else delete it."""
        run_id = old.name.partition(".")[0]
        if not ownership.move_folder(old, self.folder.store(run_id)):
            # Renamed first, so that a half-deleted store is never put back.
            doomed = old.with_suffix(".zarr")
            if ownership.move_folder(old, doomed):
                ownership.discard_store(doomed, listed_files(doomed), self.folder.replaced)

    def discard_pack(self, pack: Path) -> None:
        """Delete a pack whose runs are all in newer stores."""
        doomed = self.path / pack.name
        if not pack.is_symlink() and ownership.move_folder(pack, doomed):
            ownership.discard_store(doomed, listed_files(doomed), self.folder.replaced)

    def remove(self) -> None:
        """Delete the folder."""
        ownership.discard(self.owner)
        for old in self.path.glob("*.replaced"):
            self._settle(old)
        # Workers that are still writing must not find half a folder under its old name.
        doomed = self.path.with_name(ownership.signed_name("launch"))
        if ownership.move_folder(self.path, doomed):
            ownership.discard(doomed)


def _scratch_folders(folder: Folder) -> Iterator[Scratch]:
    """The temporary folders of all launches, running or not."""
    for place in folder.scratch_places:
        if place.is_symlink():
            continue
        for path in place.glob("*/"):
            if ownership.is_signed(path) or is_scratch_0_1(path):
                yield Scratch(folder, path)


def running_ids(folder: Folder) -> Array:
    """The runs that any launch seems to be working on."""
    ids = [ids_from("")]
    for scratch in _scratch_folders(folder):
        life = scratch.life()
        if life is Life.ALIVE or (life is Life.UNKNOWN and not scratch.is_silent()):
            ids.append(scratch.running())
    return np.concatenate(ids)


def clean_up(folder: Folder) -> list[Path]:
    """Remove what dead launches left. Return the silent ones that cannot be proved dead."""
    doubtful = []
    for scratch in list(_scratch_folders(folder)):
        life = scratch.life()
        if life is Life.DEAD:
            with contextlib.suppress(OSError):  # another user's, or another launch is at it
                scratch.remove()
        elif life is Life.UNKNOWN and scratch.owner.exists() and scratch.is_silent():
            doubtful.append(scratch.path)
    return doubtful


@contextlib.contextmanager
def new_scratch(folder: Folder) -> Iterator[Scratch]:
    """Make this process's temporary folder, and remove it afterwards."""
    place = folder.scratch
    # The folder gets its final name only once it holds a locked owner file. Otherwise another
    # launch could take it for a dead one's.
    new = Scratch(folder, place / ownership.signed_name("new"))
    scratch = Scratch(folder, place / ownership.signed_name("launch"))
    try:
        new.attempts.mkdir(parents=True)
        with claim(new.owner):
            ownership.move_folder(new.path, scratch.path)
            try:
                yield scratch
            finally:
                with contextlib.suppress(OSError):  # the next launch will
                    scratch.remove()
    finally:
        ownership.discard(new.path)
