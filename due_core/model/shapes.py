"""How a group's departures are spread over its window."""

import numpy as np

from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints

SHAPES = ("uniform", "triangular", "rayleigh", "logistic")

# The share of the two unbounded curves that lies beyond each open end of the window. It is shared
# out within the window, so that the total is kept.
_TAIL = 0.01


@kernel
def spread(
    rows: Ints,
    nodes: Ints,
    start: Floats,
    end: Floats,
    vehicles: Floats,
    ds: float,
    shape: int,
    rates: Floats,
) -> None:
    """Add to each step the rate at which each group's vehicles leave in it."""
    for group in range(len(nodes)):
        begins, ends = (
            _in_steps(start[group], ds, rates.shape[1] - 1),
            _in_steps(end[group], ds, rates.shape[1] - 1),
        )
        last, before = max(int(np.ceil(ends)), 1), 0.0
        for step in range(min(int(begins) + 1, last), last + 1):
            elapsed = (step - begins) / (ends - begins)
            gone = 1.0 if step == last else _share_gone(shape, elapsed)
            rates[rows[group], step, nodes[group]] += vehicles[group] / ds * (gone - before)
            before = gone


@subkernel
def _in_steps(minutes: float, ds: float, steps: int) -> float:
    """Convert a time, keeping rounding from spilling a sliver of demand into the next step."""
    exact = minutes / ds
    whole = np.rint(exact)
    return min(whole if abs(exact - whole) <= 1e-14 * whole else exact, steps)


@subkernel
def _share_gone(shape: int, elapsed: float) -> float:
    """The share that has left when a share of the window has `elapsed`, for one of `SHAPES`."""
    if shape == 1:
        return 2 * elapsed**2 if elapsed < 0.5 else 1 - 2 * (1 - elapsed) ** 2
    if shape == 2:
        return (1 - _TAIL ** (elapsed**2)) / (1 - _TAIL)
    if shape == 3:
        return (1 / (1 + (1 / _TAIL - 1) ** (1 - 2 * elapsed)) - _TAIL) / (1 - 2 * _TAIL)
    return elapsed
