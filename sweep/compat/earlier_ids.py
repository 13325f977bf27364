"""The ids that release 0.1 gave to runs that have other ids today.

It hashed the rounding noise of a range, and left out some files that lie beside a network. In a
folder that holds such runs they keep their ids, so that nothing is solved twice.
"""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.compat.names_0_1 import Name, tidy_keys
from sweep.config.columns import Array, find, ids_from
from sweep.config.identity import run_id
from sweep.config.inputs import input_hashes
from sweep.config.problem import read_source
from sweep.config.spec import RunSpec
from sweep.storage.checksums import checksum
from sweep.storage.folder import Folder
from sweep.storage.names import first_names
from sweep.storage.plans import read_plans
from sweep.storage.store_index import StoreIndex


class FormerIds:
    """What a folder already knows."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._placed: dict[str, bool] = {}

    @functools.cached_property
    def _names(self) -> list[Name]:
        return first_names(self._folder, read_plans(self._folder, first_only=True))

    def inputs(self, keys: Mapping[str, Any]) -> dict[str, str]:
        """A run's hashes. A node file is left out where stored runs already have its content."""
        inputs = input_hashes(keys)
        if (
            keys["network.name"] not in ("gmns", "tntp")
            or (alone := input_hashes(keys, alone=True)) == inputs
        ):
            return inputs
        if (both := inputs["network.path"]) not in self._placed:
            stored = self._coordinates(alone["network.path"])
            source = RunSpec.of(keys, inputs, {}).network.source
            points = read_source(source).coordinates if stored else None
            found = None if points is None else tuple(map(checksum, np.transpose(points)))
            self._placed[both] = bool(stored) and (stored == {found} or source.name == "gmns")
        return alone if self._placed[both] else inputs

    def ids(self, ids: Array) -> Array:
        """Replace the ids of runs that the folder has with rounding noise, and only so."""
        known = {name.id for name in self._names}
        noisy = {
            run_id(keys, name.inputs): name.id
            for name in self._names
            if (keys := tidy_keys(name.keys)) is not name.keys
        }
        noisy = {own: former for own, former in noisy.items() if own not in known}
        if not noisy:
            return ids
        found = find(ids_from("".join(noisy)), ids)
        return np.where(found < 0, ids, ids_from("".join(noisy.values()))[found])

    def _coordinates(self, digest: str) -> set[tuple[int, int] | None]:
        """The checksums of the coordinates in the stores of a network file."""
        ids = ids_from("".join(n.id for n in self._names if n.inputs.get("network.path") == digest))
        stores = StoreIndex(self._folder, ids).stores if len(ids) else []
        sums = [
            json.loads(s.attributes["checksums"]) for s in stores if s.attributes and not s.is_pack
        ]
        return {(each["node_x"], each["node_y"]) if "node_x" in each else None for each in sums}
