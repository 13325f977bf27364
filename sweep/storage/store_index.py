"""Which runs a folder holds, in stores of their own or in packs."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sweep.compat.arrival_shares import correct_pack
from sweep.compat.rereadings import is_of_earlier_reading, read_rereadings
from sweep.config.columns import Array, find, ids_from
from sweep.errors import DamagedError
from sweep.storage.folder import Folder, named_by_hash, read_json
from sweep.storage.indicators import EXIT, FIGURES
from sweep.storage.integrity import read_attributes


@dataclass(frozen=True)
class Stored:
    """A store or a pack. One that is damaged has a `cause`, and no attributes."""

    path: Path
    ids: Array
    attributes: dict[str, Any]
    cause: str | None = None

    @property
    def is_pack(self) -> bool:
        """Whether it has the dimension ``run``."""
        return self.path.parent.name == "packs"

    @property
    def has_tensors(self) -> bool:
        """Whether it is whole, and has more than figures."""
        return self.cause is None and self.attributes.get("keep") != "figures"

    def figures(self) -> dict[str, Array]:
        """Those of `FIGURES` and of the exits' that it has, each by run."""
        if not self.is_pack:
            return {k: np.array([x]) for k, x in self.attributes.items() if _is_figure(k)}
        by_name = read_pack_figures(self.path, self.attributes)
        return {name: values for name, values in by_name.items() if _is_figure(name)}


def read_pack_figures(pack: Path, attributes: Mapping[str, Any]) -> dict[str, Array]:
    """A pack's figures by run, as they are defined today."""
    import zarr

    from sweep.storage.checked import checked_store

    store = checked_store(pack, attributes)
    table = np.asarray(zarr.open_array(store, path="figures", mode="r", zarr_format=3)[:])
    by_name = dict(zip(attributes["figures"].split(), table.T, strict=True))
    correct_pack(pack, attributes, by_name)
    return by_name


def _is_figure(name: str) -> bool:
    return name in FIGURES or name.startswith(EXIT)


class StoreIndex:
    """All stores and packs. Where several have a run, a whole one wins, and then the newest.

    What an earlier release solved from inputs that it misread does not count.
    """

    def __init__(self, folder: Folder, only: Array | None = None) -> None:
        own = named_by_hash(folder.runs, ".zarr")
        if only is not None:  # other runs' stores need not be looked at
            wanted = np.isin(ids_from("".join(path.stem for path in own)), only)
            own = [path for path, is_wanted in zip(own, wanted, strict=True) if is_wanted]
        found = filter(None, map(_look_at, [*own, *named_by_hash(folder.packs, ".zarr")]))
        self.stores = sorted(found, key=lambda each: str(each.attributes.get("created", "")))
        self.misread_ids = read_rereadings(folder).misread

    def disown(self, misread_ids: Array) -> None:
        """Stop counting what earlier releases stored of some further runs."""
        if len(misread_ids):
            self.misread_ids = np.union1d(self.misread_ids, misread_ids)
            vars(self).pop("_rows", None)

    def misread_stores(self) -> list[Stored]:
        """The single stores that do not count, and take the place of their runs' new ones."""
        if not len(self.misread_ids):
            return []
        return [each for each in self.stores if not each.is_pack and self._is_misread(each).all()]

    def _is_misread(self, stored: Stored) -> Array:
        """For each run of a store, whether it was solved from misread inputs."""
        if stored.cause or not is_of_earlier_reading(stored.attributes):
            return np.zeros(len(stored.ids), bool)
        return np.isin(stored.ids, self.misread_ids)

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        sizes = np.array([len(each.ids) for each in self.stores], np.int64)
        ids = np.concatenate([np.zeros(0, np.uint64), *(each.ids for each in self.stores)])
        source = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        position = (np.arange(len(ids)) - (sizes.cumsum() - sizes)[source]).astype(np.int32)
        if len(self.misread_ids) and self.stores:
            counts = ~np.concatenate([self._is_misread(each) for each in self.stores])
            return ids[counts], source[counts], position[counts]
        return ids, source, position

    def locate(self, wanted: Array, *, tensors: bool = False) -> tuple[Array, Array]:
        """For each run, the position of its store in `stores`, or -1, and its position in that."""
        ids, source, position = self._rows
        rows = np.flatnonzero(self.flags("has_tensors", source)) if tensors else np.arange(len(ids))
        found = np.append(rows, -1)[find(ids[rows], wanted)]
        return np.append(source, np.int32(-1))[found], np.append(position, np.int32(-1))[found]

    def flags(self, name: str, source: Array) -> Array:
        """For each position in `stores`, whether an attribute of that store is set."""
        return np.array([*(bool(getattr(each, name)) for each in self.stores), False])[source]

    def superseded(self) -> Iterator[Stored]:
        """The whole packs from which no run would be read any more."""
        ids = self._rows[0]
        used = {*np.unique(self.locate(ids)[0]), *np.unique(self.locate(ids, tensors=True)[0])}
        for source, each in enumerate(self.stores):
            if each.is_pack and each.cause is None and source not in used:
                yield each


def _look_at(path: Path) -> Stored | None:
    is_pack = path.parent.name == "packs"
    try:
        attributes = read_attributes(path)
        return Stored(path, ids_from(attributes.pop("runs") if is_pack else path.stem), attributes)
    except DamagedError as error:
        if not os.path.lexists(path):  # it is being replaced just now
            return None
        try:
            listed = (
                (read_json(path / "zarr.json") or {})["attributes"]["runs"]
                if is_pack
                else path.stem
            )
            return Stored(path, ids_from(listed), {}, error.cause)
        except (KeyError, TypeError, ValueError):
            return Stored(path, ids_from(""), {}, error.cause)
