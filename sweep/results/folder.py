"""The layout of a sweep's folder, and writing to it so that nothing half-written shows."""

import contextlib
import json
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

FORMAT_VERSION = 1

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Folder:
    """The paths under ``out``."""

    root: Path

    @classmethod
    def at(cls, out: PathLike) -> "Folder":
        """The folder at a path as a user gives it."""
        return cls(Path(out).expanduser().absolute())

    @property
    def runs(self) -> Path:
        """Whole stores, and records of failures."""
        return self.root / "runs"

    @property
    def plans(self) -> Path:
        """What each launch asked for, so that runs not yet started can be listed."""
        return self.root / "plans"

    @property
    def scratch(self) -> Path:
        """One temporary folder per launch."""
        return self.root / "tmp"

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

    def set_aside(self, run_id: str) -> None:
        """Move a damaged store out of the way, so that the next launch redoes its run."""
        self.damaged.mkdir(exist_ok=True)
        with contextlib.suppress(FileNotFoundError):
            self.store(run_id).rename(self.damaged / f"{run_id}-{uuid.uuid4().hex[:6]}.zarr")


def write_file(path: Path, content: bytes) -> None:
    """Replace a file in one step."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    """Replace a JSON file in one step."""
    write_file(path, json.dumps(value, allow_nan=False).encode())


def read_json(path: Path) -> dict[str, Any] | None:
    """Read a JSON object; None if the file is absent or damaged."""
    try:
        value = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return value if isinstance(value, dict) else None
