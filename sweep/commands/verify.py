"""``due-sweep verify OUT``."""

from sweep.analysis.axes import Axes
from sweep.console import say
from sweep.storage.folder import Folder
from sweep.storage.outcome import Outcome, Status
from sweep.storage.ownership import set_aside
from sweep.storage.records import CONVERGED, read_records, save_failure
from sweep.storage.verify import find_damage


def verify(folder: Folder) -> int:
    """Recheck every store, and set the damaged ones aside."""
    named = read_records(folder)
    records, axes = {record.id: record for record in named if not record.alias}, Axes.of(named)
    stores, damaged = [path for path in map(folder.store, records) if path.exists()], 0
    for store in stores:
        if not (cause := find_damage(store)):
            continue
        damaged += 1
        record = records[store.stem]
        say(f"damaged: {store.name} {axes.describe(record.id)}: {cause}", "red")
        try:
            set_aside(store, folder.damaged)
            save_failure(folder, record, Outcome(Status.DAMAGED, cause))
        except OSError as error:
            say(f"It could not be set aside: {error.strerror}", "red")
    say(f"{len(stores) - damaged:,} of {len(stores):,} stores are whole and pass the certificate.")
    if damaged:
        say(f"Damaged stores go to {folder.damaged}. The next launch redoes their runs.")
    if others := sum(record.status != CONVERGED for record in records.values()):
        say(f"{others:,} runs have not converged; due-sweep status lists them.")
    return 1 if damaged or others else 0
