"""``due-sweep status OUT``."""

from sweep.launch.summary import show_summary
from sweep.storage.folder import Folder
from sweep.storage.records import CONVERGED, read_records


def status(folder: Folder) -> int:
    """List the runs in a folder."""
    records = read_records(folder)
    show_summary(records)
    return 0 if all(record.status == CONVERGED for record in records) else 1
