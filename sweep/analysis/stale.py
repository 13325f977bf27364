"""Results whose input files are no longer what they were."""

import json
from pathlib import Path

import numpy as np

from due_core.readers.containers import on_disk
from sweep.analysis.axes import Axes
from sweep.compat.arrival_shares import has_unknown_shares
from sweep.config import inputs
from sweep.config.columns import ABSENT, groups, row_of
from sweep.config.keys import CHANGES, CHANGES_PATH
from sweep.console import runs
from sweep.storage.catalog import Catalog
from sweep.storage.outcome import Status


def stale_inputs(catalog: Catalog, axes: Axes) -> list[str]:
    """A warning for each input with which some of these runs were solved, and which has changed.

    A file that is out of reach, as after moving the folder, counts as changed only if the sweep
    holds several versions of it.
    """
    names, done, found = catalog.names, np.flatnonzero(catalog.has(Status.CONVERGED)), {}
    versions = []
    for key, digest in names.inputs.items():
        places = names.extra.get(CHANGES_PATH if key == CHANGES else key)
        columns = filter(None, (names.keys[key], digest, places))
        rows = done[groups([column.codes[done] for column in columns], len(done))[0]]
        versions += [
            (key, row, places[row] if places else ABSENT)
            for row in rows
            if digest[row] is not ABSENT
        ]
    for key, row, path in versions:
        name = names.keys[key][row]
        edited, current = f"{key}={name}" in axes.edited, _is_current(catalog, row, key, path)
        if edited and not current:
            found[key, name] = (
                f"{key}={name} was edited between launches, or is read otherwise since an "
                "upgrade, and some of these runs are of another version; each version has its "
                "own label"
            )
        elif current is False:
            found[key, name] = f"{key}={name} was edited after these runs; launch them again"
    return [*found.values(), *_unknown_shares(catalog)]


def _unknown_shares(catalog: Catalog) -> list[str]:
    count = len(np.unique(catalog.names.ids[has_unknown_shares(catalog.figures)]))
    if not count:
        return []
    return [
        f"an earlier release left the stranded vehicles out of the arrival times of {runs(count)} "
        "whose tensors were not kept, so those times are blank; launch the sweep again"
    ]


def _is_current(catalog: Catalog, row: int, key: str, path: str) -> bool | None:
    try:
        if path is ABSENT or not on_disk(Path(path)).exists():
            return None
    except OSError:
        return None
    keys = row_of(catalog.names.keys, row) | row_of(catalog.names.extra, row)
    stored = catalog.store_index.stores[catalog.source[row]]
    # Release 0.1 left a node file that it found by itself out of the hash.
    placed = "node_x" in json.loads(stored.attributes["checksums"]) or stored.is_pack
    placed = placed or keys["network.name"] == "gmns"
    try:
        return catalog.names.inputs[key][row] in {
            inputs.digest(key, keys, alone) for alone in (False, placed)
        }
    except inputs.UnreadableError:
        return None
    except ValueError:  # it was valid once
        return False
