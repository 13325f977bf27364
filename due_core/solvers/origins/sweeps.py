"""Sweeping over the origins until the certificate holds."""

import copy
import functools
import math
from collections.abc import Callable
from time import process_time
from typing import Any, NamedTuple

import numpy as np

from due_core.equilibrium.reach import Reach
from due_core.equilibrium.shared_certificate import TIMING, SharedCertificate, certify
from due_core.equilibrium.shared_queues import periods_of
from due_core.equilibrium.solution import SWEEP_FIELDS
from due_core.errors import ConvergenceError
from due_core.model.arrays import Floats
from due_core.model.network import Network
from due_core.solvers.origins.blend import FIRST_SHARE, Course, Temper, blend
from due_core.solvers.origins.loading import load, mark_slack, new_loading
from due_core.solvers.origins.response import Responder, new_responder, respond, retime

# The first is the quickest on cities. Iterates may circle round an equilibrium, and which temper
# ends that differs from case to case. So when they stall, the next one is tried.
_TEMPERS = (
    Temper(0.3, 1.0, False, 0.0),
    Temper(0.0, 1.8, True, 0.0),
    Temper(0.0, 1.0, False, 0.3),
    Temper(0.7, 1.0, False, 0.0),
    Temper(0.3, 1.8, True, 1.0),
)
_PATIENCE, _PROGRESS = 80, 0.8  # sweeps in which the error must fall to this share

_COARSER, _FEWEST_COARSE = 4, 5  # steps in a step of the rough start, and its fewest steps
_COARSE_ROUND, _MOST_COARSE = 6, 60  # its sweeps between two certificates, and in all

# So few origins keep all their knots. Their sweeps are cheap, so they go on past the gap asked for,
# to this share of it, as long as every few sweeps bring a gain.
_FEW_ORIGINS, _BEYOND, _FEW_SWEEPS = 10, 0.01, 4
_KNOTS_PER_STEP = 4  # with more origins; twice as many after each stall
_MOST_KEPT = 500_000  # origins x steps x links for which responders are kept between sweeps

Progress = Callable[[int, float], None]


class Settled(NamedTuple):
    """Certified tensors by origin, and how the errors fell."""

    w: Floats
    y: Floats
    pi: Floats
    q: Floats
    certificate: SharedCertificate
    sweeps: Any


class Iterate:
    """All origins' flows and times on their way to an equilibrium."""

    def __init__(self, network: Network, reaches: list[Reach], ds: float, wanted: Floats) -> None:
        self._network, self._reaches, self._ds, self._wanted = network, reaches, ds, wanted
        self._periods, self._random = periods_of(network), np.random.default_rng(0)
        shape = (*wanted.shape[:2], network.n_links)
        self.w, self.y, self.q = np.zeros(shape), np.zeros(shape), wanted.copy()
        self.pi = np.stack([reach.free_flow for reach in self._reaches])[:, None].repeat(
            shape[1], 1
        )
        self._changes = np.zeros(shape, np.float32), np.zeros(wanted.shape, np.float32)
        self._shares = np.full((*shape[:2], 2), FIRST_SHARE)
        self._responder = functools.lru_cache(None if self.y.size <= _MOST_KEPT else 0)(
            functools.partial(_responder, self._reaches, ds, wanted.shape[1], network)
        )
        self._stalls = 0

    def sweep(self, is_first: bool) -> None:
        """Let each origin answer the others once, in a random order."""
        temper, ds = _TEMPERS[self._stalls % len(_TEMPERS)], self._ds
        spacing = ds / _KNOTS_PER_STEP / 2 ** min(self._stalls, 3) * (len(self.y) > _FEW_ORIGINS)
        loading = new_loading(self._network, self._periods, ds, self.y, self.pi, spacing)
        if len(self.y) > _FEW_ORIGINS and not (self._stalls or (is_first and not self.y.any())):
            mark_slack(loading, self._network)
        for o in self._random.permutation(len(self.y)).tolist():
            me, y, pi = self._responder(o), self.y[o], self.pi[o]
            answer = me.march.tensors
            answer.q[:] = self._wanted[o]
            load(loading, y, pi, ds, -1.0)
            if respond(me, loading, y, pi, 0.0 if is_first else temper.inertia):
                changes = self._changes[0][o], self._changes[1][o]
                blend(Course(y, pi, self.q[o], *changes, self._shares[o]), answer, temper, is_first)
            else:  # it stays as it was, and the certificate decides
                answer.y[:] = answer.w[:] = 0.0
            if temper.retiming:
                retime(me, loading, y, pi, temper.retiming)
            load(loading, y, pi, ds, 1.0)

    def start_roughly(self, gap: float, progress: Progress) -> None:
        """Take the flows and times of the same problem at a longer step, if there are many.

        An error is worked off from early steps to late ones, by some minutes a sweep whatever
        the step is.
        """
        origins, steps, nodes = self.q.shape
        if steps <= _COARSER * _FEWEST_COARSE:
            return
        wanted = np.zeros((origins, 1 + math.ceil((steps - 1) / _COARSER), nodes))
        within = [math.ceil(k / _COARSER) for k in range(steps)]
        for k, step in enumerate(within):
            wanted[:, step] += self._wanted[:, k] / _COARSER
        coarse, before = (
            Iterate(self._network, self._reaches, _COARSER * self._ds, wanted),
            math.inf,
        )
        for number in range(1, _MOST_COARSE + 1):
            coarse.sweep(is_first=number == 1)
            if number % _COARSE_ROUND == 0:
                found = coarse.certify()
                progress(0, found.gap)
                if found.error <= 2 * gap or found.error > _PROGRESS * before:
                    break
                before = found.error
        for k, step in enumerate(within):
            early, late = coarse.pi[:, max(step - 1, 0)], coarse.pi[:, step]
            part = k / _COARSER - step + 1
            self.pi[:, k] = late if part == 1 else (1 - part) * early + part * late
            self.y[:, k] = coarse.y[:, step]

    def change_temper(self) -> None:
        """Go on in another way."""
        self._stalls += 1
        self._shares[:] = FIRST_SHARE / 2

    def certify(self) -> SharedCertificate:
        """Measure the errors, and fill `w`."""
        return certify(self._network, self._reaches, self._ds, self.y, self.pi, self.q, self.w)


def _responder(reaches: Any, ds: float, steps: int, network: Network, o: int) -> Responder:
    return new_responder(reaches[o], ds, steps, network.n_nodes, network.n_links)


def settle_origins(iterate: Iterate, gap: float, most: int, progress: Progress) -> Settled:
    """Sweep until the certificate holds at `gap`, at `most` so many times.

    Raises
    ------
    ConvergenceError
        If it does not, saying how far it got.
    """
    started, rows = process_time(), []

    def measure(number: int) -> SharedCertificate:
        found = iterate.certify()
        rows.append((number, process_time() - started, found.gap, found.timing_error))
        progress(number, found.gap)
        return found

    def result(found: SharedCertificate) -> Settled:
        tensors = iterate.w, iterate.y, iterate.pi, iterate.q
        return Settled(*tensors, found, np.array(rows, SWEEP_FIELDS))

    iterate.start_roughly(gap, progress)
    best = result(_sweep_until(iterate, gap, most, measure))
    while len(iterate.y) <= _FEW_ORIGINS and best.certificate.error > _BEYOND * gap:
        if (number := rows[-1][0] + _FEW_SWEEPS) > most:
            break
        best = copy.deepcopy(best)
        for _ in range(_FEW_SWEEPS):
            iterate.sweep(is_first=False)
        if not (found := measure(number)).error < _PROGRESS * best.certificate.error:
            break
        best = result(found)
    return best


def _sweep_until(
    iterate: Iterate, gap: float, most: int, measure: Callable[[int], SharedCertificate]
) -> SharedCertificate:
    best, due, mark, marked = SharedCertificate(math.inf, math.inf, math.inf), 1, math.inf, 0
    for number in range(1, most + 1):
        iterate.sweep(is_first=number == 1)
        if number < due:
            continue
        if (found := measure(number)).error <= gap:
            return found
        best = min(found, best, key=lambda each: each.error)
        if found.error < _PROGRESS * mark:
            mark, marked = found.error, number
        elif number - marked >= _PATIENCE:
            iterate.change_temper()
            mark, marked = math.inf, number
        # The certificate costs a third of a sweep, so it is spared while it is far from holding.
        due = min(number + 1 + int(min(number / 3, 1.5 * math.log2(found.error / gap))), most)
    raise ConvergenceError(
        f"solver fast missed solver.gap={gap:g} in solver.max_sweeps={most:,} sweeps over the "
        f"origins. At best the gap was {best.gap:.2e}, the timing error {best.timing_error:.2e} "
        f"(at most {TIMING * gap:g}), and the conservation error {best.conservation_error:.0e}"
    )
