"""Sizes and checksums of files and arrays."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep.errors import DamagedError


def describe(content: Any) -> list[int]:
    """The size and the CRC-32 of a file's content, as a store lists them."""
    return [len(content), zlib.crc32(content)]


def check_sizes(store: Path, files: Mapping[str, list[int]]) -> None:
    """Raise `DamagedError` if a listed file is missing or has another size."""
    for name, (size, _) in files.items():
        try:
            actual = os.stat(f"{store}/{name}").st_size  # noqa: PTH116  (pathlib is thrice as slow)
        except (FileNotFoundError, NotADirectoryError):
            raise DamagedError(store, f"its file {name} is missing") from None
        if actual != size:
            raise DamagedError(store, f"its file {name} has {actual:,} bytes, not {size:,}")


def checksum(values: Any) -> int:
    """The CRC-32 of an array's values."""
    if values.dtype.kind in "OUT":  # text
        return zlib.crc32(json.dumps(values.tolist()).encode())
    return zlib.crc32(values.astype(values.dtype.newbyteorder("<"), "C", copy=False).data)
