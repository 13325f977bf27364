"""The outer loop of the Gauss-Seidel iteration: sweep until the certificate holds."""

import copy
import math
from time import process_time
from typing import Any, NamedTuple

import numpy as np

from due_core.equilibrium.shared_certificate import TIMING_FACTOR, SharedCertificate
from due_core.equilibrium.solution import SWEEP_FIELDS
from due_core.errors import ConvergenceError
from due_core.model.arrays import Floats
from due_core.solvers.origins.coarse_start import Progress, start_from_coarse
from due_core.solvers.origins.iterate import Iterate
from due_core.solvers.origins.subnetwork import ActiveSubnetwork

# The iteration has stalled if its error does not fall to this share within so many sweeps.
_REQUIRED_FALL = 0.8
_STALL_SWEEPS = 80

# With few origins sweeps are cheap. So they go on past the gap asked for, to this share of it, as
# long as each round of a few sweeps brings the required fall.
_POLISHED_SHARE = 0.01
_POLISHING_SWEEPS = 4


class SharedEquilibrium(NamedTuple):
    """Certified tensors by origin, and how the errors fell."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats
    certificate: SharedCertificate
    sweeps: Any  # as `Solution.sweeps`
    event: Any  # as `Iterate.event`


def solve_origins(
    iterate: Iterate, gap: float, max_sweeps: int, progress: Progress
) -> SharedEquilibrium:
    """Sweep an iterate until the certificate holds at `gap`.

    Raises
    ------
    ConvergenceError
        If it does not within `max_sweeps`, saying how far it got.
    """
    iteration = _Iteration(iterate, gap, max_sweeps, progress)
    start_from_coarse(iterate, gap, progress)
    equilibrium = iteration.converge()
    if iterate.has_few_origins:
        equilibrium = iteration.polish(equilibrium)
    return equilibrium


class _Iteration:
    """Counts the sweeps of an iterate, and keeps the history of its certificates."""

    def __init__(self, iterate: Iterate, gap: float, max_sweeps: int, progress: Progress) -> None:
        self._started = process_time()
        self._iterate = iterate
        self._active = ActiveSubnetwork(iterate)
        self._gap = gap
        self._max_sweeps = max_sweeps
        self._progress = progress
        self._n_sweeps = 0
        self._history: list[tuple[int, float, float, float]] = []

    def converge(self) -> SharedEquilibrium:
        """Sweep until the gap is met, switching the damping strategy after each stall."""
        best = SharedCertificate(gap=math.inf, timing_error=math.inf, conservation_error=math.inf)
        next_check = 1
        error_at_last_fall = math.inf
        sweep_of_last_fall = 0
        while self._n_sweeps < self._max_sweeps:
            self._sweep()
            if self._n_sweeps < next_check:
                continue

            certificate = None
            if self._n_sweeps < self._max_sweeps:  # the last sweep is always certified in full
                certificate = self._active.interim_certificate(self._gap)
            if certificate is not None:
                self._progress(self._n_sweeps, certificate.gap)
            else:
                certificate = self._certify()
                if certificate.error <= self._gap:
                    return self._result(certificate)
                if certificate.error <= best.error:
                    best = certificate

            if certificate.error < _REQUIRED_FALL * error_at_last_fall:
                error_at_last_fall = certificate.error
                sweep_of_last_fall = self._n_sweeps
            elif self._n_sweeps - sweep_of_last_fall >= _STALL_SWEEPS:
                self._iterate.damping.switch_strategy()
                error_at_last_fall = math.inf
                sweep_of_last_fall = self._n_sweeps
            next_check = self._next_check(certificate.error)

        raise ConvergenceError(
            f"solver fast missed solver.gap={self._gap:g} in "
            f"solver.max_sweeps={self._max_sweeps:,} sweeps over the origins. "
            f"At best the gap was {best.gap:.2e}, the timing error {best.timing_error:.2e} "
            f"(at most {TIMING_FACTOR * self._gap:g}), "
            f"and the conservation error {best.conservation_error:.0e}"
        )

    def polish(self, best: SharedEquilibrium) -> SharedEquilibrium:
        """Go on past the gap asked for while that is quick, and return the best result."""
        while best.certificate.error > _POLISHED_SHARE * self._gap:
            if self._n_sweeps + _POLISHING_SWEEPS > self._max_sweeps:
                break
            best = copy.deepcopy(best)  # sweeps overwrite its tensors, and may make them worse
            for _ in range(_POLISHING_SWEEPS):
                self._sweep()
            certificate = self._certify()
            if certificate.error >= _REQUIRED_FALL * best.certificate.error:
                break
            best = self._result(certificate)
        return best

    def _sweep(self) -> None:
        self._active.sweep(is_first=self._n_sweeps == 0)
        self._n_sweeps += 1

    def _next_check(self, error: float) -> int:
        """Choose the sweep after which to certify next.

        The certificate costs a third of a sweep, so it is skipped while it is far from holding:
        for 1.5 sweeps per halving that the error still needs, and at most a third of those so far.
        """
        halvings = math.log2(error / self._gap)
        skipped = int(min(self._n_sweeps / 3, 1.5 * halvings))
        return min(self._n_sweeps + 1 + skipped, self._max_sweeps)

    def _certify(self) -> SharedCertificate:
        """Certify the whole network, and record and report the result."""
        certificate = self._active.certify_whole()
        cpu_time = process_time() - self._started
        self._history.append((self._n_sweeps, cpu_time, certificate.gap, certificate.timing_error))
        self._progress(self._n_sweeps, certificate.gap)
        return certificate

    def _result(self, certificate: SharedCertificate) -> SharedEquilibrium:
        return SharedEquilibrium(
            w=self._iterate.w,
            y=self._iterate.y,
            pi=self._iterate.pi,
            q=self._iterate.q,
            certificate=certificate,
            sweeps=np.array(self._history, SWEEP_FIELDS),
            event=self._iterate.event,
        )
