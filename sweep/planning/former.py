"""The ids that release 0.1 gave to runs that have other ids today.

It hashed the rounding noise of a range, and left out a node file that it found by itself. In a
folder that holds such runs they keep their ids, so that nothing is solved twice.
"""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.config.identity import run_id
from sweep.config.inputs import input_hashes
from sweep.config.problem import read_source
from sweep.config.spec import RunSpec
from sweep.storage.checksums import checksum
from sweep.storage.folder import Folder
from sweep.storage.names import tidy_keys
from sweep.storage.records import read_names, stored_attributes


class FormerIds:
    """What a folder already knows."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._names = folder, read_names(folder)
        self._known = {name.id for name in self._names}
        self._noisy = {
            run_id(keys, name.inputs): name.id
            for name in self._names
            if (keys := tidy_keys(name.keys)) is not name.keys
        }
        self._placed: dict[str, bool] = {}

    def inputs(self, keys: Mapping[str, Any]) -> dict[str, str]:
        """A run's hashes. A node file is left out where stored runs already have its content."""
        inputs = input_hashes(keys)
        if keys["network.name"] != "tntp" or (alone := input_hashes(keys, alone=True)) == inputs:
            return inputs
        if (both := inputs["network.path"]) not in self._placed:
            stored = self._coordinates(alone["network.path"])
            source = RunSpec.of(keys, inputs, {}).network.source
            points = read_source(source).coordinates if stored else None
            found = None if points is None else tuple(map(checksum, np.transpose(points)))
            self._placed[both] = bool(stored) and stored == {found}
        return alone if self._placed[both] else inputs

    def id(self, keys: Mapping[str, Any], inputs: Mapping[str, str]) -> str:
        """A run's id."""
        own = run_id(keys, inputs)
        return own if own in self._known else self._noisy.get(own, own)

    def _coordinates(self, digest: str) -> set[tuple[int, int] | None]:
        """The checksums of the coordinates in the stores of a network file."""
        ids = {name.id for name in self._names if name.inputs.get("network.path") == digest}
        stores = filter(None, map(functools.partial(stored_attributes, self._folder), ids))
        sums = (json.loads(attributes["checksums"]) for attributes in stores)
        return {(each["node_x"], each["node_y"]) if "node_x" in each else None for each in sums}
