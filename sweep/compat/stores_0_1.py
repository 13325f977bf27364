"""Stores of release 0.1, which list no files and whose totals are too high.

They are never changed. Each is read once in full, to check its arrays and correct its figures,
and what is learnt is kept in the user's cache folder. Its chunks are decoded here, because that
release wrote them in one way only, and going through Zarr takes thirty times as long.
"""

import contextlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from sweep.compat.remembered import remembered
from sweep.errors import DamagedError
from sweep.storage.checksums import check_sizes, checksum, describe

_CORRECTED = ("mean_travel_time", "total_travel_time", "total_delay")


def upgraded(store: Path, attributes: dict[str, Any]) -> dict[str, Any]:
    """Add the list of files to a store's attributes, and correct its figures."""
    learnt = remembered(attributes, lambda: _read_whole(store, attributes))
    check_sizes(store, json.loads(learnt["files"]))
    return attributes | learnt


def _read_whole(store: Path, attributes: dict[str, Any]) -> dict[str, Any]:
    from due_core.equilibrium.trips import outcomes

    files: dict[str, list[int]] = {}
    arrays, name = {}, "list"
    try:
        for name, expected in json.loads(attributes["checksums"]).items():
            values = _read_array(store, name, files)
            if checksum(values) != expected:
                raise ValueError
            if name in ("w", "pi", "q"):
                arrays[name] = values
        found = outcomes(attributes["ds"], **arrays)
    except (
        FileNotFoundError,
        NotADirectoryError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ):
        raise DamagedError(store, f"its array {name} has a missing or altered file") from None
    new = {key: value for key, value in found.items() if key in _CORRECTED or key not in attributes}
    return new | {"stranded_vehicles": 0.0, "files": json.dumps(files)}


def _read_array(store: Path, name: str, files: dict[str, list[int]]) -> Any:
    """Read an array that is chunked along its first dimension, and enter its files."""
    from numcodecs import VLenUTF8, Zstd

    def read(path: str) -> bytes:
        content = (store / path).read_bytes()
        files[path] = describe(content)
        return content

    layout = json.loads(read(f"{name}/zarr.json"))
    shape, chunk = layout["shape"], layout["chunk_grid"]["configuration"]["chunk_shape"]
    is_text, blank = layout["data_type"] == "string", layout["fill_value"]
    dtype = np.dtype(object) if is_text else np.dtype(layout["data_type"]).newbyteorder("<")
    values = np.full(shape, np.nan if blank == "NaN" else blank, dtype)
    for index in range(math.ceil(shape[0] / chunk[0])):
        with contextlib.suppress(FileNotFoundError):  # a blank chunk was not written
            raw = Zstd().decode(read(f"{name}/c/{index}" + "/0" * (len(shape) - 1)))
            part = VLenUTF8().decode(raw) if is_text else np.frombuffer(raw, dtype)
            rows = values[index * chunk[0] : (index + 1) * chunk[0]]
            rows[...] = part.reshape(chunk)[: len(rows)]
    return values
