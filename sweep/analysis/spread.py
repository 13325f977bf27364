"""How an indicator is spread over many runs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sweep.config.columns import Array


def quantiles(values: ArrayLike, shares: Sequence[float]) -> Array:
    """The quantiles of the known values. An arrival time that never comes counts as the longest."""
    known = np.asarray(values, np.float64)
    known = known[~np.isnan(known)]
    if not len(known):
        return np.full(len(shares), np.nan)
    if np.isinf(known).any():  # interpolating towards infinity would give NaN
        return np.quantile(known, shares, method="higher")
    return np.quantile(known, shares)
