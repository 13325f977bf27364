"""What the rest of a file shows of a unit that it does not state."""

from typing import NamedTuple

import numpy as np

from due_core.model.arrays import Floats
from due_core.model.network import Network
from due_core.model.places import in_degrees, kilometres
from due_core.notes import Caution
from due_core.readers.units import InferredUnit


class Range(NamedTuple):
    """The least and the most that a quantity is taken to be."""

    low: float
    high: float

    def excludes(self, value: float) -> bool:
        """Whether a value lies outside. NaN, which stands for unknown, does not."""
        return value < self.low or value > self.high


# A link's length as written per km between its ends, in each unit. Roads are up to half longer.
_PER_KM = {"mile": (0.6, 0.9), "km": (0.97, 1.6), "m": (970, 1600), "ft": (3200, 5200)}

# Time over length / speed, all as written, for the units of length and speed that go together.
_TIME_RATIOS = {"min": (60, 0.06, 1 / 60, 60 / 5280), "s": (3600, 3.6, 3600 / 5280), "h": (1e-3,)}

# Length as written per minute: km and miles lie below this range, and metres and feet above it.
_ODD_PACE = Range(3.0, 135.0)

# Files round their times, and add delays to some links, so most must agree, and only roughly.
_RATIO_TOLERANCE = 0.05
_AGREEING_SHARE = 0.8

_PLAUSIBLE_SPEEDS = Range(3.0, 200.0)  # km/h, as the crow flies
_PLAUSIBLE_TIMES = Range(1e-3, 60.0)  # min, for a typical link
_MOST_PER_LANE = 2600  # veh/h; more than a motorway's lane carries
_LEAST_CAPACITY = 100  # veh/h; less than any street carries
_CONNECTOR = 20_000  # veh/h; from here on, a capacity only stands for "unlimited"
_GROWTH_WITH_LANES = 1.3  # a total for several lanes is at least this many times that for one


def typical(values: Floats) -> float:
    """The median of the positive, finite values; NaN if there are none."""
    known = values[(values > 0) & np.isfinite(values)]
    if not len(known):
        return np.nan
    return float(np.median(known))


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


def infer_length_unit(length: Floats, network: Network) -> InferredUnit | None:
    """The unit in which lengths agree with the coordinates."""
    per_km = ratio(length, crow_flies(network))
    for unit, (low, high) in _PER_KM.items():
        if low <= per_km <= high:
            return InferredUnit(unit, "as the coordinates show")
    return None


def infer_time_unit(time: Floats, length: Floats, speed: Floats) -> InferredUnit | None:
    """The unit in which nearly all times are length over speed."""
    with np.errstate(all="ignore"):
        ratios = time * speed / length
    ratios = ratios[(ratios > 0) & np.isfinite(ratios)]
    if not len(ratios):
        return None
    for unit, expected_ratios in _TIME_RATIOS.items():
        for expected in expected_ratios:
            agrees = np.abs(ratios / expected - 1) < _RATIO_TOLERANCE
            if agrees.mean() > _AGREEING_SHARE:
                return InferredUnit(unit, "as length and speed show")
    return None


def doubts_of_time(network: Network, length: Floats, key: str, is_assumed: bool) -> list[str]:
    """Warn if a network's times do not fit its lengths, its coordinates or any road."""
    time = np.where(network.is_open, network.free_flow_time, np.nan)
    pace = ratio(length, time)
    speed = 60 * ratio(crow_flies(network), time)
    if _PLAUSIBLE_TIMES.excludes(typical(time)):
        oddity = f"takes {typical(time):.3g} min"
    elif is_assumed and _ODD_PACE.low < pace < _ODD_PACE.high:
        oddity = f"covers {pace:.3g} of its length a minute, as if times were hours or seconds"
    elif is_assumed and _PLAUSIBLE_SPEEDS.excludes(speed):
        oddity = f"is driven at {speed:.3g} km/h, by its coordinates"
    else:
        return []
    return [Caution(f"the typical link {oddity}, which is implausible; check network.{key}")]


def doubts_of_capacity(
    written: Floats, lanes: Floats, per_lane: bool, is_assumed: bool
) -> list[str]:
    """Warn if capacities, in veh/h as written, do not fit the lanes that they were taken for."""
    roads = np.where(written < _CONNECTOR, written, np.nan)
    wide = typical(roads[lanes > 1])
    narrow = typical(roads[lanes == 1])
    grows_with_lanes = wide > _GROWTH_WITH_LANES * narrow
    if is_assumed and per_lane and wide > _MOST_PER_LANE:
        return [
            Caution(
                f"{wide:,.0f} veh/h per lane is implausible; if capacities are for all lanes "
                "together, as osm2gmns writes them, set network.capacity_per_lane=false"
            )
        ]
    if is_assumed and not per_lane and wide <= _MOST_PER_LANE and not grows_with_lanes:
        return [
            Caution(
                "capacities do not grow with the lanes, and were read as totals; set "
                "network.capacity_per_lane to true or false"
            )
        ]
    return []


def doubts_of_capacity_unit(written: Floats, is_assumed: bool) -> list[str]:
    """Warn if capacities, in veh/h, are too small for roads."""
    known = written[written > 0]
    if len(known) and np.allclose(known, 1):
        return [
            Caution(
                "every capacity is 1 veh/h, so these are no queue capacities; "
                "consider network.capacity=dial"
            )
        ]
    if is_assumed and typical(written) < _LEAST_CAPACITY:
        return [
            Caution(
                f"the typical capacity is only {typical(written):.3g} veh/h; "
                "check network.capacity_unit"
            )
        ]
    return []
