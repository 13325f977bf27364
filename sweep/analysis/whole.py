"""Whole vehicles for people to read. The model's traffic is a fluid, and the files keep that."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def whole_vehicles(counts: ArrayLike, total: int | None = None) -> NDArray[np.int64]:
    """Round counts up or down so that they add up to `total`, by default their rounded sum.

    Those with the largest fractions are rounded up.
    """
    exact = np.asarray(counts, np.float64).clip(min=0.0)
    if total is None:
        total = round(float(exact.sum()))
    whole = np.floor(exact).astype(np.int64)
    largest_fraction_first = np.argsort(whole - exact, kind="stable")
    whole[largest_fraction_first[: max(total - whole.sum(), 0)]] += 1
    return whole


def vehicles_text(count: float) -> str:
    """Spell a number of vehicles. A part of one must not read as none."""
    if np.isnan(count):
        return ""
    if count > 0 and round(count) == 0:
        return "<1"
    return f"{count:,.0f}"
