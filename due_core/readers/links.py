"""From a table of links, in any format, to a network in minutes and vehicles per minute."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, positive
from due_core.model.homes import Homes, density_of
from due_core.model.ids import NodeId, listing
from due_core.model.network import Network
from due_core.notes import Caution
from due_core.readers import evidence
from due_core.readers.shapes import read_shapes
from due_core.readers.table import Table
from due_core.readers.units import PER_LANE, InferredUnit, known_unit, unit_factor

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

# A stated unit of length is doubted only if it is this far off, as miles are from metres.
_GROSS_FACTOR = 100


class _FreeFlowTimes(NamedTuple):
    """Links' free-flow times, and what is known of the units that they rest on."""

    minutes: Floats
    km_per_length: float  # NaN if the unit of length cannot be told
    unit_key: str  # the key to check if the times are implausible
    is_assumed: bool  # whether nothing but the default speaks for the unit of time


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
    add_nodes: Callable[[Network], Network],
    per_lane: bool = False,
) -> Network:
    """Read times, capacities and details, and test each assumed unit against the rest.

    `add_nodes` adds what the format knows of the nodes, such as coordinates and zones.
    `per_lane` is whether the format gives capacities per lane.
    """
    # The nodes come first, because their coordinates may show the unit of length.
    network = Network.from_arrays(links.ids("from"), links.ids("to"), 0.0, 0.0, origin=origin)
    network = add_nodes(network)
    written_lengths = links.known_numbers("length")
    if "free_flow_time" in links.cells:
        times = _times_as_given(links, notes, options, network, written_lengths)
    else:
        times = _times_from_speed(links, notes, options, network)
    capacity = _capacities(links, notes, options, per_lane)
    is_closed = links.flags("closed", default=False)
    network = replace(
        network,
        free_flow_time=times.minutes,
        capacity=np.where(is_closed, 0.0, capacity),
        link_names=_names(links),
        homes=homes_by_kind(links.text("kind")),
        lengths=_unless_unknown(times.km_per_length * written_lengths),
        lanes=_unless_unknown(links.known_numbers("lanes")),
        shapes=read_shapes(links.text("geometry"), network, notes),
    )
    n_closed = int((~network.is_open).sum())
    if n_closed:
        notes.append(f"closed {n_closed:,} links that have no capacity or an infinite time")
    n_loops = int((network.tail == network.head).sum())
    if n_loops:
        notes.append(f"{n_loops:,} links end where they start, and carry no traffic")
    is_doubted_already = any(f"check network.{times.unit_key}" in note for note in notes)
    if not is_doubted_already:
        notes += evidence.doubts_of_time(network, written_lengths, times.unit_key, times.is_assumed)
    return network


def homes_by_kind(kinds: list[str]) -> Homes | None:
    """Which links people live on, if the kinds of road are ones that tell."""
    densities = {kind: density_of(kind) for kind in set(kinds)}
    if set(densities.values()) <= {0.0} or set(densities.values()) == {1.0}:
        return None
    return Homes(np.array([densities[kind] for kind in kinds]))


def _names(links: Table) -> np.ndarray | None:
    is_unnamed = links.blank("name")
    if is_unnamed.all():
        return None
    return np.where(is_unnamed, "", np.array(links.text("name"), object))


def _unless_unknown(values: Floats) -> Floats | None:
    if np.isfinite(values).any():
        return values
    return None


def link_times(
    links: Table, notes: list[str], unit: str | None, inferred: InferredUnit | None = None
) -> Floats:
    """The column free_flow_time. An infinite time closes a link."""
    name = "free_flow_time"
    if links.is_clock(name):
        notes.append(f"times read as {links.units.get(name) or 'hh:mm or hh:mm:ss'}")
        return links.clock(name)
    factor = unit_factor(
        "time", notes, chosen=unit, stated=links.units.get(name), inferred=inferred, default="min"
    )
    return links.amounts(name, allow_inf=True) * factor


def capacity_factor(links: Table, notes: list[str], unit: str | None) -> tuple[float, bool]:
    """The factor from the column capacity to veh/min, and whether its header says per lane."""
    stated, per_lane = PER_LANE.subn("", links.units.get("capacity") or "")
    factor = unit_factor("capacity", notes, chosen=unit, stated=stated or None, default="veh/h")
    return factor, bool(per_lane)


def _times_as_given(
    links: Table, notes: list[str], options: LinkOptions, network: Network, length: Floats
) -> _FreeFlowTimes:
    """The times of a table that has a column of them."""
    is_stated = (
        options.time_unit or links.units.get("free_flow_time") or links.is_clock("free_flow_time")
    )
    inferred = None
    if not is_stated:
        inferred = _infer_time_unit(links, length)
    return _FreeFlowTimes(
        minutes=link_times(links, notes, options.time_unit, inferred),
        km_per_length=_km_per_length(links, network, options.length_unit, length),
        unit_key="time_unit",
        is_assumed=not (is_stated or inferred),
    )


def _infer_time_unit(links: Table, length: Floats) -> InferredUnit | None:
    if "free_speed" in links.cells:
        time = links.known_numbers("free_flow_time")
        speed = links.known_numbers("free_speed")
        inferred = evidence.infer_time_unit(time, length, speed)
        if inferred:
            return inferred
    # A shapefile cuts the header travel_time to ten letters.
    if "osm" in links.cells and links.title("free_flow_time").startswith("travel_tim"):
        return InferredUnit("s", "as OSMnx writes it")
    return None


def _infer_length_unit(links: Table, network: Network, length: Floats) -> InferredUnit | None:
    inferred = evidence.infer_length_unit(length, network)
    if inferred is None and "osm" in links.cells:
        return InferredUnit("m", "as tools write OpenStreetMap")
    return inferred


def _km_per_length(links: Table, network: Network, chosen: str | None, length: Floats) -> float:
    """The factor for lengths that no time rests on. Their unit is never assumed: it is NaN then."""
    inferred = _infer_length_unit(links, network, length)
    stated = links.units.get("length")
    if "length" in links.cells and (chosen or stated or inferred):
        return unit_factor(
            "length", [], chosen=chosen, stated=stated, inferred=inferred, default=""
        )
    return np.nan


def _times_from_speed(
    links: Table, notes: list[str], options: LinkOptions, network: Network
) -> _FreeFlowTimes:
    """The times as length over speed."""
    if options.time_unit:
        raise InputError(f"network.time_unit is set, but {links.path} has no column of times")
    length = links.amounts("length")
    stated = links.units.get("length")
    inferred = _infer_length_unit(links, network, length)
    km_per_length = unit_factor(
        "length",
        notes,
        chosen=options.length_unit,
        stated=stated,
        inferred=inferred,
        default="mile",
    )
    if not options.length_unit:
        if inferred:
            notes += _doubts_of_stated_length(inferred, km_per_length)
        elif not stated and evidence.typical(length) > _LONGEST_TYPICAL:
            notes.append(
                Caution(
                    f"the typical link is {evidence.typical(length):.3g} miles long, which "
                    "is implausible; check network.length_unit"
                )
            )
    is_metric = km_per_length in (1.0, 1e-3)
    km_per_minute = unit_factor(
        "speed",
        notes,
        chosen=options.speed_unit,
        stated=links.units.get("free_speed"),
        default="km/h" if is_metric else "mph",
    )
    default_speed = _value_for_blanks(
        links, notes, "free_speed", options.default_speed, what="speed", unit="in the file's unit"
    )
    speed = links.amounts("free_speed", default=default_speed)
    if not speed.all():
        raise InputError(f"{links.where(int(speed.argmin()))}: {links.title('free_speed')} is 0")
    return _FreeFlowTimes(
        minutes=length / speed * (km_per_length / km_per_minute),
        km_per_length=km_per_length,
        unit_key="length_unit",
        is_assumed=False,
    )


def _doubts_of_stated_length(inferred: InferredUnit, km_per_length: float) -> list[str]:
    """Warn if the rest of the file shows a very different unit from the one that it states."""
    unit = known_unit("length", inferred.name)
    if unit is None or 1 / _GROSS_FACTOR < unit.factor / km_per_length < _GROSS_FACTOR:
        return []
    return [Caution(f"lengths seem to be in {unit.name}; check network.length_unit")]


def _capacities(
    links: Table, notes: list[str], options: LinkOptions, format_is_per_lane: bool
) -> Floats:
    """The column capacity, in veh/min for all lanes together."""
    factor, header_is_per_lane = capacity_factor(links, notes, options.capacity_unit)
    has_lanes = "lanes" in links.cells
    if options.capacity_per_lane is None:
        per_lane = header_is_per_lane or (format_is_per_lane and has_lanes)
        if format_is_per_lane and not has_lanes:
            notes.append("no column lanes, so capacities are totals (network.capacity_per_lane)")
    else:
        per_lane = options.capacity_per_lane

    stated_unit = options.capacity_unit or links.units.get("capacity")
    unit = f"in {stated_unit or 'veh/h'}"
    if per_lane and not header_is_per_lane:
        unit += " per lane"
    default = _value_for_blanks(
        links, notes, "capacity", options.default_capacity, what="capacity", unit=unit
    )
    capacity = links.amounts("capacity", default=default) * factor

    # Only the file's own values are evidence, and not the user's default.
    hourly = np.where(links.blank("capacity"), np.nan, 60 * capacity)
    notes += evidence.doubts_of_capacity_unit(hourly, is_assumed=not stated_unit)
    if not any("set network.capacity_per_lane" in note for note in notes):
        is_assumed = options.capacity_per_lane is None and not header_is_per_lane
        lanes = links.known_numbers("lanes")
        notes += evidence.doubts_of_capacity(hourly, lanes, per_lane, is_assumed)
    if per_lane:
        return capacity * _lane_counts(links, notes)
    return capacity


def _lane_counts(links: Table, notes: list[str]) -> Floats:
    """The lanes by which to multiply a capacity per lane."""
    key = "network.capacity_per_lane"
    if "lanes" not in links.cells:
        raise InputError(f"{links.path}: a capacity per lane needs a column lanes ({key})")
    notes.append(f"capacities multiplied by lanes ({key})")
    n_blank = int(links.blank("lanes").sum())
    if n_blank:
        notes.append(f"took {n_blank:,} links with no lane count to have one lane ({key})")
    return links.amounts("lanes", default=1.0)


def _value_for_blanks(
    links: Table, notes: list[str], column: str, value: float | None, *, what: str, unit: str
) -> float:
    """The value for a column's blanks, which the key network.default_`what` must give."""
    key = f"network.default_{what}"
    blank_rows = np.flatnonzero(links.blank(column)).tolist()
    if not blank_rows:
        return np.nan
    if value is not None:
        notes.append(f"gave {len(blank_rows):,} links the {what} {value:g} ({key})")
        return positive(value, key)
    ids = links.text("link_id")
    tails = links.text("from")
    heads = links.text("to")
    names = [ids[row] or f"{tails[row]} -> {heads[row]}" for row in blank_rows]
    where = str(links.path)
    if column in links.cells:
        where = links.where(blank_rows[0])
    advice = f"set {key}, {unit}"
    if what == "capacity":
        advice += ", or network.capacity=dial"
    raise InputError(
        f"{where}: {links.title(column)} is missing on links {listing(names)}; {advice}"
    )
