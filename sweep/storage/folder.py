"""The layout of a sweep's folder."""

import contextlib
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from sweep.errors import SweepError

# A file states the lowest version that reads it rightly. Version 2 added packs, columns,
# incidents and several origins. Version 3 added runs whose steps are arrival times.
NEWEST_FORMAT = 3
FORMAT_VERSION = 2  # of plans, metrics and records of failures
FIRST_FORMAT = 1

RUN_ID = re.compile(r"[0-9a-f]{16}")

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Folder:
    """The paths under ``out``."""

    root: Path

    @classmethod
    def at(cls, out: PathLike) -> "Folder":
        """The folder at a path as a user gives it."""
        text = os.fspath(out)
        if not text.strip():
            raise SweepError("out is empty; name a folder, as in out=outputs/study")
        if re.match(r"[A-Za-z][\w+.-]+://", text):
            raise SweepError(f"out={text} is a URL; out must be a folder on a mounted file system")
        return cls(Path(out).expanduser().absolute())

    @property
    def runs(self) -> Path:
        """Whole stores, and records of failures."""
        return self.root / "runs"

    @property
    def packs(self) -> Path:
        """Stores of many runs each, and records of their failures."""
        return self.root / "packs"

    @property
    def plans(self) -> Path:
        """What each launch asked for, so that runs not yet started can be listed."""
        return self.root / "plans"

    @property
    def scratch(self) -> Path:
        """Where a launch makes its temporary folder.

        Stores are published by renaming, so that must be on the file system of `runs`. And what
        lies behind a link may be shared with other sweeps.
        """
        usual, fallback = self.scratch_places
        if os.path.lexists(usual) and (usual.is_symlink() or not usual.is_dir()):
            return fallback
        if self.runs.is_symlink() or self.runs.is_mount() or usual.is_mount():
            return fallback
        return usual

    @property
    def scratch_places(self) -> list[Path]:
        """Everywhere that `scratch` may be."""
        return [self.root / "tmp", self.runs / ".tmp"]

    @property
    def replaced(self) -> Path:
        """Stores that were misread, or were solved anew but hold something of the user's."""
        return self.root / "replaced"

    @property
    def metrics(self) -> Path:
        """The values of users' metrics."""
        return self.root / "metrics"

    @property
    def simulations(self) -> Path:
        """What became of runs' vehicles in the simulator."""
        return self.root / "simulations"

    @property
    def rereadings(self) -> Path:
        """Which runs of earlier releases were found to be misread, and which sound."""
        return self.root / "rereadings"

    @property
    def damaged(self) -> Path:
        """Stores that were taken out of `runs`."""
        return self.root / "damaged"

    @property
    def logs(self) -> Path:
        """What batch jobs print."""
        return self.root / "logs"

    @property
    def report(self) -> Path:
        """The page, its figures and its tables."""
        return self.root / "report"

    def store(self, run_id: str) -> Path:
        """A finished run."""
        return self.runs / f"{run_id}.zarr"

    def failure(self, run_id: str) -> Path:
        """Why a run last failed."""
        return self.runs / f"{run_id}.failed.json"

    def check(self) -> None:
        """Refuse a folder in which a file is where a folder must go."""
        if (
            self.packs.is_dir()
            and self.runs.is_dir()
            and self.packs.stat().st_dev != self.runs.stat().st_dev
        ):
            raise SweepError(f"out: {self.packs} must be on the same file system as {self.runs}")
        for path in (*self.root.parents, self.root, self.runs, self.plans, self.packs):
            if os.path.lexists(path) and not path.is_dir():
                raise SweepError(f"out: {path} is in the way, and is not a folder")


def named_by_hash(folder: Path, ending: str) -> list[Path]:
    """The paths in a folder whose names are 16 hexadecimal digits and then `ending`."""
    paths = folder.glob(f"*{ending}")
    return sorted(path for path in paths if RUN_ID.fullmatch(path.name.removesuffix(ending)))


def oldest_first(paths: list[Path]) -> list[Path]:
    """Sort files by when they were written, leaving out any that have gone."""
    times = {}
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            times[path] = path.stat().st_mtime_ns
    return sorted(times, key=times.__getitem__)


def read_json(path: Path) -> dict[str, Any] | None:
    """Read a JSON object; None if the file is absent or damaged."""
    try:
        value = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    return value if isinstance(value, dict) else None
