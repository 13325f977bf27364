"""Stores of release 0.1, which list no files and whose totals are too high.

They are never changed. Each is read once in full, to check its arrays and correct its indicators,
and what is learnt is kept in the user's cache folder. Its chunks are decoded here, because that
release wrote them in one way only, and going through Zarr takes thirty times as long.
"""

import contextlib
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from due_core.assignment.base import Model
from due_core.assignment.one_origin import OneOrigin
from sweep.compat.remembered import remembered
from sweep.errors import DamagedError
from sweep.storage.checksums import check_sizes, checksum, describe
from sweep.storage.folder import FIRST_FORMAT, FORMAT_VERSION, NEWEST_FORMAT

_CORRECTED = ("mean_travel_time", "total_travel_time", "total_delay")

# Release 0.1 would take no notice of these arrays, and so misread a run that has any.
_UNKNOWN_ARRAYS = frozenset({"incident_link", "q_background"})


def lowest_format_version(model: Model, array_names: Iterable[str]) -> int:
    """The version that a new store states. Release 0.1 opens the first, and 0.2 the second."""
    array_names = set(array_names)
    # Earlier releases would take the nodes and links that turns have added for the user's own.
    if model.steps_by == "arrival" or "user_node" in array_names:
        return NEWEST_FORMAT
    if model.name == OneOrigin.name and _UNKNOWN_ARRAYS.isdisjoint(array_names):
        return FIRST_FORMAT
    return FORMAT_VERSION


def is_of_release_0_1(attributes: Mapping[str, Any]) -> bool:
    """Whether a store has none of the attributes that every later release writes."""
    return attributes.keys().isdisjoint({"seal", "files", "figures_version"})


def may_omit_node_file(attributes: Mapping[str, Any], is_pack: bool, network_format: str) -> bool:
    """Whether a run's hash may lack the node file, as when release 0.1 found that by itself."""
    has_coordinates = "node_x" in json.loads(attributes["checksums"])
    return has_coordinates or is_pack or network_format == "gmns"


def upgraded(store: Path, attributes: dict[str, Any]) -> dict[str, Any]:
    """Add the list of files to a store's attributes, and correct its indicators."""
    corrections = remembered(attributes, lambda: _read_whole(store, attributes))
    check_sizes(store, json.loads(corrections["files"]))
    return attributes | corrections


def _read_whole(store: Path, attributes: dict[str, Any]) -> dict[str, Any]:
    """Check every array, and return the attributes that are missing or were wrong."""
    from due_core.equilibrium.trips import outcomes

    files: dict[str, list[int]] = {}
    arrays = {}
    name = "list"  # for the error, if the checksums themselves cannot be read
    try:
        for name, expected in json.loads(attributes["checksums"]).items():
            values = _read_array(store, name, files)
            if checksum(values) != expected:
                raise ValueError
            if name in ("w", "pi", "q"):
                arrays[name] = values
        indicators = outcomes(attributes["ds"], **arrays)
    except (
        FileNotFoundError,
        NotADirectoryError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ):
        raise DamagedError(store, f"its array {name} has a missing or altered file") from None
    corrections = {}
    for key, value in indicators.items():
        if key in _CORRECTED or key not in attributes:
            corrections[key] = value
    return corrections | {"stranded_vehicles": 0.0, "files": json.dumps(files)}


def _read_array(store: Path, name: str, files: dict[str, list[int]]) -> Any:
    """Read an array that is chunked along its first dimension, and enter its files."""
    from numcodecs import VLenUTF8, Zstd

    def read(path: str) -> bytes:
        content = (store / path).read_bytes()
        files[path] = describe(content)
        return content

    layout = json.loads(read(f"{name}/zarr.json"))
    shape = layout["shape"]
    chunk = layout["chunk_grid"]["configuration"]["chunk_shape"]
    is_text = layout["data_type"] == "string"
    dtype = np.dtype(object) if is_text else np.dtype(layout["data_type"]).newbyteorder("<")
    blank = layout["fill_value"]
    if blank == "NaN":
        blank = np.nan
    values = np.full(shape, blank, dtype)
    for index in range(math.ceil(shape[0] / chunk[0])):
        with contextlib.suppress(FileNotFoundError):  # a blank chunk was not written
            raw = Zstd().decode(read(f"{name}/c/{index}" + "/0" * (len(shape) - 1)))
            part = VLenUTF8().decode(raw) if is_text else np.frombuffer(raw, dtype)
            rows = values[index * chunk[0] : (index + 1) * chunk[0]]
            rows[...] = part.reshape(chunk)[: len(rows)]
    return values
