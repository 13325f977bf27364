"""The values of users' metrics, which lie beside the stores so that they can be added later."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweep.compat.rereadings import READING_VERSION, without_misread_values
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
    entries = [_entry(name, digest, results) for (name, digest), results in measured.items()]
    make_folder(folder.metrics)
    path = folder.metrics / f"{uuid.uuid4().hex[:16]}.json"
    write_record(path, {"format_version": FORMAT_VERSION, "metrics": entries}, folder.damaged)


def _entry(name: str, digest: str, measured: Measured) -> dict[str, Any]:
    """One metric's part of a record."""
    by_run = measured.values.values()
    variables = {}
    for variable in dict.fromkeys(variable for values in by_run for variable in values):
        variables[variable] = encode(np.array([values.get(variable, np.nan) for values in by_run]))
    return {
        "name": name,
        "digest": digest,
        "reading_version": READING_VERSION,
        "ids": ids_as_text(np.array(list(measured.values), np.uint64)),
        "variables": variables,
        "errors": {f"{run:016x}": error for run, error in measured.errors.items()},
    }


def read_metrics(
    folder: Folder, digests: Mapping[str, str], ids: Array, misread_ids: Array
) -> dict[str, Readings]:
    """Read the given version of each metric, for the runs with these `ids`.

    Values of other versions never show, nor do those that were measured on a misread run.
    """
    if not digests:
        return {}
    entries_by_version = defaultdict(list)
    for path in oldest_first(named_by_hash(folder.metrics, ".json")):
        for entry in (read_json(path) or {}).get("metrics", ()):
            entries_by_version[entry["name"], entry["digest"]].append(entry)
    metrics = {}
    for name, digest in digests.items():
        metrics[name] = _readings(entries_by_version[name, digest], ids, misread_ids)
    return _with_distinct_variables(metrics)


def _readings(entries: Sequence[Mapping[str, Any]], ids: Array, misread_ids: Array) -> Readings:
    """Look runs up in the entries of one version of a metric, which are put end to end."""
    rows = find(ids_from("".join(entry["ids"] for entry in entries)), ids)
    rows = without_misread_values(rows, entries, misread_ids)
    variables = {}
    for variable in dict.fromkeys(name for entry in entries for name in entry["variables"]):
        parts = []
        for entry in entries:
            if variable in entry["variables"]:
                parts.append(decode(entry["variables"][variable], "<f8"))
            else:
                parts.append(np.full(len(ids_from(entry["ids"])), np.nan))
        variables[variable] = np.concatenate([*parts, [np.nan]])[rows]  # row -1 gets the NaN

    error_of_run = {run: error for entry in entries for run, error in entry["errors"].items()}
    messages = list(error_of_run.values())
    message_of_row = find(ids_from("".join(error_of_run)), ids)
    failed_rows = np.flatnonzero((message_of_row >= 0) & (rows < 0)).tolist()
    errors = {row: messages[message_of_row[row]] for row in failed_rows}
    return Readings(known=rows >= 0, variables=variables, errors=errors)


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
