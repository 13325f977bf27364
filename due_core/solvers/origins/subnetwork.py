"""The active subnetwork: sweeping only the part of a network that has traffic.

An evacuation uses a small share of a town's roads. Between sweeps of the whole network, which find
new routes, only that part is swept, much as in column generation. The certificate that counts is
always the whole network's.
"""

import math

import numpy as np

from due_core.equilibrium.graph import ORIGIN
from due_core.equilibrium.shared_certificate import SharedCertificate
from due_core.equilibrium.subgraph import subgraph_from
from due_core.model.arrays import Flags, Ints
from due_core.model.incidents import Incidents
from due_core.model.network import Network
from due_core.solvers.origins.iterate import Iterate

# A subnetwork is worth setting up if it has at most this share of the nodes, and leaves out at
# least so many.
_MAX_ACTIVE_SHARE = 0.5
_MIN_INACTIVE_NODES = 100

# The whole network is certified again when the subnetwork's error has fallen to this share of the
# whole's last one, or after so many sweeps.
_REQUIRED_FALL = 0.25
_MAX_SWEEPS_UNCERTIFIED = 24


class ActiveSubnetwork:
    """Sweeps an iterate, on its active nodes alone where that saves time.

    A node is active once it has had traffic or demand. The iterate is up to date only after
    `certify_whole`.
    """

    def __init__(self, whole: Iterate) -> None:
        self._whole = whole
        self._part: Iterate | None = None
        self._is_active = np.zeros(whole.network.n_nodes, bool)
        for subgraph in whole.subgraphs:
            self._is_active[subgraph.nodes[ORIGIN]] = True
        self._whole_error = math.inf
        self._sweeps_uncertified = 0
        # Who is cut off by a closure without an end must not be decided on a part of the roads.
        all_reopen = all(service.rates[-1] for service in whole.network.services.values())
        self._is_enabled = whole.has_subnetworks and all_reopen

    def sweep(self, is_first: bool) -> None:
        """Sweep the subnetwork. If there is none, sweep the whole network and then choose one."""
        self._sweeps_uncertified += 1
        if self._part is not None:
            self._part.sweep(is_first)
            return
        self._whole.sweep(is_first)
        if self._is_enabled:
            self._choose_part()

    def interim_certificate(self, gap: float) -> SharedCertificate | None:
        """Measure the errors on the subnetwork. Return None if it is time to certify the whole."""
        if self._part is None or self._sweeps_uncertified >= _MAX_SWEEPS_UNCERTIFIED:
            return None
        certificate = self._part.certify()
        if certificate.error > max(gap, _REQUIRED_FALL * self._whole_error):
            return certificate
        return None

    def certify_whole(self) -> SharedCertificate:
        """Measure the errors on the whole network. The next sweep is of the whole too."""
        if self._part is not None:
            self._copy_to_whole(self._part)
        certificate = self._whole.certify()
        self._part = None
        self._whole_error = certificate.error
        self._sweeps_uncertified = 0
        return certificate

    def _choose_part(self) -> None:
        """Add the nodes that now have traffic to the active ones, and set up their iterate."""
        whole = self._whole
        network = whole.network
        is_active = self._is_active
        has_flow = whole.y.any(axis=(0, 1))
        is_active[network.head[has_flow]] = True
        is_active |= whole.wanted.any(axis=(0, 1))
        if is_active.mean() > _MAX_ACTIVE_SHARE or (~is_active).sum() < _MIN_INACTIVE_NODES:
            self._is_enabled = False  # for good, since nodes stay active
            return

        subnetwork = _network_among(network, is_active)
        node_number = is_active.cumsum() - 1
        origins = [node_number[subgraph.nodes[ORIGIN]] for subgraph in whole.subgraphs]
        part = Iterate(
            subnetwork,
            subgraphs=[subgraph_from(subnetwork, origin) for origin in origins],
            ds=whole.ds,
            wanted=whole.wanted.compress(is_active, axis=2),
            damping=whole.damping,
        )
        part.y[:] = whole.y.take(_links_among(network, is_active), axis=2)
        # A node that an origin cannot reach within the subnetwork keeps its infinite time.
        np.copyto(part.pi, whole.pi.compress(is_active, axis=2), where=np.isfinite(part.pi))
        self._part = part

    def _copy_to_whole(self, part: Iterate) -> None:
        """Take over the subnetwork's flows, and its times where they bear traffic."""
        whole = self._whole
        is_active = self._is_active
        whole.y[:, :, _links_among(whole.network, is_active)] = part.y
        old_times = whole.pi[:, :, is_active]
        whole.pi[:, :, is_active] = np.where(np.isfinite(part.pi), part.pi, old_times)

        # A step's vehicles pass a node between its time and that of the step before, so both stay.
        # All other times are found anew, since their shortest routes may leave the subnetwork.
        origin, step, link = np.nonzero(part.y)
        node = np.flatnonzero(is_active)[part.network.head[link]]
        is_idle = np.ones(whole.pi.shape, bool)
        is_idle[origin, step, node] = False
        is_idle[origin, step - 1, node] = False
        whole.retime_where(is_idle)


def _links_among(network: Network, is_active: Flags) -> Ints:
    """List the links whose ends are both active."""
    return np.flatnonzero(is_active[network.tail] & is_active[network.head])


def _network_among(network: Network, is_active: Flags) -> Network:
    """Make the network of the active nodes, with no more data than solving needs."""
    links = _links_among(network, is_active)
    node_number = is_active.cumsum() - 1
    incidents = network.incidents
    if incidents:
        is_kept = np.isin(incidents.link, links)
        incidents = Incidents(
            link=links.searchsorted(incidents.link[is_kept]),
            start=incidents.start[is_kept],
            end=incidents.end[is_kept],
            capacity=incidents.capacity[is_kept],
        )
    return Network(
        node_ids=network.node_ids[is_active],
        tail=node_number[network.tail[links]],
        head=node_number[network.head[links]],
        free_flow_time=network.free_flow_time[links],
        capacity=network.capacity[links],
        origin=None,
        through=network.through[is_active],
        zones=None,
        incidents=incidents,
    )
