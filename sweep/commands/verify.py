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
    names, axes, damaged = catalog.names, Axes.of(catalog.names, catalog.designs), 0
    known = set(names.ids.tolist())
    stores = [s for s in catalog.store_index.stores if s.is_pack or int(s.ids[0]) in known]
    for stored in stores:
        if not (cause := stored.cause or find_damage(stored.path)):
            continue
        damaged, rows = damaged + 1, np.flatnonzero(np.isin(names.ids, stored.ids))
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
    if bare := sum(len(s.ids) for s in stores if s.cause is None and not s.has_tensors):
        say(f"Of {runs(bare)} only the figures were kept, so only their records were checked.")
    if damaged:
        say(f"Damaged stores go to {folder.damaged}. The next launch redoes their runs.")
    if others := len(np.unique(names.ids[~catalog.has(Status.CONVERGED)])):
        say(f"{others:,} runs have not converged; due-sweep status lists them.")
    return 1 if damaged or others else 0
