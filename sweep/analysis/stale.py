"""Results whose input files are no longer what they were."""

import json
from collections.abc import Sequence
from pathlib import Path

from sweep.analysis.axes import Axes
from sweep.config import inputs
from sweep.config.keys import CHANGES, CHANGES_PATH
from sweep.storage.records import CONVERGED, Record


def stale_inputs(records: Sequence[Record], axes: Axes) -> list[str]:
    """A warning for each input with which some of these runs were solved, and which has changed.

    A file that is out of reach, as after moving the folder, counts as changed only if the sweep
    holds several versions of it.
    """
    versions = {
        (
            key,
            record.keys[key],
            digest,
            record.paths.get(CHANGES_PATH if key == CHANGES else key),
        ): record
        for record in records
        if record.status == CONVERGED
        for key, digest in record.inputs.items()
    }
    found = {}
    for (key, name, _, path), record in versions.items():
        edited, current = f"{key}={name}" in axes.edited, _is_current(record, key, path)
        if edited and not current:
            found[key, name] = (
                f"{key}={name} was edited between launches, and some of these runs are of "
                "another version; each version has its own label"
            )
        elif current is False:
            found[key, name] = f"{key}={name} was edited after these runs; launch them again"
    return list(found.values())


def _is_current(record: Record, key: str, path: str | None) -> bool | None:
    try:
        if path is None or not Path(path).exists():
            return None
    except OSError:
        return None
    keys = record.keys | record.paths
    # Release 0.1 left a node file that it found by itself out of the hash.
    placed = "node_x" in json.loads(record.facts["checksums"])
    try:
        return record.inputs[key] in {inputs.digest(key, keys, alone) for alone in (False, placed)}
    except inputs.UnreadableError:
        return None
    except ValueError:  # it was valid once
        return False
