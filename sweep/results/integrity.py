"""What a store should hold."""

import json
from pathlib import Path

from sweep.results.folder import read_json


def listed_files(store: Path) -> list[str]:
    """The files of the arrays that a store names."""
    attributes = (read_json(store / "zarr.json") or {}).get("attributes", {})
    paths = (
        p
        for name in json.loads(attributes.get("checksums", "{}"))
        for p in (store / name).rglob("*")
    )
    return [path.relative_to(store).as_posix() for path in paths]
