"""The coarse-to-fine start: begin from the solution of the same problem at a longer time step.

A step's delays depend on the steps before it, so the iteration converges from the start of the
horizon towards its end. Each sweep gains a few minutes of it, whatever the time step is. Sweeps at
a longer step therefore gain as much, and cost less. Multigrid methods call this nested iteration.
"""

import math
from collections.abc import Callable

import numpy as np

from due_core.solvers.origins.iterate import Iterate
from due_core.solvers.origins.subnetwork import ActiveSubnetwork

# Told a sweep's number and its gap. The number is 0 during the coarse start.
Progress = Callable[[int, float], None]

_COARSENING = 4  # fine steps in a coarse step
_MIN_COARSE_STEPS = 5  # with fewer, there is no coarse start

_SWEEPS_PER_CHECK = 6
_MAX_SWEEPS = 60

# The coarse problem is only a start. So it ends at this multiple of the gap asked for, or when its
# error has not fallen to the given share since the last check.
_GAP_FACTOR = 2
_REQUIRED_FALL = 0.8


def start_from_coarse(fine: Iterate, gap: float, progress: Progress) -> None:
    """Set an iterate's flows and times from a coarse solution, if it has enough steps for that."""
    if fine.n_steps <= _COARSENING * _MIN_COARSE_STEPS:
        return
    coarse = _coarsened(fine)
    _solve_roughly(coarse, gap, progress)

    # A fine step takes the flows of the coarse step that holds it. Its times are interpolated.
    for k in range(fine.n_steps):
        step = _coarse_step(k)
        fine.y[:, k] = coarse.y[:, step]
        fraction = k / _COARSENING - step + 1
        if fraction == 1:  # apart, because 0 times an infinite time is NaN
            fine.pi[:, k] = coarse.pi[:, step]
        else:
            fine.pi[:, k] = (1 - fraction) * coarse.pi[:, step - 1] + fraction * coarse.pi[:, step]


def _coarse_step(fine_step: int) -> int:
    """The coarse step that holds a fine one. Step 0 holds only step 0."""
    return math.ceil(fine_step / _COARSENING)


def _coarsened(fine: Iterate) -> Iterate:
    """Make the same problem at the longer step, with the demand rates averaged."""
    n_steps = _coarse_step(fine.n_steps - 1) + 1
    wanted = np.zeros((fine.n_origins, n_steps, fine.network.n_nodes))
    for k in range(fine.n_steps):
        wanted[:, _coarse_step(k)] += fine.wanted[:, k] / _COARSENING
    return Iterate(fine.network, fine.subgraphs, _COARSENING * fine.ds, wanted)


def _solve_roughly(coarse: Iterate, gap: float, progress: Progress) -> None:
    active = ActiveSubnetwork(coarse)
    previous_error = math.inf
    for number in range(1, _MAX_SWEEPS + 1):
        active.sweep(is_first=number == 1)
        if number % _SWEEPS_PER_CHECK != 0:
            continue
        certificate = active.certify_whole()
        progress(0, certificate.gap)
        is_close = certificate.error <= _GAP_FACTOR * gap
        has_stalled = certificate.error > _REQUIRED_FALL * previous_error
        if is_close or has_stalled:
            return
        previous_error = certificate.error
