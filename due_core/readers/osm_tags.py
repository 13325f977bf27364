"""What the tags of an OpenStreetMap way say of the traffic on it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from due_core.errors import InputError
from due_core.model.homes import density_of
from due_core.readers.delimited import TableReader
from due_core.readers.links import capacity_factor
from due_core.readers.osm_lanes import ACCESS_KEYS, admits_cars, car_lanes, is_single_track
from due_core.readers.units import unit_factor


class RoadClass(NamedTuple):
    """For roads whose tags do not say: km/h, veh/h per lane, and lanes each way."""

    speed: float
    capacity: float
    lanes: float


# Round planning values. Those of town roads allow for the time lost at junctions.
ROAD_CLASSES = {
    "motorway": RoadClass(110, 2000, 2),
    "motorway_link": RoadClass(60, 1500, 1),
    "trunk": RoadClass(80, 1800, 1),
    "trunk_link": RoadClass(50, 1400, 1),
    "primary": RoadClass(60, 1200, 1),
    "primary_link": RoadClass(40, 1000, 1),
    "secondary": RoadClass(50, 1000, 1),
    "secondary_link": RoadClass(40, 900, 1),
    "tertiary": RoadClass(40, 800, 1),
    "tertiary_link": RoadClass(30, 700, 1),
    "unclassified": RoadClass(40, 600, 1),
    "road": RoadClass(30, 600, 1),
    "residential": RoadClass(30, 600, 1),
    "living_street": RoadClass(10, 300, 1),
    "service": RoadClass(20, 300, 1),
}
MAIN_ROADS = re.compile(r"(motorway|trunk|primary|secondary|tertiary)(_link)?")

DEAD_END_KEYS = ("noexit", "highway", "amenity", "barrier")  # those that `is_dead_end` reads

_OPEN_BARRIERS = {"no", "toll_booth", "border_control", "cattle_grid", "height_restrictor"}
_NO_THROUGH_SERVICE = {"parking_aisle", "driveway", "drive-through", "emergency_access"}
_SPEED = re.compile(r"(?:\w\w:zone:?)?(\d+(?:[.,]\d+)?) ?(mph|knots|km/h|kmh|kph)?", re.IGNORECASE)
_KM_H = {"mph": 1.609344, "knots": 1.852}
_WORDS = {"walk": 6.0, "living_street": 10.0, "urban": 50.0}


class Carriageway(NamedTuple):
    """One direction of a way. A speed or lanes that its tags lack are assumed from its class."""

    name: str
    kind: str
    speed: float
    lanes: float
    is_speed_assumed: bool
    are_lanes_assumed: bool


def read_road_classes(path: Path, reader: TableReader) -> dict[str, RoadClass]:
    """Read a table with the columns highway, speed and capacity per lane, and perhaps lanes."""
    columns = {"kind": "highway class road_class", "free_speed": "speed maxspeed", "capacity": ""}
    table = reader.read(path, columns, {"lanes": ""})
    to_km_h = 60 * unit_factor(
        "speed", [], chosen=None, stated=table.units["free_speed"], default="km/h"
    )
    speed = table.amounts("free_speed") * to_km_h
    lanes = table.amounts("lanes", default=1.0)
    capacity = table.amounts("capacity") * 60
    to_veh_min, _ = capacity_factor(table, [], None)
    capacity *= to_veh_min
    classes = {}
    for row, name in enumerate(map(str.casefold, table.ids("kind"))):
        if name in classes or speed[row] == 0 or lanes[row] == 0:
            raise InputError(
                f"{table.where(row)}: {name} must be listed once, with a speed and lanes above 0"
            )
        classes[name] = RoadClass(speed[row], capacity[row], lanes[row])
    return classes


def carriageways(
    tags: Mapping[str, str], usual: RoadClass
) -> tuple[Carriageway | None, Carriageway | None]:
    """A way's forward and backward direction, each None if cars may not use it."""
    if tags.get("area") == "yes" or tags.get("service") in _NO_THROUGH_SERVICE:
        return None, None
    directions = _directions(tags)
    sides = [side for side in directions if _is_allowed(tags, side)]
    lanes = car_lanes(tags, directions)
    if len(directions) == 2 and is_single_track(tags):
        lanes = dict.fromkeys(sides, 1 / max(len(sides), 1))
    by_side = {}
    for side in sides:
        count = lanes[side]
        if count == 0:
            continue
        speed = _speed(tags.get(f"maxspeed:{side}")) or _speed(tags.get("maxspeed"))
        by_side[side] = Carriageway(
            name=tags.get("name") or tags.get("ref", ""),
            kind=tags["highway"],
            speed=speed or usual.speed,
            lanes=count or usual.lanes,
            is_speed_assumed=not speed,
            are_lanes_assumed=not count,
        )
    return by_side.get("forward"), by_side.get("backward")


def is_ferry(tags: Mapping[str, str]) -> bool:
    """Whether a way is the route of a ferry, or of a train that carries cars."""
    return tags.get("route") in ("ferry", "shuttle_train")


def is_street(tags: Mapping[str, str]) -> bool:
    """Whether a road is one that people would set off from: no service road, and no tunnel."""
    is_underground = tags.get("tunnel", "no") != "no" or tags.get("location") == "underground"
    return tags["highway"] != "service" and not is_underground


def is_settled(tags: Mapping[str, str]) -> bool:
    """Whether people may live along a road: no motorway, ramp, tunnel or service road."""
    return is_street(tags) and density_of(tags["highway"]) > 0 and tags.get("motorroad") != "yes"


def is_dead_end(tags: Mapping[str, str]) -> bool:
    """Whether a node's tags say that a road which ends at it goes no further."""
    return (
        tags.get("noexit") == "yes"
        or tags.get("highway") in ("turning_circle", "turning_loop")
        or tags.get("amenity") in ("ferry_terminal", "parking", "parking_entrance")
        or tags.get("barrier", "no") not in _OPEN_BARRIERS
    )


def _directions(tags: Mapping[str, str]) -> tuple[str, ...]:
    """The directions that a way's one-way rule allows."""
    is_implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    oneway = "yes" if is_implied else "no"
    for key in ("oneway:motorcar", "oneway:motor_vehicle", "oneway"):  # the most specific first
        if key in tags:
            oneway = tags[key]
            break
    if oneway in ("yes", "true", "1"):
        return ("forward",)
    if oneway in ("-1", "reverse"):
        return ("backward",)
    if oneway == "reversible":  # which way it runs depends on the hour
        return ()
    return ("forward", "backward")


def _is_allowed(tags: Mapping[str, str], side: str) -> bool:
    """Whether cars may drive in one direction, by the most specific access tag."""
    for general in ACCESS_KEYS:
        for key in (f"{general}:{side}", general):
            if key in tags:
                return admits_cars(tags[key])
    return True


def _speed(text: str | None) -> float:
    """In km/h: the lowest of several, and 0 if there is none that can be read."""
    if not text:
        return 0.0
    speeds = []
    for part in re.split(r"\s*[;|]\s*", text.strip()):
        limit = _SPEED.fullmatch(part)
        word = part.rpartition(":")[2]  # as in DE:urban
        if limit:
            number, unit = limit.groups(default="")
            speeds.append(float(number.replace(",", ".")) * _KM_H.get(unit.lower(), 1.0))
        elif word in _WORDS:
            speeds.append(_WORDS[word])
    return min(speeds, default=0.0)
