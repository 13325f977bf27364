"""The paper's demand, for any network (Appendix III)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from due_core.equilibrium.subgraph import subgraph_of
from due_core.errors import InputError
from due_core.model.arrays import Floats, Ints, positive
from due_core.model.demand import Demand
from due_core.model.ids import Ids, NodeId, as_ids, listing
from due_core.model.levels import level_factor
from due_core.model.network import Network
from due_core.model.street_map import ferries_left_out, locate_nodes

MEAN_RATE = 40.0  # q̄, in veh/min per destination
DISTANCE_DECAY = 0.01  # ν, per minute
DURATION = 30.0  # minutes


class _Shares(NamedTuple):
    """The destinations' positions, their vehicles at level L, and a note on those left out."""

    nodes: Ints
    vehicles: Floats
    notes: tuple[str, ...]


# The shares that were last worked out on each network, by the destinations that were named.
# A sweep asks for the same ones again and again.
_last_shares: WeakKeyDictionary[Network, dict[tuple[NodeId, ...] | None, _Shares]]
_last_shares = WeakKeyDictionary()


def builtin_demand(
    network: Network,
    level: str | float = "L",
    *,
    destinations: Sequence[NodeId] | None = None,
    vehicles: float | None = None,
    start: float = 0.0,
    duration: float = DURATION,
    shape: str = "triangular",
    origins: Sequence[NodeId] | None = None,
) -> Demand:
    """Make the paper's demand: 1,200 vehicles per destination, a little more for near ones.

    Parameters
    ----------
    network : Network
    level : str or float, optional
        ``S``, ``M``, ``L`` or a factor. It scales `vehicles` too.
    destinations : sequence, optional
        By default the network's `outside`, or else its zones. Those that cannot be reached are
        left out and noted.
    vehicles : float, optional
        The total at level L, shared in the same proportions.
    start, duration : float, optional
        The departure window in minutes. Its length does not change the total.
    shape : {"triangular", "uniform", "rayleigh", "logistic"}, optional
    origins : sequence, optional
        In place of the network's origin. Each sends an equal part of what it would send alone.

    Returns
    -------
    Demand

    Examples
    --------
    >>> from due_core import grid_network
    >>> builtin_demand(grid_network(1), "M")
    Demand(1440 vehicles to 4 destinations)
    """
    if origins is not None:
        positions = np.unique(locate_nodes(network, origins, "origin"))
        if not len(positions):
            raise InputError("demand.origins names no node")
        origin_ids = network.node_ids[positions]
        parts = [
            builtin_demand(
                network.with_origin(origin),
                level,
                destinations=destinations,
                vehicles=vehicles,
                start=start,
                duration=duration,
                shape=shape,
            )
            for origin in origin_ids.tolist()
        ]
        return _joined(parts, origin_ids)
    shares = _cached_shares(network, destinations)
    count = shares.vehicles
    if vehicles is not None:
        count = count * (positive(vehicles, "demand.vehicles") / count.sum())
    end = start + positive(duration, "demand.duration")
    demand = Demand.from_arrays(network.node_ids[shares.nodes], start, end, count, shape=shape)
    return replace(demand, vehicles=demand.vehicles * level_factor(level), notes=shares.notes)


def _joined(parts: list[Demand], origins: Ids) -> Demand:
    """Join the demands of several origins, each scaled down by the number of origins."""
    notes = []
    for origin, part in zip(origins, parts, strict=True):
        notes += [f"from {origin}: {note}" for note in part.notes]
    return replace(
        parts[0],
        origin=origins.repeat([len(part.vehicles) for part in parts]),
        destination=np.concatenate([part.destination for part in parts]),
        start=np.concatenate([part.start for part in parts]),
        end=np.concatenate([part.end for part in parts]),
        vehicles=np.concatenate([part.vehicles for part in parts]) / len(parts),
        notes=tuple(notes),
    )


def _cached_shares(network: Network, destinations: Sequence[NodeId] | None) -> _Shares:
    named = None
    if destinations is not None:
        named = tuple(as_ids(destinations, "destination").tolist())
    cached = _last_shares.setdefault(network, {})
    if named not in cached:
        cached.clear()
        cached[named] = _find_shares(network, destinations)
    return cached[named]


def _find_shares(network: Network, destinations: Sequence[NodeId] | None) -> _Shares:
    nodes, notes = choose_destinations(network, destinations)
    if network.zone_vehicles is None:
        vehicles = DURATION * reference_rates(network, nodes)
    else:
        vehicles = np.full(len(nodes), network.zone_vehicles)
    return _Shares(nodes, vehicles, notes)


def choose_destinations(
    network: Network, destinations: Sequence[NodeId] | None
) -> tuple[Ints, tuple[str, ...]]:
    """Return the positions of the reachable destinations, and a note on the others."""
    if destinations is not None:
        nodes = np.unique(locate_nodes(network, destinations, "destination"))
    elif network.outside is not None:
        nodes = np.array([network.n_nodes - 1])
    elif network.zones is not None:
        nodes = np.flatnonzero(network.zones)
    else:
        exits_key = "demand.exits"
        if network.edge_nodes is not None:
            exits_key = "demand.exits=edge"
        raise InputError(
            "the network does not tell which nodes are zones; name the destinations, as in "
            f"demand.destinations=[{network.node_ids[-2]},{network.node_ids[-1]}], or set "
            f"{exits_key}"
        )
    nodes = nodes[nodes != network.origin_position]
    reached = network.reachable[nodes]
    if not reached.any():
        what = "destination" if network.outside is None else "exit"
        raise InputError(
            f"no {what} can be reached from origin {network.origin}{ferries_left_out(network)}"
        )
    if reached.all():
        return nodes, ()
    lost = network.node_ids[nodes[~reached]]
    note = f"left out {len(lost):,} destinations that cannot be reached: {listing(lost)}"
    return nodes[reached], (note,)


def reference_rates(network: Network, nodes: Ints) -> Floats:
    """The paper's q̂ (III.5) for the reachable `nodes`, in veh/min."""
    time = subgraph_of(network).free_flow
    weight = np.exp(-DISTANCE_DECAY * (time[nodes] - time[nodes].min()))
    return MEAN_RATE * len(nodes) * weight / weight.sum()
