"""What the driver tells a worker about one run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.results.folder import Folder
from sweep.results.scratch import Scratch


@dataclass(frozen=True)
class Job:
    """A run with its limits. Every field is plain JSON."""

    id: str
    config: dict[str, Any]
    keys: dict[str, Any]
    inputs: dict[str, str]
    out: str
    launch: str  # the path of its temporary folder
    version: str
    memory: float  # the estimate, in bytes
    memory_limit: float | None

    @property
    def scratch(self) -> Scratch:
        """The launch's temporary folder."""
        return Scratch(Folder(Path(self.out)), Path(self.launch))
