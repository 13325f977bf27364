"""What the rest of a file shows of a unit that it does not state."""

import numpy as np

from due_core.model.arrays import Floats
from due_core.model.network import Network
from due_core.model.places import in_degrees, kilometres

# A link's length as written per km between its ends, in each unit. Roads are up to half longer.
_PER_KM = {"mile": (0.6, 0.9), "km": (0.97, 1.6), "m": (970, 1600), "ft": (3200, 5200)}

# Time over length / speed, all as written, for the units of length and speed that go together.
_TIME_RATIOS = {"min": (60, 0.06, 1 / 60, 60 / 5280), "s": (3600, 3.6, 3600 / 5280), "h": (1e-3,)}

# Length as written per minute: km and miles lie below this range, and metres and feet above it.
_ODD_PACE = (3.0, 135.0)

_PLAUSIBLE_SPEEDS = (3.0, 200.0)  # km/h, as the crow flies
_PLAUSIBLE_TIMES = (1e-3, 60.0)  # min, for a typical link
_MOST_PER_LANE, _LEAST_CAPACITY, _CONNECTOR = 2600, 100, 20_000  # veh/h


def typical(values: Floats) -> float:
    """The median of the positive, finite values; NaN if there are none."""
    known = values[(values > 0) & np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def ratio(above: Floats, below: Floats) -> float:
    """The typical quotient."""
    with np.errstate(all="ignore"):
        return typical(above / below)


def crow_flies(network: Network) -> Floats:
    """The km between each link's ends; NaN unless coordinates are longitude and latitude."""
    points = network.coordinates
    if points is None or not in_degrees(points, network.crs):
        return np.full(network.n_links, np.nan)
    return kilometres(points[network.tail], points[network.head])


def length_unit_shown(length: Floats, network: Network) -> tuple[str, str] | None:
    """The unit in which lengths agree with the coordinates, and the reason."""
    per_km = ratio(length, crow_flies(network))
    units = (unit for unit, (low, high) in _PER_KM.items() if low <= per_km <= high)
    return next(((unit, "as the coordinates show") for unit in units), None)


def time_unit_shown(time: Floats, length: Floats, speed: Floats) -> tuple[str, str] | None:
    """The unit in which nearly all times are length over speed, and the reason."""
    with np.errstate(all="ignore"):
        found = time * speed / length
    found = found[(found > 0) & np.isfinite(found)]
    for unit, ratios in _TIME_RATIOS.items() if len(found) else ():
        if any(np.mean(np.abs(found / each - 1) < 0.05) > 0.8 for each in ratios):
            return unit, "as length and speed show"
    return None


def doubts_of_time(network: Network, length: Floats, key: str, is_assumed: bool) -> list[str]:
    """Warn if a network's times do not fit its lengths, its coordinates or any road."""
    time = np.where(network.is_open, network.free_flow_time, np.nan)
    pace, speed = ratio(length, time), 60 * ratio(crow_flies(network), time)
    if typical(time) < _PLAUSIBLE_TIMES[0] or typical(time) > _PLAUSIBLE_TIMES[1]:
        found = f"takes {typical(time):.3g} min"
    elif is_assumed and _ODD_PACE[0] < pace < _ODD_PACE[1]:
        found = f"covers {pace:.3g} of its length a minute, as if times were hours or seconds"
    elif is_assumed and (speed < _PLAUSIBLE_SPEEDS[0] or speed > _PLAUSIBLE_SPEEDS[1]):
        found = f"is driven at {speed:.3g} km/h, by its coordinates"
    else:
        return []
    return [f"warning: the typical link {found}, which is implausible; check network.{key}"]


def doubts_of_capacity(
    written: Floats, lanes: Floats, per_lane: bool, is_assumed: bool
) -> list[str]:
    """Warn if capacities, in veh/h as written, do not fit the lanes that they were taken for."""
    roads = np.where(written < _CONNECTOR, written, np.nan)
    wide, narrow = typical(roads[lanes > 1]), typical(roads[lanes == 1])
    if is_assumed and per_lane and wide > _MOST_PER_LANE:
        return [
            f"warning: {wide:,.0f} veh/h per lane is implausible; if capacities are for all lanes "
            "together, as osm2gmns writes them, set network.capacity_per_lane=false"
        ]
    if is_assumed and not per_lane and wide <= _MOST_PER_LANE and not wide > 1.3 * narrow:
        return [
            "warning: capacities do not grow with the lanes, and were read as totals; set "
            "network.capacity_per_lane to true or false"
        ]
    return []


def doubts_of_capacity_unit(written: Floats, is_assumed: bool) -> list[str]:
    """Warn if capacities, in veh/h, are too small for roads."""
    if len(known := written[written > 0]) and np.allclose(known, 1):
        return [
            "warning: every capacity is 1 veh/h, so these are no queue capacities; "
            "consider network.capacity=dial"
        ]
    if is_assumed and typical(written) < _LEAST_CAPACITY:
        return [
            f"warning: the typical capacity is only {typical(written):.3g} veh/h; "
            "check network.capacity_unit"
        ]
    return []
