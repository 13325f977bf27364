"""What makes two runs the same run."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from due_core.model.levels import level_factor
from sweep.config.columns import Array, Column, RunList, columns_of
from sweep.config.keys import (
    BACKGROUND,
    CHANGES,
    CHANGES_PATH,
    CLOSURE,
    DESIGN,
    SAMPLE,
    TIMING,
    exits_of,
)

# These label a run and are not hashed. The chosen changes are, whatever table they are from.
NAMING = ("network", "demand", "solver", CHANGES_PATH, SAMPLE, DESIGN)

# The defaults of later keys that are not null. They are left out of the hash as null is.
UNSET = {
    "network.changes_shift": 0,
    "network.jam_density": 150,
    "demand.unreachable": "error",
    "demand.background_level": 1,
    "demand.background_start": 0,
    "demand.background_duration": 60,
    CLOSURE: "none",
    "solver.gap": 1e-4,
    "solver.max_sweeps": 2000,
}

_AT_ONCE = 100_000


def labelled(runs: RunList) -> RunList:
    """The runs with only the keys that label them: none on how to run, and none without effect."""
    keys = {key: column for key, column in runs.keys.items() if not key.startswith("run.")}
    dial = runs.key("network.capacity").where(lambda value: value == "dial")
    unchanged = runs.key(CHANGES).where(lambda value: value == "none", absent=True)
    idle = {"network.capacity_per_lane": dial, "network.capacity_unit": dial & unchanged}
    for key in (key for key in keys if key in TIMING or key.startswith(f"{BACKGROUND}_")):
        if is_set(runs, key):
            idle[key] = unchanged if key in TIMING else ~runs.key(BACKGROUND).where(bool)
    if CLOSURE in keys:
        is_baseline = keys[CLOSURE].where(lambda value: value == "none")
        idle |= {key: is_baseline for key in keys if key.startswith("scan.") and key != CLOSURE}
    for key, rows in idle.items():
        if key in keys and rows.any():
            keys[key] = Column(keys[key].values, np.where(rows, -1, keys[key].codes))
    return replace(runs, keys=keys)


def is_set(runs: RunList, key: str) -> bool:
    """Whether any run has another value than the default for a key that came after release 0.1."""
    return any(value != UNSET.get(key) for value in runs.key(key).values)


def run_ids(runs: RunList) -> Array:
    """Hash each of the `labelled` runs' keys and inputs, as one JSON object with sorted names.

    Unset keys are left out, so that a release can add keys without changing any id.
    """
    hashed = {key: column for key, column in runs.keys.items() if key not in NAMING}
    hashed["demand.level"] = runs.keys["demand.level"].map(level_factor)
    if exits := hashed.get("demand.exits"):
        hashed["demand.exits"] = exits.map(exits_of)
    for key in UNSET.keys() & hashed.keys():
        hashed[key] = Column(
            [None if v == UNSET[key] else v for v in hashed[key].values], hashed[key].codes
        )
    parts: list[str | tuple[Array, Array]] = []
    for key in sorted({*hashed, *runs.inputs}):
        texts, codes = _entries(key, hashed.get(key), runs.inputs.get(key))
        if codes.strides != (0,):
            parts.append((texts, codes))
        elif parts and isinstance(parts[-1], str):
            parts[-1] += texts[codes[0]]
        else:
            parts.append(texts[codes[0]])
    ids = np.empty(len(runs), np.uint64)
    for start in range(0, len(runs), _AT_ONCE):
        rows, size = slice(start, start + _AT_ONCE), min(len(runs) - start, _AT_ONCE)
        cells: list[Iterable[str]] = [
            itertools.repeat(p, size) if isinstance(p, str) else p[0][p[1][rows]] for p in parts
        ]
        objects = (f"{{{''.join(row)[2:]}}}".encode() for row in zip(*cells, strict=True))
        digests = b"".join([hashlib.sha256(text).digest()[:8] for text in objects])
        ids[rows] = np.frombuffer(digests, ">u8")
    return ids


def run_id(keys: Mapping[str, Any], inputs: Mapping[str, str]) -> str:
    """The id of one run."""
    runs = RunList(np.zeros(1, np.uint64), columns_of([keys]), columns_of([inputs]))
    return f"{run_ids(runs)[0]:016x}"


def _entries(key: str, *columns: Column | None) -> tuple[Array, Array]:
    """A key's possible entries in the object, and each row's. A later column wins."""
    name, texts = json.dumps(key), list[str]()
    codes: Any = None
    for column in filter(None, columns):
        own = column.codes
        codes = own if codes is None else np.where(own >= 0, own + len(texts), codes)
        texts += [
            ""
            if value is None
            else f", {name}: {value if type(value) is float else json.dumps(value)}"
            for value in column.values
        ]
    return np.array([*texts, ""], dtype=object), codes
