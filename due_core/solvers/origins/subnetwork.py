"""Sweeping only the part of a network that has traffic.

An evacuation uses a small share of a town's roads. Between sweeps of the whole network, which find
new routes, only that part is swept. The certificate that counts is always the whole network's.
"""

import math

import numpy as np

from due_core.equilibrium.shared_certificate import SharedCertificate
from due_core.equilibrium.subgraph import subgraph_from
from due_core.model.arrays import Flags, Ints
from due_core.model.incidents import Incidents
from due_core.model.network import Network
from due_core.solvers.origins.iterate import Iterate

# A part pays if it has at most this share of the nodes, and spares at least so many.
_MOST_BUSY, _FEWEST_SPARED = 0.5, 100

# The whole is certified when the part's error has fallen to this share, or after so many sweeps.
_FALL, _MOST_APART = 0.25, 24


class Focus:
    """Sweeps an iterate, or its busy part. The `whole` is up to date after `certify`."""

    def __init__(self, whole: Iterate) -> None:
        self.whole, self._busy = whole, np.zeros(whole.network.n_nodes, bool)
        self._busy[[reach.nodes[0] for reach in whole.reaches]] = True
        self._part: Iterate | None = None
        self._error, self._apart = math.inf, 0
        # Whom a closure without an end cuts off must not be decided on a part of the roads.
        self._may_pay = all(service.rates[-1] for service in whole.network.services.values())

    def sweep(self, is_first: bool = False) -> None:
        """Sweep the part if there is one, and otherwise the whole, which then shows the part."""
        (self._part or self.whole).sweep(is_first)
        self._apart += 1
        if self._part is None and self._may_pay:
            self._narrow()

    def preview(self, gap: float) -> SharedCertificate | None:
        """The part's own errors; None if it is time to certify the whole."""
        if self._part is None or self._apart >= _MOST_APART:
            return None
        found = self._part.certify()
        return found if found.error > max(gap, _FALL * self._error) else None

    def certify(self) -> SharedCertificate:
        """Measure the errors on the whole network."""
        if self._part is not None:
            self._widen(self._part)
        found = self.whole.certify()
        self._part, self._error, self._apart = None, found.error, 0
        return found

    def _narrow(self) -> None:
        whole, network, busy = self.whole, self.whole.network, self._busy
        busy[network.head[whole.y.any(axis=(0, 1))]] = True
        busy |= whole.wanted.any(axis=(0, 1))
        self._may_pay = bool(busy.mean() <= _MOST_BUSY and (~busy).sum() >= _FEWEST_SPARED)
        if self._may_pay:
            roads, number = _among(network, busy), busy.cumsum() - 1
            reaches = [subgraph_from(roads, number[reach.nodes[0]]) for reach in whole.reaches]
            wanted = whole.wanted.compress(busy, 2)
            part = self._part = Iterate(roads, reaches, whole.ds, wanted, whole.manner)
            part.y[:] = whole.y.take(_links_among(network, busy), 2)
            np.copyto(part.pi, whole.pi.compress(busy, 2), where=np.isfinite(part.pi))

    def _widen(self, part: Iterate) -> None:
        """Take over the part's flows, and its times where they bear traffic."""
        whole, busy = self.whole, self._busy
        whole.y[:, :, _links_among(whole.network, busy)] = part.y
        whole.pi[:, :, busy] = np.where(np.isfinite(part.pi), part.pi, whole.pi[:, :, busy])
        origin, step, link = np.nonzero(part.y)
        is_idle, node = np.ones(whole.pi.shape, bool), np.flatnonzero(busy)[part.network.head[link]]
        is_idle[origin, step, node] = is_idle[origin, step - 1, node] = False
        whole.retime_where(is_idle)


def _links_among(network: Network, nodes: Flags) -> Ints:
    return np.flatnonzero(nodes[network.tail] & nodes[network.head])


def _among(network: Network, nodes: Flags) -> Network:
    """Some nodes, and all links between them, with no more than solving needs."""
    links, number = _links_among(network, nodes), nodes.cumsum() - 1
    if incidents := network.incidents:
        kept = np.isin(incidents.link, links)
        start, end, capacity = (column[kept] for column in incidents[1:])
        incidents = Incidents(links.searchsorted(incidents.link[kept]), start, end, capacity)
    return Network(
        node_ids=network.node_ids[nodes],
        tail=number[network.tail[links]],
        head=number[network.head[links]],
        free_flow_time=network.free_flow_time[links],
        capacity=network.capacity[links],
        origin=None,
        through=network.through[nodes],
        zones=None,
        incidents=incidents,
    )
