"""The values of users' metrics, which lie beside the stores so that they can be added later."""

import uuid
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep.compat.rereadings import READING_VERSION, is_of_earlier_reading
from sweep.config.columns import Array, decode, encode, find, ids_as_text, ids_from
from sweep.storage.folder import FORMAT_VERSION, Folder, named_by_hash, oldest_first, read_json
from sweep.storage.ownership import make_folder, write_record


@dataclass
class Measured:
    """One version of a metric: by run id, its variables or why it has none."""

    values: dict[int, dict[str, float]] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)


class Readings(NamedTuple):
    """A metric for some runs: whether each has it, its variables, and the errors by position."""

    known: Array
    variables: dict[str, Array]
    errors: dict[int, str]


def save_metrics(folder: Folder, measured: Mapping[tuple[str, str], Measured]) -> None:
    """Record metrics by their name and the hash of their source."""
    entries = [
        {
            "name": name,
            "digest": digest,
            "reading_version": READING_VERSION,
            "ids": ids_as_text(np.array(list(found.values), np.uint64)),
            "variables": {
                key: encode(np.array([own.get(key, np.nan) for own in found.values.values()]))
                for key in dict.fromkeys(key for own in found.values.values() for key in own)
            },
            "errors": {f"{run:016x}": error for run, error in found.errors.items()},
        }
        for (name, digest), found in measured.items()
    ]
    make_folder(folder.metrics)
    path = folder.metrics / f"{uuid.uuid4().hex[:16]}.json"
    write_record(path, {"format_version": FORMAT_VERSION, "metrics": entries}, folder.damaged)


def read_metrics(
    folder: Folder, digests: Mapping[str, str], ids: Array, misread_ids: Array
) -> dict[str, Readings]:
    """What is known of the given version of each metric.

    Values of other versions never show, nor do those that were measured on a misread run.
    """
    paths = oldest_first(named_by_hash(folder.metrics, ".json")) if digests else []
    entries = [entry for path in paths for entry in (read_json(path) or {}).get("metrics", ())]
    found = {}
    for name, digest in digests.items():
        own = [entry for entry in entries if (entry["name"], entry["digest"]) == (name, digest)]
        rows = find(ids_from("".join(entry["ids"] for entry in own)), ids)
        if len(misread_ids) and own:
            is_earlier = np.repeat(
                [is_of_earlier_reading(entry) for entry in own],
                [len(ids_from(entry["ids"])) for entry in own],
            )
            rows[np.append(is_earlier, False)[rows] & np.isin(ids, misread_ids)] = -1
        variables = {}
        for key in dict.fromkeys(key for entry in own for key in entry["variables"]):
            parts = [
                decode(e["variables"][key], "<f8")
                if key in e["variables"]
                else np.full(len(e["ids"]) // 16, np.nan)
                for e in own
            ]
            variables[key] = np.concatenate([*parts, [np.nan]])[rows]
        errors = {run: error for entry in own for run, error in entry["errors"].items()}
        failed, texts = find(ids_from("".join(errors)), ids), list(errors.values())
        lacking = np.flatnonzero((failed >= 0) & (rows < 0)).tolist()
        found[name] = Readings(rows >= 0, variables, {row: texts[failed[row]] for row in lacking})
    return _with_distinct_variables(found)


def _with_distinct_variables(metrics: Mapping[str, Readings]) -> dict[str, Readings]:
    """Where several metrics return a variable of one name, put each metric's name before it."""
    uses = Counter(variable for readings in metrics.values() for variable in readings.variables)
    distinct = {}
    for name, readings in metrics.items():
        variables = {}
        for variable, values in readings.variables.items():
            if uses[variable] > 1 and variable != name:
                variables[f"{name}_{variable}"] = values
            else:
                variables[variable] = values
        distinct[name] = readings._replace(variables=variables)
    return distinct
