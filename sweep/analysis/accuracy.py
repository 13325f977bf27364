"""How exact a sweep's results are, in a line."""

import numpy as np

from sweep.storage.catalog import Catalog
from sweep.storage.outcome import Status


def accuracy_line(catalog: Catalog) -> str:
    """The largest gap, and what that run was held to; nothing if no run has converged."""
    if not (done := catalog.has(Status.CONVERGED)).any():
        return ""
    worst = np.flatnonzero(done)[catalog.figures["gap"][done].argmax()]
    gap, tolerance = (catalog.figures[name][worst] for name in ("gap", "tolerance"))
    return f"The largest relative gap is {gap:.1e}, in a run that was held to {tolerance:g}."
