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
    store.files = json.loads(attributes["files"])
    store.name = name
    return store


class _CheckedStore(LocalStore):
    files: dict[str, list[int]]
    name: str

    def with_read_only(self, read_only: bool = False) -> Self:
        # Zarr would make a copy here, which would lack the list of files.
        return self

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if key in self.files and byte_range is None:
            if content is None:
                raise DamagedError(self.root, f"its file {key} is missing", self.name)
            if describe(content.as_numpy_array()) != self.files[key]:
                raise DamagedError(self.root, f"its file {key} was altered", self.name)
        return content
