"""Sweeping over the origins until the certificate holds."""

import copy
import math
from collections.abc import Callable
from time import process_time
from typing import Any, NamedTuple

import numpy as np

from due_core.equilibrium.shared_certificate import TIMING, SharedCertificate
from due_core.equilibrium.solution import SWEEP_FIELDS
from due_core.errors import ConvergenceError
from due_core.model.arrays import Floats
from due_core.solvers.origins.iterate import FEW_ORIGINS, Iterate
from due_core.solvers.origins.subnetwork import Focus

_PATIENCE, _PROGRESS = 80, 0.8  # sweeps in which the error must fall to this share

_COARSER, _FEWEST_COARSE = 4, 5  # steps in a step of the rough start, and its fewest steps
_COARSE_ROUND, _MOST_COARSE = 6, 60  # its sweeps between two certificates, and in all

# With few origins sweeps are cheap, so they go on past the gap asked for, to this share of it, as
# long as every few sweeps bring a gain.
_BEYOND, _FEW_SWEEPS = 0.01, 4

Progress = Callable[[int, float], None]


class Settled(NamedTuple):
    """Certified tensors by origin, and how the errors fell."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats
    certificate: SharedCertificate
    sweeps: Any


def settle_origins(iterate: Iterate, gap: float, most: int, progress: Progress) -> Settled:
    """Sweep until the certificate holds at `gap`, at `most` so many times.

    Raises
    ------
    ConvergenceError
        If it does not, saying how far it got.
    """
    started, rows, focus = process_time(), [], Focus(iterate)

    def measure(number: int) -> SharedCertificate:
        found = focus.certify()
        rows.append((number, process_time() - started, found.gap, found.timing_error))
        progress(number, found.gap)
        return found

    def result(found: SharedCertificate) -> Settled:
        tensors = iterate.w, iterate.y, iterate.pi, iterate.q
        return Settled(*tensors, found, np.array(rows, SWEEP_FIELDS))

    _start_roughly(iterate, gap, progress)
    best = result(_sweep_until(focus, gap, most, measure, progress))
    while len(iterate.y) <= FEW_ORIGINS and best.certificate.error > _BEYOND * gap:
        if (number := rows[-1][0] + _FEW_SWEEPS) > most:
            break
        best = copy.deepcopy(best)
        for _ in range(_FEW_SWEEPS):
            focus.sweep()
        if not (found := measure(number)).error < _PROGRESS * best.certificate.error:
            break
        best = result(found)
    return best


def _start_roughly(fine: Iterate, gap: float, progress: Progress) -> None:
    """Take the flows and times of the same problem at a longer step, if there are many.

    An error is worked off from early steps to late ones, by some minutes a sweep whatever
    the step is.
    """
    origins, steps, nodes = fine.q.shape
    if steps <= _COARSER * _FEWEST_COARSE:
        return
    wanted = np.zeros((origins, 1 + math.ceil((steps - 1) / _COARSER), nodes))
    within = [math.ceil(k / _COARSER) for k in range(steps)]
    for k, step in enumerate(within):
        wanted[:, step] += fine.wanted[:, k] / _COARSER
    coarse = Iterate(fine.network, fine.reaches, _COARSER * fine.ds, wanted)
    focus, before = Focus(coarse), math.inf
    for number in range(1, _MOST_COARSE + 1):
        focus.sweep(is_first=number == 1)
        if number % _COARSE_ROUND == 0:
            found = focus.certify()
            progress(0, found.gap)
            if found.error <= 2 * gap or found.error > _PROGRESS * before:
                break
            before = found.error
    for k, step in enumerate(within):
        early, late = coarse.pi[:, max(step - 1, 0)], coarse.pi[:, step]
        part = k / _COARSER - step + 1
        fine.pi[:, k] = late if part == 1 else (1 - part) * early + part * late
        fine.y[:, k] = coarse.y[:, step]


def _sweep_until(
    focus: Focus,
    gap: float,
    most: int,
    measure: Callable[[int], SharedCertificate],
    progress: Progress,
) -> SharedCertificate:
    best, due, mark, marked = SharedCertificate(math.inf, math.inf, math.inf), 1, math.inf, 0
    for number in range(1, most + 1):
        focus.sweep(is_first=number == 1)
        if number < due:
            continue
        if number < most and (found := focus.preview(gap)):
            progress(number, found.gap)
        elif (found := measure(number)).error <= gap:
            return found
        else:
            best = min(found, best, key=lambda each: each.error)
        if found.error < _PROGRESS * mark:
            mark, marked = found.error, number
        elif number - marked >= _PATIENCE:
            focus.whole.change_temper()
            mark, marked = math.inf, number
        # The certificate costs a third of a sweep, so it is spared while it is far from holding.
        due = min(number + 1 + int(min(number / 3, 1.5 * math.log2(found.error / gap))), most)
    raise ConvergenceError(
        f"solver fast missed solver.gap={gap:g} in solver.max_sweeps={most:,} sweeps over the "
        f"origins. At best the gap was {best.gap:.2e}, the timing error {best.timing_error:.2e} "
        f"(at most {TIMING * gap:g}), and the conservation error {best.conservation_error:.0e}"
    )
