"""Which runs of an earlier release were solved from inputs that it misread.

A launch compares such runs with today's reading of their files, and records what it found. The
stores are not changed: a run that is recorded as misread simply counts as not yet solved.
"""

import uuid
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep.config.columns import Array, ids_as_text, ids_from
from sweep.storage.folder import FORMAT_VERSION, Folder, named_by_hash, read_json
from sweep.storage.ownership import make_folder, write_record

# Raise this whenever a reader is corrected so that the same file gives another network or demand.
# Stores that lack the attribute have version 0.
READING_VERSION = 1


class Rereadings(NamedTuple):
    """The ids of the runs that were found to be `misread`, and of those found to be `sound`."""

    misread: Array
    sound: Array


def is_of_earlier_reading(attributes: Mapping[str, Any]) -> bool:
    """Whether a store, or a metric's values, came from readers that were corrected since."""
    return bool(attributes.get("reading_version", 0) < READING_VERSION)


def are_misread(attributes: Mapping[str, Any], ids: Array, misread_ids: Array) -> Array:
    """For each run of a store, whether an earlier release solved it from misread inputs."""
    if not is_of_earlier_reading(attributes):
        return np.zeros(len(ids), bool)
    return np.isin(ids, misread_ids)


def without_misread_values(
    rows: Array, entries: Sequence[Mapping[str, Any]], misread_ids: Array
) -> Array:
    """Put -1 for each of the `rows` in a metric's `entries` that was measured on a misread run."""
    if not len(misread_ids) or not entries:
        return rows
    parts = [are_misread(entry, ids_from(entry["ids"]), misread_ids) for entry in entries]
    is_misread = np.append(np.concatenate(parts), False)  # the last is for row -1
    return np.where(is_misread[rows], -1, rows)


def save_rereadings(folder: Folder, rereadings: Rereadings) -> None:
    """Add to the folder's records."""
    record = {
        "format_version": FORMAT_VERSION,
        "reading_version": READING_VERSION,
        "misread": ids_as_text(rereadings.misread),
        "sound": ids_as_text(rereadings.sound),
    }
    make_folder(folder.rereadings)
    write_record(folder.rereadings / f"{uuid.uuid4().hex[:16]}.json", record, folder.damaged)


def read_rereadings(folder: Folder) -> Rereadings:
    """All that launches have found with today's readers."""
    records = [read_json(path) or {} for path in named_by_hash(folder.rereadings, ".json")]
    current = [record for record in records if record.get("reading_version") == READING_VERSION]
    return Rereadings(
        misread=ids_from("".join(record["misread"] for record in current)),
        sound=ids_from("".join(record["sound"] for record in current)),
    )
