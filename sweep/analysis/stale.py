"""Results whose input files are no longer what they were."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from due_core.readers.containers import on_disk
from sweep.analysis.axes import Axes
from sweep.compat.arrival_shares import unknown_share_messages
from sweep.compat.stores_0_1 import may_omit_node_file
from sweep.config import inputs
from sweep.config.columns import ABSENT, groups, row_of
from sweep.config.keys import CHANGES, CHANGES_PATH
from sweep.storage.catalog import Catalog
from sweep.storage.outcome import Status


def stale_inputs(catalog: Catalog, axes: Axes) -> list[str]:
    """A warning for each input with which some of these runs were solved, and which has changed.

    A file that is out of reach, as after moving the folder, counts as changed only if the sweep
    holds several versions of it.
    """
    messages = {}
    for key, row, path in _input_versions(catalog):
        name = catalog.names.keys[key][row]
        has_several_versions = f"{key}={name}" in axes.edited
        is_current = _is_current(catalog, row, key, path)
        if has_several_versions and not is_current:
            messages[key, name] = (
                f"{key}={name} was edited between launches, or is read otherwise since an "
                "upgrade, and some of these runs are of another version; each version has its "
                "own label"
            )
        elif is_current is False:
            messages[key, name] = f"{key}={name} was edited after these runs; launch them again"
    return [*messages.values(), *unknown_share_messages(catalog.names.ids, catalog.figures)]


def _input_versions(catalog: Catalog) -> Iterator[tuple[str, int, Any]]:
    """For each version of each input: its key, the row of a converged run of it, and its path."""
    names = catalog.names
    converged = np.flatnonzero(catalog.has(Status.CONVERGED))
    for key, digest in names.inputs.items():
        paths = names.extra.get(CHANGES_PATH if key == CHANGES else key)
        codes = [column.codes[converged] for column in (names.keys[key], digest, paths) if column]
        first_rows, _ = groups(codes, len(converged))
        for row in converged[first_rows]:
            if digest[row] is not ABSENT:
                yield key, row, paths[row] if paths else ABSENT


def _is_current(catalog: Catalog, row: int, key: str, path: str) -> bool | None:
    """Whether an input still has the content that a run was solved with; None if out of reach."""
    try:
        if path is ABSENT or not on_disk(Path(path)).exists():
            return None
    except OSError:
        return None
    keys = row_of(catalog.names.keys, row) | row_of(catalog.names.extra, row)
    stored = catalog.store_index.stores[catalog.source[row]]
    may_omit = may_omit_node_file(stored.attributes, stored.is_pack, keys.get("network.name", ""))
    try:
        digests = {inputs.digest(key, keys, alone) for alone in (False, may_omit)}
    except inputs.UnreadableError:
        return None
    except ValueError:  # it was valid once, so it has changed
        return False
    return catalog.names.inputs[key][row] in digests
