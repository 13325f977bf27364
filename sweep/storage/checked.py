"""Reading through Zarr, with every file checked as it is read."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from zarr.storage import LocalStore

from sweep.errors import DamagedError
from sweep.storage.checksums import describe


def checked_store(path: Path, attributes: Mapping[str, Any], name: str = "") -> LocalStore:
    """A store that raises for a file that is not as listed. `name` is its run's, for the error."""
    store = _CheckedStore(path, read_only=True)
    store.files, store.name = json.loads(attributes["files"]), name
    return store


class _CheckedStore(LocalStore):
    files: dict[str, list[int]]
    name: str

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        found = await super().get(key, prototype, byte_range)
        if key in self.files and byte_range is None:
            if found is None:
                raise DamagedError(self.root, f"its file {key} is missing", self.name)
            if describe(found.as_numpy_array()) != self.files[key]:
                raise DamagedError(self.root, f"its file {key} was altered", self.name)
        return found
