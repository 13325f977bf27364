"""From a table of links, in any format, to a network in minutes and vehicles per minute."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, positive
from due_core.model.ids import NodeId, listing
from due_core.model.network import Network
from due_core.readers import evidence
from due_core.readers.shapes import read_shapes
from due_core.readers.table import Table
from due_core.readers.units import PER_LANE, known_unit, unit_factor

LANES = {"lanes": "number_of_lanes num_lanes n_lanes lanes_ab"}
MEASURES = {"length": "distance len", "free_speed": "free_flow_speed speed speed_ab"}
DETAILS = {
    **LANES,
    **MEASURES,
    "name": "link_name road_name street_name street road",
    "geometry": "wkt",
    "osm": "osm_way_id osmid",  # the mark of osm2gmns and OSMnx, which write metres and km/h
}

_LONGEST_TYPICAL = 20.0  # miles; a longer typical link is rather in metres or feet


@dataclass(frozen=True)
class LinkOptions:
    """The user's keys on how to read links."""

    capacity_unit: str | None = None
    capacity_per_lane: bool | None = None
    default_capacity: float | None = None
    time_unit: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    default_speed: float | None = None


def build_network(
    links: Table,
    notes: list[str],
    origin: NodeId | None,
    options: LinkOptions,
    placed: Callable[[Network], Network],
    per_lane: bool = False,
) -> Network:
    """Read times, capacities and details, and test each assumed unit against the rest.

    `placed` adds the coordinates. `per_lane` is what the format says of capacities.
    """
    network = placed(
        Network.from_arrays(links.ids("from"), links.ids("to"), 0.0, 0.0, origin=origin)
    )
    written = links.known_numbers("length")
    if "free_flow_time" in links.cells:
        time, is_assumed = _given_times(links, notes, options.time_unit, written)
        km, key = (
            _known_length_factor(links, network, options.length_unit, written, time),
            "time_unit",
        )
    else:
        (time, km), key, is_assumed = (
            _driven_times(links, notes, options, network),
            "length_unit",
            False,
        )
    lanes, unnamed = links.known_numbers("lanes"), links.blank("name")
    names = None if unnamed.all() else np.where(unnamed, "", np.array(links.text("name"), object))
    network = replace(
        network,
        free_flow_time=time,
        capacity=_capacities(links, notes, options, per_lane)
        * ~links.flags("closed", default=False),
        link_names=names,
        lengths=km * written if np.isfinite(km * written).any() else None,
        lanes=lanes if np.isfinite(lanes).any() else None,
        shapes=read_shapes(links.text("geometry"), network, notes),
    )
    if closed := int((~network.is_open).sum()):
        notes.append(f"closed {closed:,} links that have no capacity or an infinite time")
    if loops := int((network.tail == network.head).sum()):
        notes.append(f"{loops:,} links end where they start, and carry no traffic")
    if not any(f"check network.{key}" in note for note in notes):
        notes += evidence.doubts_of_time(network, written, key, is_assumed)
    return network


def link_times(
    links: Table, notes: list[str], unit: str | None, shown: tuple[str, str] | None = None
) -> Floats:
    """The column free_flow_time. An infinite time closes a link."""
    name = "free_flow_time"
    if links.is_clock(name):
        notes.append(f"times read as {links.units.get(name) or 'hh:mm or hh:mm:ss'}")
        return links.clock(name)
    factor = unit_factor(
        "time", notes, chosen=unit, stated=links.units.get(name), shown=shown, default="min"
    )
    return links.amounts(name, allow_inf=True) * factor


def capacity_factor(links: Table, notes: list[str], unit: str | None) -> tuple[float, bool]:
    """The factor from the column capacity to veh/min, and whether its header says per lane."""
    stated, per_lane = PER_LANE.subn("", links.units.get("capacity") or "")
    factor = unit_factor("capacity", notes, chosen=unit, stated=stated or None, default="veh/h")
    return factor, bool(per_lane)


def _given_times(
    links: Table, notes: list[str], unit: str | None, length: Floats
) -> tuple[Floats, bool]:
    """The times, and whether their unit is a mere assumption."""
    is_open = not (unit or links.units.get("free_flow_time") or links.is_clock("free_flow_time"))
    shown = None
    if is_open:
        if "free_speed" in links.cells:
            time, speed = links.known_numbers("free_flow_time"), links.known_numbers("free_speed")
            shown = evidence.time_unit_shown(time, length, speed)
        if (
            not shown
            and "osm" in links.cells
            and links.title("free_flow_time").startswith("travel_tim")
        ):
            shown = "s", "as OSMnx writes it"
    return link_times(links, notes, unit, shown), is_open and not shown


def _length_unit_shown(links: Table, network: Network, length: Floats) -> tuple[str, str] | None:
    marked = ("m", "as tools write OpenStreetMap") if "osm" in links.cells else None
    return evidence.length_unit_shown(length, network) or marked


def _known_length_factor(
    links: Table, network: Network, unit: str | None, length: Floats, time: Floats
) -> float:
    """The km per unit of lengths that only describe; NaN if that cannot be told."""
    shown = _length_unit_shown(links, network, length)
    if "length" in links.cells and (unit or links.units.get("length") or shown):
        return unit_factor(
            "length", [], chosen=unit, stated=links.units.get("length"), shown=shown, default=""
        )
    return np.nan


def _driven_times(
    links: Table, notes: list[str], options: LinkOptions, network: Network
) -> tuple[Floats, float]:
    """Length over speed, and the km per unit of length."""
    if options.time_unit:
        raise InputError(f"network.time_unit is set, but {links.path} has no column of times")
    length, stated = links.amounts("length"), links.units.get("length")
    shown = _length_unit_shown(links, network, length)
    km = unit_factor(
        "length", notes, chosen=options.length_unit, stated=stated, shown=shown, default="mile"
    )
    other = known_unit("length", shown[0]) if shown else None
    is_assumed = not (options.length_unit or stated or shown)
    if not options.length_unit and other and not 0.01 < other[1] / km < 100:
        notes.append(f"warning: lengths seem to be in {other[0]}; check network.length_unit")
    elif is_assumed and evidence.typical(length) > _LONGEST_TYPICAL:
        notes.append(
            f"warning: the typical link is {evidence.typical(length):.3g} miles long, which is "
            "implausible; check network.length_unit"
        )
    usual = "km/h" if km in (1.0, 1e-3) else "mph"
    unit = links.units.get("free_speed")
    km_a_minute = unit_factor("speed", notes, chosen=options.speed_unit, stated=unit, default=usual)
    default = _default(
        links, notes, "free_speed", options.default_speed, "speed", "in the file's unit"
    )
    if not (speed := links.amounts("free_speed", default=default)).all():
        raise InputError(f"{links.where(int(speed.argmin()))}: {links.title('free_speed')} is 0")
    return length / speed * (km / km_a_minute), km


def _capacities(links: Table, notes: list[str], options: LinkOptions, per_lane: bool) -> Floats:
    """The column capacity, for all lanes together."""
    factor, is_stated = capacity_factor(links, notes, options.capacity_unit)
    chosen = options.capacity_per_lane
    if per_lane and chosen is None and "lanes" not in links.cells:
        notes.append("no column lanes, so capacities are totals (network.capacity_per_lane)")
    per_lane = is_stated or (per_lane and "lanes" in links.cells) if chosen is None else chosen
    unit = f"in {options.capacity_unit or links.units.get('capacity') or 'veh/h'}"
    unit += " per lane" * (per_lane and not is_stated)
    default = _default(links, notes, "capacity", options.default_capacity, "capacity", unit)
    capacity, lanes = (
        links.amounts("capacity", default=default) * factor,
        links.known_numbers("lanes"),
    )
    written = np.where(links.blank("capacity"), np.nan, 60 * capacity)
    notes += evidence.doubts_of_capacity_unit(
        written, not (options.capacity_unit or links.units.get("capacity"))
    )
    if not any("set network.capacity_per_lane" in note for note in notes):
        notes += evidence.doubts_of_capacity(
            written, lanes, per_lane, chosen is None and not is_stated
        )
    if not per_lane:
        return capacity
    if "lanes" not in links.cells:
        raise InputError(
            f"{links.path}: a capacity per lane needs a column lanes (network.capacity_per_lane)"
        )
    notes.append("capacities multiplied by lanes (network.capacity_per_lane)")
    if blank := int(links.blank("lanes").sum()):
        notes.append(
            f"took {blank:,} links with no lane count to have one lane (network.capacity_per_lane)"
        )
    return capacity * links.amounts("lanes", default=1.0)


def _default(
    links: Table, notes: list[str], column: str, value: float | None, what: str, unit: str
) -> float:
    """The value for a column's blanks, which the key network.default_`what` must give."""
    key, blank = f"network.default_{what}", np.flatnonzero(links.blank(column)).tolist()
    if not blank:
        return np.nan
    if value is None:
        ids, start, end = (links.text(name) for name in ("link_id", "from", "to"))
        names = [ids[row] or f"{start[row]} -> {end[row]}" for row in blank]
        where = links.where(blank[0]) if column in links.cells else links.path
        dial = ", or network.capacity=dial" * (what == "capacity")
        raise InputError(
            f"{where}: {links.title(column)} is missing on links {listing(names)}; "
            f"set {key}, {unit}{dial}"
        )
    notes.append(f"gave {len(blank):,} links the {what} {value:g} ({key})")
    return positive(value, key)
