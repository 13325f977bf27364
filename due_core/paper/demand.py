"""The paper's demand, for any network (Appendix III)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from due_core.equilibrium.subgraph import subgraph_of
from due_core.errors import InputError
from due_core.model.arrays import Floats, Ints, positive
from due_core.model.demand import Demand
from due_core.model.ids import NodeId, as_ids, listing
from due_core.model.levels import level_factor
from due_core.model.network import Network
from due_core.model.street_map import ferries_left_out, locate_nodes

MEAN_RATE = 40.0  # q̄, in veh/min per destination
DISTANCE_DECAY = 0.01  # ν, per minute
DURATION = 30.0

# Each network's last destinations and their vehicles, which a sweep asks for again and again.
_shares: "WeakKeyDictionary[Network, dict[Any, Any]]" = WeakKeyDictionary()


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
        if not len(nodes := np.unique(locate_nodes(network, origins, "origin"))):
            raise InputError("demand.origins names no node")
        window: dict[str, Any] = {"start": start, "duration": duration, "shape": shape}
        parts = [
            builtin_demand(placed, level, destinations=destinations, vehicles=vehicles, **window)
            for placed in map(network.with_origin, network.node_ids[nodes].tolist())
        ]
        return _joined(parts, network.node_ids[nodes])
    named = None if destinations is None else tuple(as_ids(destinations, "destination").tolist())
    if named not in (known := _shares.setdefault(network, {})):
        known.clear()
        known[named] = _find_shares(network, destinations)
    nodes, count, notes = known[named]
    if vehicles is not None:
        count = count * (positive(vehicles, "demand.vehicles") / count.sum())
    end = start + positive(duration, "demand.duration")
    demand = Demand.from_arrays(network.node_ids[nodes], start, end, count, shape=shape)
    return replace(demand, vehicles=demand.vehicles * level_factor(level), notes=notes)


def _joined(parts: list[Demand], origins: Any) -> Demand:
    columns = ("destination", "start", "end", "vehicles")
    joined: Any = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in columns
    }
    joined["vehicles"] /= len(parts)
    notes = (
        f"from {o}: {note}" for o, part in zip(origins, parts, strict=True) for note in part.notes
    )
    origin = origins.repeat([len(part.vehicles) for part in parts])
    return replace(parts[0], **joined, origin=origin, notes=tuple(notes))


def _find_shares(
    network: Network, destinations: Sequence[NodeId] | None
) -> tuple[Ints, Floats, tuple[str, ...]]:
    nodes, notes = choose_destinations(network, destinations)
    if network.zone_vehicles is None:
        return nodes, DURATION * reference_rates(network, nodes), notes
    return nodes, np.full(len(nodes), network.zone_vehicles), notes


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
        raise InputError(
            "the network does not tell which nodes are zones; name the destinations, as in "
            f"demand.destinations=[{network.node_ids[-2]},{network.node_ids[-1]}], or set "
            f"demand.exits{'' if network.edge_nodes is None else '=edge'}"
        )
    nodes = nodes[nodes != network.origin_position]
    reached = network.reachable[nodes]
    if not reached.any():
        what = "destination" if network.outside is None else "exit"
        raise InputError(
            f"no {what} can be reached from origin {network.origin}{ferries_left_out(network)}"
        )
    lost = network.node_ids[nodes[~reached]]
    note = f"left out {len(lost):,} destinations that cannot be reached: {listing(lost)}"
    return nodes[reached], (note,) if len(lost) else ()


def reference_rates(network: Network, nodes: Ints) -> Floats:
    """The paper's q̂ (III.5) for the reachable `nodes`, in veh/min."""
    time = subgraph_of(network).free_flow
    weight = np.exp(-DISTANCE_DECAY * (time[nodes] - time[nodes].min()))
    return MEAN_RATE * len(nodes) * weight / weight.sum()
