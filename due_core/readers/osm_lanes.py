"""How many lanes of an OpenStreetMap way cars may use, in each direction.

The tag ``lanes`` counts both directions, and bus lanes too. Lanes that are reserved only at
certain hours count as open.
"""

import re
from collections.abc import Mapping, Sequence

ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the first that is there decides

_ALLOWED = {"yes", "designated", "permissive", "destination", "customers", "official", "unknown"}
_ALLOWED |= {"discouraged", "public"}
_RESERVED_FOR = ("bus", "psv", "taxi")
_OPPOSITE = {"forward": "backward", "backward": "forward"}


def admits_cars(access: str) -> bool:
    """Whether the value of an access tag lets anyone drive there."""
    return any(part.strip() in _ALLOWED for part in access.split(";"))


def is_single_track(tags: Mapping[str, str]) -> bool:
    """Whether the two directions of a two-way road take turns on one lane."""
    if tags.get("oneway") == "alternating":
        return True
    by_side = [_count(tags, f"lanes:{side}") for side in _OPPOSITE]
    if by_side.count(0) == 1:  # the lane belongs to the other direction
        return False
    return _count(tags, "lanes") == 1


def car_lanes(tags: Mapping[str, str], directions: Sequence[str]) -> dict[str, float | None]:
    """Count the lanes for cars in each of a way's `directions`: None if the tags do not say."""
    if not any("lanes" in key for key in tags):
        return dict.fromkeys(directions)
    if len(directions) == 1:
        return {directions[0]: _one_way_lanes(tags, directions[0])}
    return _two_way_lanes(tags)


def _one_way_lanes(tags: Mapping[str, str], side: str) -> float | None:
    lanes = _count(tags, f"lanes:{side}")
    total = _count(tags, "lanes")
    if lanes is None and total:
        shared = _count(tags, "lanes:both_ways") or 0.0
        lanes = max(total - _contraflow_lanes(tags, side) - shared, 1.0)
    if _reserved(tags, f":{side}"):
        return _without_reserved(lanes, tags, f":{side}")
    if not all(_open_by_lane(tags, "")):
        return _without_reserved(lanes, tags, "")
    bus_lanes = _reserved(tags, "")
    if bus_lanes and lanes is not None:
        # A count without a direction includes any bus lane against the traffic.
        with_traffic = max(bus_lanes - _contraflow_lanes(tags, side), 0.0)
        return max(lanes - with_traffic, 0.0)
    return _without_busways(lanes, _busways(tags, "lane"))


def _contraflow_lanes(tags: Mapping[str, str], side: str) -> float:
    """The lanes of a one-way street that run against its traffic."""
    opposite = _OPPOSITE[side]
    stated = _count(tags, f"lanes:{opposite}")
    if stated is not None:
        return stated
    buses_go_both_ways = any(tags.get(f"oneway:{user}") == "no" for user in _RESERVED_FOR)
    if buses_go_both_ways or _busways(tags, "opposite_lane"):
        return max(_reserved(tags, f":{opposite}"), 1.0)
    return _reserved(tags, f":{opposite}")


def _two_way_lanes(tags: Mapping[str, str]) -> dict[str, float | None]:
    reserved = {side: _reserved(tags, f":{side}") for side in _OPPOSITE}
    if any(reserved.values()):
        lanes = _lanes_by_side(tags, reserved)
        return {side: _without_reserved(lanes[side], tags, f":{side}") for side in _OPPOSITE}

    # The tags do not say which direction has the bus lanes. An odd one is taken from the wider.
    bus_lanes = _reserved(tags, "") or _busways(tags, "lane", sides=2)
    lanes = _lanes_by_side(tags, reserved)
    wider, narrower = sorted(_OPPOSITE, key=lambda side: -(lanes[side] or 0))
    reserved = {wider: bus_lanes - bus_lanes // 2, narrower: bus_lanes // 2}
    lanes = _lanes_by_side(tags, reserved)
    return {side: _without_busways(lanes[side], reserved[side]) for side in _OPPOSITE}


def _lanes_by_side(
    tags: Mapping[str, str], reserved: Mapping[str, float]
) -> dict[str, float | None]:
    """All lanes in each direction. An odd lane goes to the side with more `reserved` lanes."""
    total = _count(tags, "lanes")
    shared = _count(tags, "lanes:both_ways") or 0.0
    lanes = {side: _count(tags, f"lanes:{side}") for side in _OPPOSITE}
    if not total:
        return lanes
    for side, opposite in _OPPOSITE.items():
        if lanes[side] is not None:
            continue
        opposite_lanes = _count(tags, f"lanes:{opposite}")
        if opposite_lanes is not None:
            count = total - shared - opposite_lanes
        elif reserved[side] > reserved[opposite]:
            count = (total - shared + 1) // 2
        else:
            count = (total - shared) // 2
        lanes[side] = max(count, 1.0)
    return lanes


def _without_reserved(lanes: float | None, tags: Mapping[str, str], suffix: str) -> float | None:
    """Take off the lanes that the tags ending in `suffix` reserve. That may leave 0."""
    open_by_lane = _open_by_lane(tags, suffix)
    if not all(open_by_lane):
        # Such a list includes cycle lanes, which `lanes` does not, so count what is open.
        listed = float(open_by_lane.count(True))
        return listed if lanes is None else min(lanes, listed)
    if lanes is None:
        return None
    return max(lanes - _reserved(tags, suffix), 0.0)


def _without_busways(lanes: float | None, bus_lanes: float) -> float | None:
    """Take off bus lanes whose place is uncertain, which must not close the road."""
    if not lanes or not bus_lanes:
        return lanes
    return max(lanes - bus_lanes, 1.0)


def _reserved(tags: Mapping[str, str], suffix: str) -> float:
    """The lanes that are closed to cars. Buses and taxis share theirs, so they do not add up."""
    counts = [_count(tags, f"lanes:{user}{suffix}") or 0.0 for user in _RESERVED_FOR]
    return max(*counts, _open_by_lane(tags, suffix).count(False))


def _open_by_lane(tags: Mapping[str, str], suffix: str) -> list[bool]:
    """Tell for each lane if cars may use it, from lists such as ``bus:lanes=yes|designated``."""
    is_open: dict[int, bool] = {}
    for user in (*_RESERVED_FOR, "bicycle"):
        for lane, value in _by_lane(tags, f"{user}:lanes{suffix}"):
            is_open[lane] = is_open.get(lane, True) and value != "designated"
    for key in reversed(ACCESS_KEYS):  # the most specific comes last, and so decides
        for lane, value in _by_lane(tags, f"{key}:lanes{suffix}"):
            if value:
                is_open[lane] = admits_cars(value)
            else:
                is_open.setdefault(lane, True)
    return list(is_open.values())


def _by_lane(tags: Mapping[str, str], key: str) -> list[tuple[int, str]]:
    if key not in tags:
        return []
    return list(enumerate(value.strip() for value in tags[key].split("|")))


def _busways(tags: Mapping[str, str], value: str, sides: int = 1) -> float:
    """Count the bus lanes of the older tag ``busway``. Without a side, it is for all `sides`."""
    lanes_meant = {"busway": sides, "busway:both": 2, "busway:left": 1, "busway:right": 1}
    return min(sum(count for key, count in lanes_meant.items() if tags.get(key) == value), 2)


def _count(tags: Mapping[str, str], key: str) -> float | None:
    """A tag's number: the lowest of several, and None if there is none."""
    if key not in tags:
        return None
    return min(map(float, re.findall(r"\d+(?:\.\d+)?", tags[key])), default=None)
