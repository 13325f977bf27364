"""The ids that release 0.1 gave to runs that have other ids today.

It hashed the rounding noise of a range, and left out some files that lie beside a network. In a
folder that holds such runs they keep their ids, so that nothing is solved twice.
"""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.compat.names_0_1 import Name, planned_names_0_1, read_plans_0_1, tidy_keys
from sweep.config.columns import Array, find, ids_from
from sweep.config.identity import run_id
from sweep.config.inputs import input_hashes
from sweep.config.problem import read_source
from sweep.config.spec import RunSpec
from sweep.storage.checksums import checksum
from sweep.storage.folder import Folder
from sweep.storage.store_index import StoreIndex


class FormerIds:
    """Gives planned runs the ids under which release 0.1 stored them in a folder."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._omits_node_file: dict[str, bool] = {}  # by the hash of a network with its node file

    @functools.cached_property
    def _names(self) -> list[Name]:
        return planned_names_0_1(self._folder, read_plans_0_1(self._folder))

    def inputs(self, keys: Mapping[str, Any]) -> dict[str, str]:
        """A run's hashes. A node file is left out where stored runs already have its content."""
        inputs = input_hashes(keys)
        if keys["network.name"] not in ("gmns", "tntp"):
            return inputs
        without_node_file = input_hashes(keys, alone=True)
        if without_node_file == inputs:
            return inputs
        digest = inputs["network.path"]
        if digest not in self._omits_node_file:
            stored = self._stored_coordinates(without_node_file["network.path"])
            source = RunSpec.of(keys, inputs, {}).network.source
            self._omits_node_file[digest] = _has_coordinates(source, stored)
        if self._omits_node_file[digest]:
            return without_node_file
        return inputs

    def ids(self, ids: Array) -> Array:
        """Replace the ids of the runs that the folder holds only with rounding noise."""
        planned = {name.id for name in self._names}
        former_ids = {}
        for name in self._names:
            keys = tidy_keys(name.keys)
            if keys is name.keys:
                continue
            id_today = run_id(keys, name.inputs)
            if id_today not in planned:
                former_ids[id_today] = name.id
        if not former_ids:
            return ids
        position = find(ids_from("".join(former_ids)), ids)
        return np.where(position < 0, ids, ids_from("".join(former_ids.values()))[position])

    def _stored_coordinates(self, digest: str) -> set[tuple[int, int] | None]:
        """The checksums of x and y in the stores of a network file; None for a store without."""
        names = [name for name in self._names if name.inputs.get("network.path") == digest]
        if not names:
            return set()
        ids = ids_from("".join(name.id for name in names))
        coordinates: set[tuple[int, int] | None] = set()
        for stored in StoreIndex(self._folder, ids).stores:
            if stored.is_pack or not stored.attributes:
                continue
            checksums = json.loads(stored.attributes["checksums"])
            if "node_x" in checksums:
                coordinates.add((checksums["node_x"], checksums["node_y"]))
            else:
                coordinates.add(None)
        return coordinates


def _has_coordinates(source: Any, stored: set[tuple[int, int] | None]) -> bool:
    """Whether the stored runs of a network already reflect what its node file gives today."""
    if not stored:
        return False
    points = read_source(source).coordinates
    if source.name == "gmns":
        return True
    if points is None:
        return stored == {None}
    return stored == {tuple(checksum(axis) for axis in np.transpose(points))}
