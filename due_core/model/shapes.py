"""How a group's departures are spread over its window."""

import numpy as np

from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints

SHAPES = ("uniform", "triangular", "rayleigh", "logistic")

# Kernels know a shape by its position.
_TRIANGULAR = SHAPES.index("triangular")
_RAYLEIGH = SHAPES.index("rayleigh")
_LOGISTIC = SHAPES.index("logistic")

# A time this close to a step's end, relatively, is off it only by the rounding of a division.
_STEP_ROUNDING = 1e-14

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
    """Add to `rates`, by origin, step and node, the rate at which each group's vehicles leave.

    `rows` and `nodes` have each group's origin and destination, as positions in `rates`.
    """
    n_steps = rates.shape[1] - 1
    for group in range(len(nodes)):
        begins = _in_steps(start[group], ds, n_steps)
        ends = _in_steps(end[group], ds, n_steps)
        last_step = max(int(np.ceil(ends)), 1)
        first_step = min(int(begins) + 1, last_step)
        gone_before = 0.0
        for step in range(first_step, last_step + 1):
            gone = 1.0  # the last step takes all that are left, so that no vehicle is lost
            if step < last_step:
                gone = _share_gone(shape, (step - begins) / (ends - begins))
            rates[rows[group], step, nodes[group]] += vehicles[group] / ds * (gone - gone_before)
            gone_before = gone


@subkernel
def _in_steps(minutes: float, ds: float, steps: int) -> float:
    """Convert a time, keeping rounding from spilling a sliver of demand into the next step."""
    exact = minutes / ds
    whole = np.rint(exact)
    if abs(exact - whole) <= _STEP_ROUNDING * whole:
        return min(whole, steps)
    return min(exact, steps)


@subkernel
def _share_gone(shape: int, elapsed: float) -> float:
    """The share that has left when a share of the window has `elapsed`, for one of `SHAPES`."""
    if shape == _TRIANGULAR:
        if elapsed < 0.5:
            return 2 * elapsed**2
        return 1 - 2 * (1 - elapsed) ** 2
    if shape == _RAYLEIGH:
        return (1 - _TAIL ** (elapsed**2)) / (1 - _TAIL)
    if shape == _LOGISTIC:
        return (1 / (1 + (1 / _TAIL - 1) ** (1 - 2 * elapsed)) - _TAIL) / (1 - 2 * _TAIL)
    return elapsed
