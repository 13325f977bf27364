"""``due-sweep status OUT``."""

from sweep.analysis.selection import Selection
from sweep.launch.summary import show_summary
from sweep.storage.catalog import read_catalog
from sweep.storage.folder import Folder
from sweep.storage.outcome import Status


def status(folder: Folder) -> int:
    """List the runs in a folder."""
    catalog = read_catalog(folder)
    show_summary(Selection.of(catalog))
    if catalog.has(Status.CONVERGED).all():
        return 0
    return 1
