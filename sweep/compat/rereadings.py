"""Which runs of an earlier release were solved from inputs that it misread.

A launch compares such runs with today's reading of their files, and records what it found. The
stores are not changed: a run that is recorded as misread simply counts as not yet solved.
"""

import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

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
