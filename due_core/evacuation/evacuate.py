"""From a map and a place to the network and the demand of its evacuation."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from due_core.errors import InputError
from due_core.evacuation.boundary import boundary_exits
from due_core.evacuation.orders import evacuation_demand
from due_core.evacuation.region import Region, circle, whole_map
from due_core.evacuation.residents import residents_of
from due_core.evacuation.zone_file import read_region
from due_core.model.demand import Demand
from due_core.model.departures import AREA_DURATION, AREA_SHAPE, VEHICLES_PER_PERSON, with_curve
from due_core.model.exits import with_exits
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.readers.curve import read_curve


def evacuate_area(
    network: Network,
    area: str | os.PathLike[str] | None = None,
    *,
    layer: str | None = None,
    centre: Sequence[float] | None = None,
    radius: float | None = None,
    exits: Sequence[NodeId] | str = "boundary",
    vehicles: float | None = None,
    vehicles_per_person: float = VEHICLES_PER_PERSON,
    zones: Sequence[str] | None = None,
    shadow: float = 0.0,
    start: float = 0.0,
    stage_delay: float | None = None,
    duration: float = AREA_DURATION,
    shape: str = AREA_SHAPE,
    curve: str | os.PathLike[str] | None = None,
) -> tuple[Network, Demand]:
    """Send everyone in a place to its exits, as ``demand=area`` does.

    Parameters
    ----------
    network : Network
        With coordinates, and without exits.
    area : path-like, optional
        A GIS file of polygons or points, each perhaps with ``name``, ``vehicles`` or
        ``population``, and ``start`` or ``stage``. By default the whole map.
    layer : str, optional
        Needed only if that file has several.
    centre, radius : optional
        A circle in place of `area`: (lon, lat) or (x, y), and metres.
    exits : sequence or {"boundary", "edge"}, optional
        By default the roads that leave the area. Otherwise as for `with_exits`.
    vehicles : float, optional
        The total of the zones that give no number of their own.
    vehicles_per_person : float, optional
        The factor on a zone's population.
    zones : sequence of str, optional
        The names of the zones that are ordered out; by default all.
    shadow : float, optional
        The share of the other zones' vehicles that leaves anyway.
    start, stage_delay, duration : float, optional
        In minutes: the first order, the time between stages, and each zone's departure window.
    shape : {"rayleigh", "triangular", "uniform", "logistic"}, optional
    curve : path-like, optional
        A table of minutes and the share gone, in place of `duration` and `shape`.

    Returns
    -------
    network : Network
        With its exits.
    demand : Demand
        Solve it with ``steps_by="arrival"``. Vehicles without a way out count as stranded.
    """
    if network.outside is not None:
        raise InputError("the network has exits already; give them as the argument exits")
    region = region_of(network, area=area, layer=layer, centre=centre, radius=radius)
    if isinstance(exits, str) and exits == "boundary":
        extended = with_boundary_exits(network, region)
    else:
        extended = with_exits(network, exits)
    demand = evacuation_demand(
        extended,
        region,
        residents_of(network, extended, region),
        vehicles=vehicles,
        vehicles_per_person=vehicles_per_person,
        zones=zones,
        shadow=shadow,
        start=start,
        stage_delay=stage_delay,
        duration=duration,
        shape=shape,
    )
    if curve is not None:
        demand = with_curve(demand, read_curve(Path(curve)))
    return extended, demand.with_stranding()


def region_of(
    network: Network,
    *,
    area: str | os.PathLike[str] | None,
    layer: str | None,
    centre: Sequence[float] | None,
    radius: float | None,
    encoding: str | None = None,
    decimal: str | None = None,
    clock_zero: str | None = None,
) -> Region:
    """The zones of a file, or a circle, or the whole map."""
    if area is not None and (centre is not None or radius is not None):
        raise InputError("give either demand.area, or demand.centre with demand.radius")
    if area is not None:
        return read_region(
            Path(area),
            network,
            layer=layer,
            encoding=encoding,
            decimal=decimal,
            clock_zero=clock_zero,
        )
    if centre is not None and radius is not None:
        return circle(network, centre, radius)
    if centre is not None or radius is not None:
        raise InputError("a circle needs both demand.centre=[lon,lat] and demand.radius in metres")
    return whole_map(network)


def with_boundary_exits(network: Network, region: Region) -> Network:
    """The network with the roads that leave a region as its exits."""
    exits, notes = boundary_exits(network, region)
    # The region's residents are the origins, so the network's own may well be an exit.
    return with_exits(replace(network, origin=None, notes=(*network.notes, *notes)), exits.tolist())
