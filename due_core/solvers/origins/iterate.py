"""All origins' flows and times, and one Gauss-Seidel sweep over them."""

from typing import Any

import numpy as np

from due_core.equilibrium.schedules import schedules_of
from due_core.equilibrium.shared_certificate import SharedCertificate, certify
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.model.arrays import Flags, Floats
from due_core.model.network import Network
from due_core.solvers.origins.damping import DampingState, OriginState, move_towards
from due_core.solvers.origins.loading import (
    Loading,
    add_origin,
    mark_uncongested,
    new_loading,
    remove_origin,
)
from due_core.solvers.origins.response import Responder, new_responder, respond, retime

# Up to this many origins, the loading is exact. With more, it would take too long, so it keeps
# fewer knots and skips uncongested links. The certificate is exact either way.
FEW_ORIGINS = 10

# The knots that are then kept. Each stall doubles them, in case they were its cause.
_KNOTS_PER_STEP = 4
_MAX_DOUBLINGS = 3

# Responders are kept between sweeps up to this many origins × steps × links. Beyond that they are
# made anew each time, to save memory.
_MAX_CACHED_SIZE = 500_000


class Iterate:
    """The present estimate of the equilibrium: w, y, π and q, by origin and step.

    `wanted` is the demand as given. `q` is less where a closure without an end strands vehicles.
    `w` is up to date only after `certify`.
    """

    # Whether sweeps may be confined to an active subnetwork.
    has_subnetworks = True

    # Traffic of another kind beside the origins', which a subclass may have.
    event: Any = None

    def __init__(
        self,
        network: Network,
        subgraphs: list[OriginSubgraph],
        ds: float,
        wanted: Floats,
        damping: DampingState | None = None,
    ) -> None:
        self.network = network
        self.subgraphs = subgraphs
        self.ds = ds
        self.wanted = wanted
        self.n_origins, self.n_steps, _ = wanted.shape
        if damping is None:
            damping = DampingState(self.n_origins, self.n_steps)
        self.damping = damping

        # It starts as the empty network.
        by_link = (self.n_origins, self.n_steps, network.n_links)
        self.w = np.zeros(by_link)
        self.y = np.zeros(by_link)
        free_flow = np.stack([subgraph.free_flow for subgraph in subgraphs])
        self.pi = free_flow[:, np.newaxis].repeat(self.n_steps, axis=1)
        self.q = wanted.copy()

        # Only their directions matter, so single precision will do.
        self._flow_change = np.zeros(by_link, np.float32)
        self._time_change = np.zeros(wanted.shape, np.float32)
        self._schedules = schedules_of(network)
        self._responders: dict[int, Responder] = {}

    @property
    def has_few_origins(self) -> bool:
        """Whether there are so few origins that sweeps are cheap and need no short cuts."""
        return self.n_origins <= FEW_ORIGINS

    def sweep(self, is_first: bool) -> None:
        """Move each origin towards its best response to the others, once, in a random order.

        The first sweep is not damped.
        """
        strategy = self.damping.strategy
        inertia = 0.0 if is_first else strategy.inertia
        loading = self._new_loading()
        if self._may_skip_uncongested_links(is_first):
            mark_uncongested(loading, self.network)

        for origin in self.damping.random.permutation(self.n_origins).tolist():
            y = self.y[origin]
            pi = self.pi[origin]
            responder = self._responder(origin)
            response = responder.stepper.tensors
            response.q[:] = self.wanted[origin]

            remove_origin(loading, y, pi, self.ds)
            if respond(responder, loading, y, pi, inertia):
                move_towards(self._state_of(origin), response, strategy, is_first)
            else:
                # Pivoting failed. The origin stays as it was, and the certificate decides.
                response.y[:] = 0.0
                response.w[:] = 0.0
            if strategy.retiming:
                retime(responder, loading, y, pi, strategy.retiming)
            add_origin(loading, y, pi, self.ds)
        self._finish_sweep(loading)

    def _finish_sweep(self, loading: Loading) -> None:
        """Let the `event` respond too. There is none here."""

    def _all_traffic(self) -> tuple[Floats, Floats]:
        """The y and π of all that is in the queues."""
        return self.y, self.pi

    def retime_where(self, is_idle: Flags) -> None:
        """Set π to the shortest times under the present flows, wherever `is_idle` is true."""
        loading = self._new_loading()
        for origin in range(self.n_origins):
            y = self.y[origin]
            pi = self.pi[origin]
            remove_origin(loading, y, pi, self.ds)
            shortest = pi.copy()
            retime(self._responder(origin), loading, y, shortest, 1.0)
            np.copyto(pi, shortest, where=is_idle[origin])
            add_origin(loading, y, pi, self.ds)

    def certify(self) -> SharedCertificate:
        """Measure the errors, and fill `w`."""
        return certify(
            self.network, self.subgraphs, self.ds, y=self.y, pi=self.pi, q=self.q, w=self.w
        )

    def _may_skip_uncongested_links(self, is_first: bool) -> bool:
        if self.has_few_origins or self.damping.stalls > 0:
            return False
        # Before any traffic is loaded, every link would look uncongested.
        is_empty = is_first and not self.y.any()
        return not is_empty

    def _new_loading(self) -> Loading:
        knot_spacing = 0.0
        if not self.has_few_origins:
            doublings = min(self.damping.stalls, _MAX_DOUBLINGS)
            knot_spacing = self.ds / _KNOTS_PER_STEP / 2**doublings
        y, pi = self._all_traffic()
        return new_loading(self.network, self._schedules, self.ds, y, pi, knot_spacing)

    def _state_of(self, origin: int) -> OriginState:
        return OriginState(
            y=self.y[origin],
            pi=self.pi[origin],
            q=self.q[origin],
            flow_change=self._flow_change[origin],
            time_change=self._time_change[origin],
            weights=self.damping.weights[origin],
        )

    def _responder(self, origin: int) -> Responder:
        if origin in self._responders:
            return self._responders[origin]
        responder = new_responder(self.network, self.subgraphs[origin], self.ds, self.n_steps)
        if self.y.size <= _MAX_CACHED_SIZE:
            self._responders[origin] = responder
        return responder
