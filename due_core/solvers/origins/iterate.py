"""All origins' flows and times, and one sweep over them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from due_core.equilibrium.shared_certificate import SharedCertificate, certify
from due_core.equilibrium.shared_queues import periods_of
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.model.arrays import Flags, Floats
from due_core.model.network import Network
from due_core.solvers.origins.blend import FIRST_SHARE, Course, Temper, blend
from due_core.solvers.origins.loading import Loading, load, mark_slack, new_loading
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

FEW_ORIGINS = 10  # so few keep all their knots
_KNOTS_PER_STEP = 4  # with more origins; twice as many after each stall
_MOST_KEPT = 500_000  # origins x steps x links for which responders are kept between sweeps


@dataclass
class Manner:
    """What sweeps have learnt, and hand on: `shares` is as in `Course`, for each origin."""

    random: np.random.Generator
    shares: Floats
    stalls: int = 0


class Iterate:
    """All origins' flows and times on their way to an equilibrium."""

    def __init__(
        self,
        network: Network,
        reaches: list[OriginSubgraph],
        ds: float,
        wanted: Floats,
        manner: Manner | None = None,
    ) -> None:
        self.network, self.reaches, self.ds, self.wanted = network, reaches, ds, wanted
        self.manner = manner or Manner(
            np.random.default_rng(0), np.full((*wanted.shape[:2], 2), FIRST_SHARE)
        )
        self._periods = periods_of(network)
        shape = (*wanted.shape[:2], network.n_links)
        self.w, self.y, self.q = np.zeros(shape), np.zeros(shape), wanted.copy()
        self.pi = np.stack([reach.free_flow for reach in self.reaches])[:, None].repeat(shape[1], 1)
        self._changes = np.zeros(shape, np.float32), np.zeros(wanted.shape, np.float32)
        self._responder = functools.lru_cache(None if self.y.size <= _MOST_KEPT else 0)(
            functools.partial(_responder, self.reaches, ds, wanted.shape[1], network)
        )

    def sweep(self, is_first: bool) -> None:
        """Let each origin answer the others once, in a random order."""
        manner, loading, ds = self.manner, self._loading(), self.ds
        temper = _TEMPERS[manner.stalls % len(_TEMPERS)]
        if len(self.y) > FEW_ORIGINS and not (manner.stalls or (is_first and not self.y.any())):
            mark_slack(loading, self.network)
        for o in manner.random.permutation(len(self.y)).tolist():
            me, y, pi = self._responder(o), self.y[o], self.pi[o]
            answer = me.march.tensors
            answer.q[:] = self.wanted[o]
            load(loading, y, pi, ds, -1.0)
            if respond(me, loading, y, pi, 0.0 if is_first else temper.inertia):
                changes = self._changes[0][o], self._changes[1][o]
                course = Course(y, pi, self.q[o], *changes, manner.shares[o])
                blend(course, answer, temper, is_first)
            else:  # it stays as it was, and the certificate decides
                answer.y[:] = answer.w[:] = 0.0
            if temper.retiming:
                retime(me, loading, y, pi, temper.retiming)
            load(loading, y, pi, ds, 1.0)

    def retime_where(self, is_idle: Flags) -> None:
        """Give the shortest times under the present flows to some origins, steps and nodes."""
        loading = self._loading()
        for o, (y, pi) in enumerate(zip(self.y, self.pi, strict=True)):
            load(loading, y, pi, self.ds, -1.0)
            retime(self._responder(o), loading, y, shortest := pi.copy(), 1.0)
            np.copyto(pi, shortest, where=is_idle[o])
            load(loading, y, pi, self.ds, 1.0)

    def _loading(self) -> Loading:
        spacing = self.ds / _KNOTS_PER_STEP / 2 ** min(self.manner.stalls, 3)
        spacing *= len(self.y) > FEW_ORIGINS
        return new_loading(self.network, self._periods, self.ds, self.y, self.pi, spacing)

    def change_temper(self) -> None:
        """Go on in another way."""
        self.manner.stalls += 1
        self.manner.shares[:] = FIRST_SHARE / 2

    def certify(self) -> SharedCertificate:
        """Measure the errors, and fill `w`."""
        return certify(self.network, self.reaches, self.ds, self.y, self.pi, self.q, self.w)


def _responder(reaches: Any, ds: float, steps: int, network: Network, o: int) -> Responder:
    return new_responder(reaches[o], ds, steps, network.n_nodes, network.n_links)
