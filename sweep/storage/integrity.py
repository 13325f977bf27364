"""Whether a store is whole. Zarr cannot tell: it reads a lost chunk as blank.

A store lists the size and the CRC-32 of each of its files, and seals its attributes.
"""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep.compat.arrival_shares import with_shares_of_everyone
from sweep.compat.stores_0_1 import is_of_release_0_1, upgraded
from sweep.errors import DamagedError, SweepError
from sweep.storage.checksums import check_sizes, describe
from sweep.storage.folder import NEWEST_FORMAT, read_json
from sweep.storage.indicators import with_zones_never_out


def seal(store: Path) -> None:
    """Add the list of files and the seal to a store that is not yet published."""
    root = store / "zarr.json"
    metadata = json.loads(root.read_bytes())
    files = sorted(path for path in store.rglob("*") if path.is_file() and path != root)
    listing = {path.relative_to(store).as_posix(): describe(path.read_bytes()) for path in files}
    attributes = metadata["attributes"] | {"files": json.dumps(listing)}
    names = " ".join(attributes)
    metadata["attributes"] = attributes | {"seal": f"{_seal_of(attributes, names)} {names}"}
    root.write_text(json.dumps(metadata, indent=2))


def read_attributes(store: Path) -> dict[str, Any]:
    """A store's attributes, with its indicators as they are defined today.

    Only the sizes of its files are looked at, unless it is from before they were listed.

    Raises
    ------
    DamagedError
        If a file is missing or cut, or an attribute was altered.
    """
    attributes = (read_json(store / "zarr.json") or {}).get("attributes")
    if not isinstance(attributes, dict) or "format_version" not in attributes:
        raise DamagedError(store, "its zarr.json cannot be read")
    if attributes["format_version"] not in range(1, NEWEST_FORMAT + 1):
        raise SweepError(
            f"{store} has format_version {attributes['format_version']}, and this "
            f"release reads up to {NEWEST_FORMAT}; upgrade due-sweep"
        )
    if is_of_release_0_1(attributes):
        return upgraded(store, attributes)
    number, _, names = str(attributes.get("seal")).partition(" ")
    if number != _seal_of(attributes, names) or "files" not in names:
        raise DamagedError(store, "its figures or other attributes were altered")
    check_sizes(store, json.loads(attributes["files"]))
    return with_zones_never_out(with_shares_of_everyone(store, attributes))


def listed_files(store: Path) -> list[str]:
    """The files that we wrote to a store; none if that cannot be told."""
    try:
        return list(json.loads(read_attributes(store)["files"]))
    except SweepError:
        return []


def _seal_of(attributes: Mapping[str, Any], names: str) -> str:
    """The CRC-32 of the named attributes. Others do not count, so users may add their own."""
    values = [attributes.get(name) for name in names.split()]
    return str(zlib.crc32(json.dumps(values).encode()))
