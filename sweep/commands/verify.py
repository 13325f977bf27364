"""``due-sweep verify OUT``."""

import numpy as np

from sweep.analysis.axes import Axes
from sweep.console import runs, say
from sweep.storage.catalog import read_catalog
from sweep.storage.failures import save_failures
from sweep.storage.folder import Folder
from sweep.storage.outcome import Outcome, Status
from sweep.storage.ownership import set_aside
from sweep.storage.verify import find_damage


def verify(folder: Folder) -> int:
    """Recheck every store and pack, and set the damaged ones aside."""
    catalog = read_catalog(folder)
    names = catalog.names
    axes = Axes.of(names, catalog.designs)
    known_ids = set(names.ids.tolist())
    stores = [
        stored
        for stored in catalog.store_index.stores
        if stored.is_pack or int(stored.ids[0]) in known_ids
    ]
    damaged = 0
    for stored in stores:
        cause = stored.cause or find_damage(stored.path)
        if not cause:
            continue
        damaged += 1
        rows = np.flatnonzero(np.isin(names.ids, stored.ids))
        held = runs(len(stored.ids)) if stored.is_pack else axes.describe(rows[0])
        say(f"damaged: {stored.path.name} {held}: {cause}", "red")
        try:
            set_aside(stored.path, folder.damaged)
            if len(rows):
                outcomes = [Outcome(Status.DAMAGED, cause)] * len(rows)
                save_failures(folder, names.take(rows), outcomes, stored.is_pack)
        except OSError as error:
            say(f"It could not be set aside: {error.strerror}", "red")
    say(f"{len(stores) - damaged:,} of {len(stores):,} stores are whole and pass the certificate.")
    bare = 0
    for stored in stores:
        if stored.cause is None and not stored.has_tensors:
            bare += len(stored.ids)
    if bare:
        say(f"Of {runs(bare)} only the figures were kept, so only their records were checked.")
    if damaged:
        say(f"Damaged stores go to {folder.damaged}. The next launch redoes their runs.")
    unconverged = len(np.unique(names.ids[~catalog.has(Status.CONVERGED)]))
    if unconverged:
        say(f"{unconverged:,} runs have not converged; due-sweep status lists them.")
    if damaged or unconverged:
        return 1
    return 0
