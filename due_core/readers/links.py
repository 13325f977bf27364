"""The times and capacities in a table of links, in minutes and vehicles per minute."""

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.readers.table import Table
from due_core.readers.units import unit_factor

LANES = {"lanes": "number_of_lanes num_lanes"}


def link_times(links: Table, notes: list[str], unit: str | None) -> Floats:
    """The column free_flow_time. An infinite time closes a link."""
    name = "free_flow_time"
    if links.is_clock(name):
        notes.append("times read as hh:mm or hh:mm:ss")
        return links.clock(name)
    factor = unit_factor("time", notes, chosen=unit, stated=links.units.get(name), default="min")
    return links.amounts(name, allow_inf=True) * factor


def link_capacities(
    links: Table,
    notes: list[str],
    unit: str | None,
    per_lane: bool | None = None,
    default: float = np.nan,
) -> Floats:
    """The column capacity, for all lanes together."""
    stated = links.units.get("capacity")
    factor = unit_factor("capacity", notes, chosen=unit, stated=stated, default="veh/h")
    capacity = links.amounts("capacity", default=default) * factor
    if per_lane:
        if "lanes" not in links.cells:
            raise InputError(f"{links.path}: network.capacity_per_lane=true needs a column lanes")
        notes.append("capacities multiplied by lanes (network.capacity_per_lane)")
        if blank := int(links.blank("lanes").sum()):
            notes.append(f"took {blank:,} links with no lane count to have one lane")
        capacity *= links.amounts("lanes", default=1.0)
    return capacity
