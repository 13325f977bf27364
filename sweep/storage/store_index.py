"""Which runs a folder holds, in stores of their own or in packs."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.compat.arrival_shares import correct_pack
from sweep.compat.rereadings import are_misread, read_rereadings
from sweep.config.columns import Array, find, ids_from
from sweep.errors import DamagedError
from sweep.storage.folder import Folder, named_by_hash, read_json
from sweep.storage.indicators import EXIT, FIGURES, zone_figure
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
        return _is_pack(self.path)

    @property
    def has_tensors(self) -> bool:
        """Whether it is whole, and holds more than the indicators."""
        return self.cause is None and self.attributes.get("keep") != "figures"

    def figures(self) -> dict[str, Array]:
        """Its indicators, with those of its exits and zones, with one value per run."""
        if self.is_pack:
            by_name = read_pack_figures(self.path, self.attributes)
            return {name: values for name, values in by_name.items() if _is_indicator(name)}
        attributes = self.attributes
        return {name: np.array([attributes[name]]) for name in attributes if _is_indicator(name)}


def read_pack_figures(pack: Path, attributes: Mapping[str, Any]) -> dict[str, Array]:
    """A pack's indicators by run, as they are defined today."""
    import zarr

    from sweep.storage.checked import checked_store

    store = checked_store(pack, attributes)
    table = np.asarray(zarr.open_array(store, path="figures", mode="r", zarr_format=3)[:])
    by_name = dict(zip(attributes["figures"].split(), table.T, strict=True))
    correct_pack(pack, attributes, by_name)
    return by_name


def _is_indicator(name: str) -> bool:
    return name in FIGURES or name.startswith(EXIT) or zone_figure(name) is not None


class _Entries(NamedTuple):
    """One row per run and store: the run's id, the store's position, and the run's within it."""

    ids: Array
    source: Array
    position: Array


class StoreIndex:
    """A folder's stores and packs, oldest first, and which of them holds each run.

    Where several hold a run, a whole one wins, and then the newest. What an earlier release
    solved from inputs that it misread does not count. With `only`, the single stores of other
    runs are not opened.
    """

    def __init__(self, folder: Folder, only: Array | None = None) -> None:
        paths = named_by_hash(folder.runs, ".zarr")
        if only is not None:
            wanted = np.isin(ids_from("".join(path.stem for path in paths)), only)
            paths = [path for path, is_wanted in zip(paths, wanted, strict=True) if is_wanted]
        paths += named_by_hash(folder.packs, ".zarr")
        stores = [stored for stored in map(_read_stored, paths) if stored is not None]
        # Damaged stores have no attributes, so they sort first, and lose to any whole one.
        self.stores = sorted(stores, key=lambda stored: str(stored.attributes.get("created", "")))
        self.misread_ids = read_rereadings(folder).misread

    def disown(self, misread_ids: Array) -> None:
        """Stop counting what earlier releases stored of some further runs."""
        if len(misread_ids):
            self.misread_ids = np.union1d(self.misread_ids, misread_ids)
            vars(self).pop("_entries", None)  # so that they are listed anew

    def misread_stores(self) -> list[Stored]:
        """The single stores that do not count, and lie where their runs' new ones must go."""
        if not len(self.misread_ids):
            return []
        single_stores = [stored for stored in self.stores if not stored.is_pack]
        return [stored for stored in single_stores if self._is_misread(stored).all()]

    def _is_misread(self, stored: Stored) -> Array:
        """For each run of a store, whether it was solved from misread inputs."""
        if stored.cause:
            return np.zeros(len(stored.ids), bool)
        return are_misread(stored.attributes, stored.ids, self.misread_ids)

    @cached_property
    def _entries(self) -> _Entries:
        sizes = np.array([len(stored.ids) for stored in self.stores], np.int64)
        starts = sizes.cumsum() - sizes
        ids = np.concatenate([np.zeros(0, np.uint64), *(stored.ids for stored in self.stores)])
        source = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        position = (np.arange(len(ids)) - starts[source]).astype(np.int32)
        if len(self.misread_ids) and self.stores:
            is_sound = ~np.concatenate([self._is_misread(stored) for stored in self.stores])
            return _Entries(ids[is_sound], source[is_sound], position[is_sound])
        return _Entries(ids, source, position)

    def locate(self, wanted: Array, *, tensors: bool = False) -> tuple[Array, Array]:
        """For each run, the position of its store in `stores`, or -1, and its position in that.

        With `tensors`, only the stores that hold tensors count.
        """
        entries = self._entries
        if tensors:
            candidates = np.flatnonzero(self.flags("has_tensors", entries.source))
        else:
            candidates = np.arange(len(entries.ids))
        # A run that is not there has the index -1, which picks the appended -1.
        rows = np.append(candidates, -1)[find(entries.ids[candidates], wanted)]
        source = np.append(entries.source, np.int32(-1))[rows]
        position = np.append(entries.position, np.int32(-1))[rows]
        return source, position

    def flags(self, name: str, source: Array) -> Array:
        """For each position in `stores`, whether an attribute of that store is set; not for -1."""
        is_set = [bool(getattr(stored, name)) for stored in self.stores]
        return np.array([*is_set, False])[source]

    def superseded(self) -> Iterator[Stored]:
        """The whole packs from which no run would be read any more."""
        for_indicators, _ = self.locate(self._entries.ids)
        for_tensors, _ = self.locate(self._entries.ids, tensors=True)
        used = {*np.unique(for_indicators), *np.unique(for_tensors)}
        for source, stored in enumerate(self.stores):
            if stored.is_pack and stored.cause is None and source not in used:
                yield stored


def _read_stored(path: Path) -> Stored | None:
    """Read which runs a store holds and whether it is whole; None if it has gone."""
    try:
        attributes = read_attributes(path)
    except DamagedError as error:
        if not os.path.lexists(path):  # it is being replaced just now
            return None
        return Stored(path, _ids_in_damaged(path), attributes={}, cause=error.cause)
    if not _is_pack(path):
        return Stored(path, ids_from(path.stem), attributes)
    ids = ids_from(attributes.pop("runs"))
    return Stored(path, ids, attributes)


def _ids_in_damaged(path: Path) -> Array:
    """The runs that a damaged store held, as far as that can still be read."""
    if not _is_pack(path):
        return ids_from(path.stem)
    metadata = read_json(path / "zarr.json") or {}
    try:
        return ids_from(metadata["attributes"]["runs"])
    except (KeyError, TypeError, ValueError):
        return ids_from("")


def _is_pack(path: Path) -> bool:
    return path.parent.name == "packs"
