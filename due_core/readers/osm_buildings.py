"""The buildings of OpenStreetMap that may be homes."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from due_core.model.arrays import Floats

_METRES_PER_DEGREE = 111_195.0

# Most buildings are tagged only as "yes", so those that are no homes are listed.
_NO_HOMES = frozenset(
    """no roof garage garages carport parking shed hut barn stable cowshed sty farm_auxiliary
    greenhouse silo storage_tank industrial warehouse factory hangar service transformer_tower
    commercial office retail supermarket kiosk mall public civic government school university
    college kindergarten church cathedral chapel mosque temple synagogue museum library theatre
    stadium sports_hall sports_centre grandstand train_station transportation fire_station toilets
    bridge tower construction ruins""".split()  # noqa: SIM905
)

# The storeys of a building that states none.
_USUAL_LEVELS = {"apartments": 4.0, "dormitory": 4.0, "hotel": 4.0}
_MOST_LEVELS = 200

# A larger floor area, in m², is rather a hall or a whole block than that many homes.
_LARGEST_HOME = 20_000.0


class Outline(NamedTuple):
    """A ring of a building, as longitudes and latitudes. A courtyard has negative `levels`."""

    building: tuple[str, int]
    levels: float
    points: Any


def levels_of(tags: Mapping[str, str]) -> float:
    """The storeys of a building in which people may live; 0 for anything else."""
    kind = tags.get("building", "no")
    if kind in _NO_HOMES:
        return 0.0
    with contextlib.suppress(ValueError):
        levels = float(tags.get("building:levels") or "0")
        if 0 < levels <= _MOST_LEVELS:
            return levels
    return _USUAL_LEVELS.get(kind, 1.0)


def outlines_in_file(osmium: Any, buffer: Any) -> list[Outline]:
    """Read the outlines from a file in any order. `buffer` opens it anew each time."""
    is_building = osmium.filter.KeyFilter("building")
    members = {}
    for relation in osmium.FileProcessor(buffer(), osmium.osm.RELATION).with_filter(is_building):
        levels = levels_of(relation.tags)
        for member in relation.members:
            if levels and member.type == "w" and member.ref > 0:
                sign = {"outer": 1, "inner": -1}.get(member.role, 0)
                members[member.ref] = (("relation", relation.id), sign * levels)

    locator = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locator.ignore_errors()
    with osmium.io.Reader(buffer(), osmium.osm.NODE) as nodes:
        osmium.apply(nodes, locator)
    factory = osmium.geom.WKBFactory()
    outlines = {}

    def add(way: Any, building: tuple[str, int], levels: float) -> None:
        # A building that the extract cuts through lacks nodes, and is left out.
        with contextlib.suppress(osmium.InvalidLocationError, RuntimeError):
            line = bytes.fromhex(factory.create_linestring(way))
            points = np.frombuffer(line, np.float64, offset=9)  # after the header of a WKB line
            outlines[way.id] = Outline(building, levels, points)

    def ways(chosen: Any) -> Any:
        listed = osmium.FileProcessor(buffer(), osmium.osm.WAY)
        return listed.with_filter(chosen).with_filter(locator)

    for way in ways(is_building):
        add(way, ("way", way.id), levels_of(way.tags))
    if members:
        for way in ways(osmium.filter.IdFilter(members)):
            if members[way.id][1]:
                add(way, *members[way.id])
    return [outlines[way] for way in sorted(outlines) if outlines[way].levels]


def outlines_in_json(elements: Sequence[Mapping[str, Any]]) -> list[Outline]:
    """Read the outlines of the buildings that are single ways from an answer of Overpass."""
    places = {each["id"]: each for each in elements if each["type"] == "node" and "lon" in each}
    outlines = {}
    for way in elements:
        levels = levels_of(way.get("tags", {}))
        if way["type"] != "way" or not levels:
            continue
        corners = way.get("geometry") or [places.get(node) for node in way.get("nodes", ())]
        if corners and all(corners):
            points = np.ravel([(corner["lon"], corner["lat"]) for corner in corners])
            outlines[way["id"]] = Outline(("way", way["id"]), levels, points)
    return [outlines[way] for way in sorted(outlines)]


def buildings_of(outlines: Sequence[Outline]) -> Floats | None:
    """A row for each building: its longitude, its latitude and its floor area in m²."""
    if not outlines:
        return None
    points = np.concatenate([outline.points for outline in outlines]).reshape(-1, 2)
    sizes = np.array([len(outline.points) // 2 for outline in outlines])
    firsts = sizes.cumsum() - sizes
    middles = (np.minimum.reduceat(points, firsts) + np.maximum.reduceat(points, firsts)) / 2

    # The shoelace formula. Each ring's first point is at zero, so no term joins two rings.
    x, y = _METRES_PER_DEGREE * (points - points[firsts].repeat(sizes, axis=0)).T
    twice_area = np.add.reduceat(x * np.roll(y, -1) - np.roll(x, -1) * y, firsts)
    footprints = np.abs(twice_area) / 2 * np.cos(np.radians(middles[:, 1]))

    rings_of: dict[tuple[str, int], int] = {}
    first_ring = [rings_of.setdefault(each.building, ring) for ring, each in enumerate(outlines)]
    floor_areas = np.bincount(
        first_ring, footprints * [outline.levels for outline in outlines], len(outlines)
    )
    rows = np.column_stack((middles, np.minimum(floor_areas, _LARGEST_HOME)))
    return rows[floor_areas > 0]
