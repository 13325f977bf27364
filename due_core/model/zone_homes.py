"""Who lives where: the vehicles of each zone at each node, as a solution keeps them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from due_core.model.arrays import Floats, Ints

if TYPE_CHECKING:
    from due_core.model.demand import Demand
    from due_core.model.network import Network


class ZoneHomes(NamedTuple):
    """A run's zones and their homes. A home is the vehicles of one zone that start at one node.

    The fields have the names of the stored arrays.

    Attributes
    ----------
    zone, zone_outline
        Each zone's name, and its shape as well-known text.
    home_zone, home_node, home_vehicles
        Each home's zone and node, by position, and its vehicles, stranded ones included. Homes
        are in the order of their nodes.
    share_home, share_departure, share_vehicles
        Where several homes share a node: so many vehicles of this home want to leave in this step
        of departure time. They are in the order of their homes. A home that has its node to itself
        is not listed, since its departures are the node's.
    """

    zone: NDArray[Any]
    zone_outline: NDArray[Any]
    home_zone: Ints
    home_node: Ints
    home_vehicles: Floats
    share_home: Ints
    share_departure: Ints
    share_vehicles: Floats


def homes_of(network: Network, demand: Demand, ds: float) -> ZoneHomes | None:
    """Gather a demand's groups by zone and node; None if it has no zones."""
    from due_core.model.demand import departure_rates, origin_of_groups

    zones = demand.zones
    if zones is None:
        return None
    n_zones = len(zones.names)
    travelling = np.flatnonzero(demand.vehicles > 0)
    origins = origin_of_groups(network, demand).astype(np.int64)
    pairs = origins[travelling] * n_zones + zones.of_group[travelling]
    pairs, home_of_group = np.unique(pairs, return_inverse=True)
    node, zone = np.divmod(pairs, n_zones)

    # The first homes of all shared nodes are spread over the steps at once, then the second ones.
    place_at_node = np.arange(len(node)) - node.searchsorted(node)
    is_shared = np.bincount(node)[node] > 1
    homes: list[Ints] = [np.zeros(0, np.int64)]
    steps: list[Ints] = [np.zeros(0, np.int64)]
    counts = [np.zeros(0)]
    for place in np.unique(place_at_node[is_shared]):
        is_chosen = is_shared & (place_at_node == place)
        groups = travelling[is_chosen[home_of_group]]
        vehicles = np.zeros(len(demand.vehicles))
        vehicles[groups] = demand.vehicles[groups]
        rates = departure_rates(network, replace(demand, vehicles=vehicles), ds)[:, node[is_chosen]]
        step, column = np.nonzero(rates)
        homes.append(np.flatnonzero(is_chosen)[column])
        steps.append(step)
        counts.append(ds * rates[step, column])
    share_home = np.concatenate(homes)
    order = np.argsort(share_home, kind="stable")
    return ZoneHomes(
        zone=np.array(zones.names, dtype=object),
        zone_outline=np.array(zones.outlines, dtype=object),
        home_zone=zone,
        home_node=node,
        home_vehicles=np.bincount(home_of_group, demand.vehicles[travelling]).astype(np.float64),
        share_home=share_home[order],
        share_departure=np.concatenate(steps)[order],
        share_vehicles=np.concatenate(counts)[order],
    )
