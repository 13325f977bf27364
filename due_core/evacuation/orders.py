"""Who is told to leave, with how many vehicles, and when."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from due_core.errors import InputError
from due_core.evacuation.region import Region
from due_core.evacuation.residents import Residents
from due_core.model.arrays import Flags, Floats, non_negative, positive
from due_core.model.demand import Demand
from due_core.model.departures import AREA_DURATION, AREA_SHAPE, VEHICLES_PER_PERSON
from due_core.model.ids import listing, spelling
from due_core.model.network import Network
from due_core.model.zones import Zones
from due_core.notes import Caution


def evacuation_demand(
    network: Network,
    region: Region,
    residents: Residents,
    *,
    vehicles: float | None = None,
    vehicles_per_person: float = VEHICLES_PER_PERSON,
    zones: Sequence[str] | None = None,
    shadow: float = 0.0,
    start: float = 0.0,
    stage_delay: float | None = None,
    duration: float = AREA_DURATION,
    shape: str = AREA_SHAPE,
) -> Demand:
    """One group for each part of the region and each node, bound for the network's exits."""
    notes = [*region.notes, *residents.notes]
    if not 0 <= shadow <= 1:
        raise InputError(f"demand.shadow must be a share from 0 to 1, such as 0.2, not {shadow!r}")
    listed = _listed_zones(region, zones)
    is_ordered = np.isin(region.zone, listed)
    if shadow and is_ordered.all() and zones is None:
        notes.append(Caution("demand.shadow has no effect, as all are ordered out (demand.zones)"))
    leaving = _vehicles(region, residents, vehicles, vehicles_per_person, notes)
    leaving *= np.where(is_ordered, 1.0, shadow)
    if not leaving.any():
        raise InputError("nobody leaves: the zones that are ordered out have no vehicles")

    starts = _starts(region, is_ordered, None if zones is None else listed, stage_delay, notes)
    starts += _minutes(start, "demand.start")
    kept = leaving[residents.part] > 0
    part = residents.part[kept]
    demand = Demand.from_arrays(
        network.node_ids[-1:].repeat(len(part)),
        starts[part],
        starts[part] + positive(duration, "demand.duration"),
        leaving[part] * residents.share[kept],
        shape=shape,
        origin=network.node_ids[residents.node[kept]],
    )
    return replace(
        demand,
        zones=Zones(list(region.names), residents.outlines, region.zone[part]),
        clock_zero=region.clock_zero,
        notes=tuple(notes),
    )


def _minutes(value: float, key: str) -> float:
    return float(non_negative(value, "the time", 1, lambda _: key)[0])


def _listed_zones(region: Region, zones: Sequence[str] | None) -> list[int]:
    """The positions of the zones that are ordered out, in the user's order."""
    if zones is None:
        return list(range(len(region.names)))
    names = [zones] if isinstance(zones, str) else [str(name) for name in zones]
    if not names:
        raise InputError("demand.zones names no zone; leave it out to order all out")
    positions = {spelling(name): zone for zone, name in enumerate(region.names)}
    positions |= {name: zone for zone, name in enumerate(region.names)}
    listed = []
    for name in names:
        zone = positions.get(name, positions.get(spelling(name)))
        if zone is None:
            raise InputError(
                f"demand.zones: there is no zone {name!r}, only {listing(region.names, 20)}"
            )
        listed.append(zone)
    return list(dict.fromkeys(listed))


def _vehicles(
    region: Region, residents: Residents, total: float | None, per_person: float, notes: list[str]
) -> Floats:
    """Each part's vehicles: its own, or by its population, or its share of the total."""
    per_person = positive(per_person, "demand.vehicles_per_person")
    by_population = np.isnan(region.vehicles) & ~np.isnan(region.population)
    vehicles = np.where(by_population, per_person * region.population, region.vehicles)
    if by_population.any():
        people = region.population[by_population].sum()
        notes.append(f"the vehicles of {people:,.0f} people follow from demand.vehicles_per_person")
    elif per_person != VEHICLES_PER_PERSON:
        notes.append(
            Caution("demand.vehicles_per_person has no effect, as no zone has only a population")
        )

    is_unknown = np.isnan(vehicles)
    if total is None and is_unknown.all():
        raise InputError(
            "demand=area needs the number of vehicles: set demand.vehicles, or give the zones of "
            "demand.area a column vehicles or population"
        )
    if total is None and is_unknown.any():
        raise InputError(
            f"zone {listing(region.names_of(is_unknown))} has neither vehicles nor a population; "
            "fill that in, perhaps with 0, or set demand.vehicles to the total of such zones"
        )
    if total is None:
        return vehicles
    if not is_unknown.any():
        raise InputError(
            "demand.vehicles is set, but every zone has its own vehicles or population; "
            "demand.level scales those"
        )
    sizes = residents.size[is_unknown]
    names = listing(region.names_of(is_unknown))
    if not sizes.any():
        raise InputError(f"demand.vehicles is for zone {names}, where the map has no street")
    if not is_unknown.all():
        notes.append(f"demand.vehicles is the total of the zones without a number: {names}")
    vehicles[is_unknown] = positive(total, "demand.vehicles") * sizes / sizes.sum()
    return vehicles


def _starts(
    region: Region,
    is_ordered: Flags,
    listed: list[int] | None,
    stage_delay: float | None,
    notes: list[str],
) -> Floats:
    """The minute at which each part begins to leave. Those not ordered out go with the first."""
    starts = np.nan_to_num(region.start)
    has_stages = not np.isnan(region.stage).all()
    has_starts = not np.isnan(region.start).all()
    if stage_delay is None and has_stages:
        notes.append(Caution("the zones' stages have no effect without demand.stage_delay"))
    if stage_delay is not None:
        if has_stages:
            order = np.nan_to_num(region.stage, nan=np.nanmin(region.stage))
        elif has_starts:
            order = starts
        elif listed is not None:
            order = np.zeros(len(region.names))
            order[listed] = np.arange(len(listed))
            order = order[region.zone]
        else:
            raise InputError(
                "demand.stage_delay needs stages: give the zones of demand.area a column stage, "
                "or list them in their order in demand.zones"
            )
        if has_starts:
            notes.append("demand.stage_delay replaces the zones' own starts")
        stages = np.unique(order[is_ordered])
        starts = stages.searchsorted(order).astype(np.float64)
        starts *= _minutes(stage_delay, "demand.stage_delay")
    return np.where(is_ordered, starts, starts[is_ordered].min())
