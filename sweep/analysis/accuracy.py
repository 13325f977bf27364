"""How exact a sweep's results are, in a line."""

import numpy as np

from sweep.storage.catalog import Catalog
from sweep.storage.outcome import Status


def accuracy_line(catalog: Catalog) -> str:
    """State the largest gap and that run's tolerance; an empty text if no run has converged."""
    converged = np.flatnonzero(catalog.has(Status.CONVERGED))
    if not len(converged):
        return ""
    worst = converged[catalog.figures["gap"][converged].argmax()]
    gap = catalog.figures["gap"][worst]
    tolerance = catalog.figures["tolerance"][worst]
    return f"The largest relative gap is {gap:.1e}, in a run that was held to {tolerance:g}."
