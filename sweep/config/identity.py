"""What makes two runs the same run."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep.config.columns import Array, Column, RunList, columns_of
from sweep.config.schema import KEYS
from sweep.config.schema.declaration import Role

# The keys that name a run, and are not hashed.
NAMING = tuple(name for name, key in KEYS.items() if key.role is Role.LABEL)

# The defaults that are left out of the hash, as null is.
UNSET = {
    name: key.default
    for name, key in KEYS.items()
    if key.role is Role.HASHED_IF_SET and key.default is not None
}

# Runs are hashed in batches of this many, which bounds the memory that their texts take.
_BATCH = 100_000
_ID_BYTES = 8
_SEPARATOR = ", "


def labelled(runs: RunList) -> RunList:
    """The runs with only the keys that label them: none on how to run, and none without effect."""
    keys = {}
    for name, column in runs.keys.items():
        if name.startswith("run."):
            continue
        is_idle = _where_idle(runs, name)
        if is_idle is not None and is_idle.any():
            column = Column(column.values, np.where(is_idle, -1, column.codes))
        keys[name] = column
    return replace(runs, keys=keys)


def _where_idle(runs: RunList, name: str) -> Array | None:
    """For each run, whether other keys leave this one without effect. None stands for no run."""
    key = KEYS.get(name)
    if key is None:
        return None
    if key.idle_if:
        conditions = [_has_value(runs, other, value) for other, value in key.idle_if.items()]
        return np.logical_and.reduce(conditions)
    if key.needs and is_set(runs, name):
        return _has_value(runs, key.needs, KEYS[key.needs].default)
    return None


def _has_value(runs: RunList, name: str, wanted: Any) -> Array:
    """For each run, whether a key has a value, or one of a tuple. An absent key has its default."""
    values = wanted if isinstance(wanted, tuple) else (wanted,)
    return runs.key(name).where(lambda value: value in values, absent=KEYS[name].default in values)


def is_set(runs: RunList, name: str) -> bool:
    """Whether any run has another value than the default for a declared key."""
    return any(value != KEYS[name].default for value in runs.key(name).values)


class _Entries(NamedTuple):
    """The texts that a key can add to a run's JSON object, and for each run which one it adds."""

    texts: Array
    codes: Array


def run_ids(runs: RunList) -> Array:
    """Hash each of the `labelled` runs' keys and inputs, as one JSON object with sorted names.

    Unset keys are left out, so that a release can add keys without changing any id.
    """
    pieces = _pieces(runs)
    ids = np.empty(len(runs), np.uint64)
    for start in range(0, len(runs), _BATCH):
        rows = slice(start, start + _BATCH)
        size = min(len(runs) - start, _BATCH)
        cells: list[Iterable[str]] = []
        for piece in pieces:
            if isinstance(piece, str):
                cells.append(itertools.repeat(piece, size))
            else:
                cells.append(piece.texts[piece.codes[rows]])
        bodies = ("".join(row).removeprefix(_SEPARATOR) for row in zip(*cells, strict=True))
        digests = [hashlib.sha256(f"{{{body}}}".encode()).digest()[:_ID_BYTES] for body in bodies]
        ids[rows] = np.frombuffer(b"".join(digests), ">u8")
    return ids


def run_id(keys: Mapping[str, Any], inputs: Mapping[str, str]) -> str:
    """The id of one run."""
    runs = RunList(np.zeros(1, np.uint64), columns_of([keys]), columns_of([inputs]))
    return f"{run_ids(runs)[0]:016x}"


def _pieces(runs: RunList) -> list[str | _Entries]:
    """The JSON object in order. Neighbouring keys that are the same in all runs make one text."""
    hashed = {
        name: _as_hashed(name, column) for name, column in runs.keys.items() if name not in NAMING
    }
    pieces: list[str | _Entries] = []
    for name in sorted({*hashed, *runs.inputs}):
        entries = _entries(name, hashed.get(name), runs.inputs.get(name))
        is_constant = entries.codes.strides == (0,)
        if not is_constant:
            pieces.append(entries)
        elif pieces and isinstance(pieces[-1], str):
            pieces[-1] += entries.texts[entries.codes[0]]
        else:
            pieces.append(entries.texts[entries.codes[0]])
    return pieces


def _as_hashed(name: str, column: Column) -> Column:
    """A key's values as they enter the id, with null for those that are left out."""
    key = KEYS.get(name)
    if name in UNSET:
        values = [None if value == UNSET[name] else value for value in column.values]
        column = Column(values, column.codes)
    if key and key.hashed_as:
        column = column.map(key.hashed_as)
    return column


def _entries(name: str, values: Column | None, digests: Column | None) -> _Entries:
    """A key's entries in the object. Where a run has the hash of a file, that replaces its path."""
    start = f"{_SEPARATOR}{json.dumps(name)}: "
    texts: list[str] = []
    codes: Any = None
    for column in (values, digests):
        if column is None:
            continue
        if codes is None:
            codes = column.codes
        else:
            codes = np.where(column.codes >= 0, column.codes + len(texts), codes)
        for value in column.values:
            if value is None:
                texts.append("")
            elif type(value) is float:  # the same text as json.dumps gives, and much quicker
                texts.append(f"{start}{value}")
            else:
                texts.append(start + json.dumps(value))
    texts.append("")  # for the code -1 of a run without the key
    return _Entries(np.array(texts, dtype=object), codes)
