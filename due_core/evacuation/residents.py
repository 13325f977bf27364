"""The nodes from which the residents of each part of a region set off."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.evacuation.boundary import nodes_inside, outline_of
from due_core.evacuation.plane import needs_shapely
from due_core.evacuation.region import Region, map_outline
from due_core.evacuation.streets import Streets, streets_of
from due_core.model.arrays import Flags, Floats, Ints
from due_core.model.ids import listing
from due_core.notes import Caution

if TYPE_CHECKING:
    from due_core.model.network import Network

# With fewer buildings than this for each km of street, most of a zone's are missing from the map.
_FEWEST_BUILDINGS_PER_KM = 3.0

# A home that is more metres than this from every street is on a road that the map lacks.
_FURTHEST_HOME = 1000.0

# A building's vehicles go to the streets that are nearest in this many directions.
_DIRECTIONS = 6

# Vehicles that are handed over are shared between this many nodes, so that they do not pile up.
_RECEIVING_NODES = 4

# These shares draw a warning: of a zone's homes handed over, and of its area off the map.
_MANY_HANDED_OVER = 0.1
_MUCH_OFF_THE_MAP = 0.25

# A node with a smaller share of a part's residents has none but for rounding.
_NEGLIGIBLE = 1e-12


class Residents(NamedTuple):
    """Groups, each of one `part` of the region and at one `node`, with their `share` of the part.

    `size` tells how many live in each part compared with the others. `outlines` has each zone's
    shape as text, in the network's coordinates.
    """

    part: Ints
    node: Ints
    share: Floats
    size: Floats
    outlines: list[str]
    notes: tuple[str, ...]


class _Homes(NamedTuple):
    """Each home's part of the region, its nearest point of the streets, and its weight."""

    part: Ints
    point: Ints
    weight: Floats

    def where(self, chosen: Flags) -> _Homes:
        return _Homes(self.part[chosen], self.point[chosen], self.weight[chosen])

    def by_part(self, n_parts: int) -> Floats:
        return np.bincount(self.part, self.weight, n_parts).astype(np.float64)


def residents_of(roads: Network, network: Network, region: Region) -> Residents:
    """Spread a region's residents over the nodes. `network` is `roads` with its exits."""
    streets = streets_of(roads)
    notes = list(streets.notes)
    homes, size = _homes_in(region, roads, streets, notes)
    _check_against_map(region, roads, homes, notes)
    part, node, weight = _starting_nodes(homes, region, network, streets, notes)

    pairs, group = np.unique(part.astype(np.int64) * roads.n_nodes + node, return_inverse=True)
    part, node = np.divmod(pairs, roads.n_nodes)
    weight = np.bincount(group, weight).astype(np.float64)
    kept = weight > _NEGLIGIBLE * np.bincount(part, weight)[part]
    share = weight[kept] / np.bincount(part[kept], weight[kept])[part[kept]]
    return Residents(part[kept], node[kept], share, size, _outlines(region, streets), tuple(notes))


def _homes_in(
    region: Region, roads: Network, streets: Streets, notes: list[str]
) -> tuple[_Homes, Floats]:
    """Each part's buildings, or else its streets, or else the nearest street; and its size."""
    shapely = needs_shapely()
    n_parts = len(region.shapes)
    part, point = _within(region, streets.points)
    on_streets = _Homes(part, point, streets.weights[point])
    street_km = np.bincount(part, streets.metres[point], n_parts) / 1000
    in_buildings = _buildings_in(region, roads, streets)
    n_buildings = np.bincount(in_buildings.part, minlength=n_parts) // _DIRECTIONS
    by_buildings = (n_buildings > 0) & (n_buildings >= _FEWEST_BUILDINGS_PER_KM * street_km)
    by_streets = ~by_buildings & (street_km > 0)

    # Floor area and street length can be compared by their ratio where both are known.
    floor_area = in_buildings.by_part(n_parts)
    size = on_streets.by_part(n_parts)
    if by_buildings.any():
        if size[by_buildings].any():
            size *= floor_area[by_buildings].sum() / size[by_buildings].sum()
        size[by_buildings] = floor_area[by_buildings]
        count = n_buildings[by_buildings].sum()
        notes.append(f"vehicles are spread by the floor area of {count:,} buildings")
    if by_streets.any():
        note = "vehicles are spread along the streets"
        if by_buildings.any():
            note = f"in {listing(region.names_of(by_streets))}, {note}"
        notes.append(f"{note}, as the map has few buildings or none")

    others = np.flatnonzero(~by_buildings & ~by_streets)
    spots = shapely.get_coordinates(shapely.point_on_surface(region.shapes[others]))
    distance, point = streets.nearest(spots)
    at_spots = _Homes(others, point, np.ones(len(others))).where(distance <= _FURTHEST_HOME)
    points = at_spots.part[shapely.area(region.shapes[at_spots.part]) == 0]
    size[points] = size[size > 0].mean() if size.any() else 1.0
    if not size.any():
        size[at_spots.part] = 1.0

    kinds = (
        in_buildings.where(by_buildings[in_buildings.part]),
        on_streets.where(by_streets[on_streets.part]),
        at_spots,
    )
    columns: list[Any] = [np.concatenate(column) for column in zip(*kinds, strict=True)]
    return _Homes(*columns), size


def _buildings_in(region: Region, roads: Network, streets: Streets) -> _Homes:
    """Each building as several homes, so that the streets round a block share those amid it."""
    buildings = np.empty((0, 3))
    if roads.homes is not None and roads.homes.buildings is not None:
        buildings = roads.homes.buildings
    places = streets.plane.metres(buildings[:, :2])
    part, building = _within(region, places)
    distance, _ = streets.nearest(places[building])
    is_served = distance <= _FURTHEST_HOME
    building = building[is_served]
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    steps = np.multiply.outer(
        distance[is_served], np.column_stack((np.cos(angles), np.sin(angles)))
    )
    _, point = streets.nearest((places[building, np.newaxis] + steps).reshape(-1, 2))
    weight = buildings[building, 2] / _DIRECTIONS
    return _Homes(part[is_served].repeat(_DIRECTIONS), point, weight.repeat(_DIRECTIONS))


def _within(region: Region, places: Floats) -> tuple[Ints, Ints]:
    """The places that lie in a polygon: that part, and the place. One on a border counts once."""
    shapely = needs_shapely()
    if region.is_whole_map:
        return np.zeros(len(places), np.intp), np.arange(len(places))
    part_of = np.full(len(places), -1)
    by_x = np.argsort(places[:, 0])
    x, y = places[by_x].T
    for part in np.flatnonzero(shapely.area(region.shapes) > 0).tolist():
        shape = region.shapes[part]
        west, south, east, north = shape.bounds
        strip = slice(x.searchsorted(west), x.searchsorted(east, side="right"))
        near = strip.start + np.flatnonzero((y[strip] >= south) & (y[strip] <= north))
        shapely.prepare(shape)
        part_of[by_x[near[shapely.intersects_xy(shape, x[near], y[near])]]] = part
    inside = np.flatnonzero(part_of >= 0)
    return part_of[inside], inside


def _check_against_map(region: Region, roads: Network, homes: _Homes, notes: list[str]) -> None:
    """Refuse people for whom the map has no street, and warn of zones that it covers in part."""
    shapely = needs_shapely()
    has_homes = homes.by_part(len(region.shapes)) > 0
    has_people = (region.vehicles > 0) | (region.population > 0)
    if not has_homes.any():
        raise InputError(
            "the area lies outside the map, or has no street that people could live on; "
            "motorways, ramps, tunnels and service roads do not count"
        )
    if (has_people & ~has_homes).any():
        raise InputError(
            f"the map has no street in or near zone "
            f"{listing(region.names_of(has_people & ~has_homes))}, so its vehicles cannot start; "
            "use a larger map, or take it out of demand.area"
        )
    if not has_homes.all():
        names = listing(region.names_of(~has_homes))
        notes.append(Caution(f"the map has no street in or near zone {names}; nobody starts there"))
    if region.is_whole_map:
        return
    off_the_map = shapely.area(shapely.difference(region.shapes, map_outline(roads)))
    is_cut = has_homes & (off_the_map > _MUCH_OFF_THE_MAP * shapely.area(region.shapes))
    if is_cut.any():
        notes.append(
            Caution(
                f"much of zone {listing(region.names_of(is_cut))} lies outside the map, and all "
                "its vehicles start on the streets that the map has"
            )
        )


def _starting_nodes(
    homes: _Homes, region: Region, network: Network, streets: Streets, notes: list[str]
) -> tuple[Ints, Ints, Floats]:
    """Send each home's vehicles to the ends of its street. Return parts, nodes and weights.

    They start in the region, and before the exits, so that they pass the roads that leave it.
    """
    from scipy.spatial import KDTree

    assert network.way_back.outside is not None
    can_leave = network.can_reach(network.way_back.outside)[: len(streets.nodes)]
    is_start = streets.is_home_node & can_leave
    is_ideal = is_start & nodes_inside(streets, region, outline_of(region))
    is_ideal[network.way_back.exits] = False
    if is_ideal.any():
        is_start = is_ideal

    tail = streets.tail[homes.point]
    head = streets.head[homes.point]
    zone = region.zone[homes.part]
    has_way_out = can_leave[tail] | can_leave[head]
    is_stranded = (np.bincount(zone, has_way_out) == 0)[zone] | ~is_start.any()
    _note_cut_off(region, homes, ~has_way_out & ~is_stranded, is_stranded, notes)

    at_tail = np.where(is_stranded, streets.is_home_node[tail], is_start[tail])
    at_head = np.where(is_stranded, streets.is_home_node[head], is_start[head])
    head_share = np.where(at_tail & at_head, streets.head_share[homes.point], at_head)
    stays = at_tail | at_head
    parts = [homes.part[stays], homes.part[stays]]
    nodes = [tail[stays], head[stays]]
    weights = [(homes.weight * (1 - head_share))[stays], (homes.weight * head_share)[stays]]

    moved = homes.where(~stays)
    if len(moved.part):
        starts = np.flatnonzero(is_start)
        count = min(_RECEIVING_NODES, len(starts))
        _, nearest = KDTree(streets.nodes[starts]).query(streets.points[moved.point], count)
        parts.append(moved.part.repeat(count))
        nodes.append(starts[nearest.ravel()])
        weights.append(moved.weight.repeat(count) / count)
    return np.concatenate(parts), np.concatenate(nodes), np.concatenate(weights)


def _note_cut_off(
    region: Region, homes: _Homes, is_handed_over: Flags, is_stranded: Flags, notes: list[str]
) -> None:
    if is_stranded.any():
        names = listing(region.names_of(homes.part[is_stranded]))
        notes.append(Caution(f"no road leads from zone {names} to an exit"))
    if not is_handed_over.any():
        return
    n_parts = len(region.shapes)
    handed_over = homes.where(is_handed_over).by_part(n_parts)
    shares = np.divide(handed_over, homes.by_part(n_parts), where=handed_over > 0, out=handed_over)
    worst = int(shares.argmax())
    note = (
        "homes on streets that lead to no exit start at the nearest nodes that do: "
        f"{100 * shares[worst]:.3g} % of them in zone {region.names[region.zone[worst]]}"
    )
    if np.count_nonzero(shares) > 1:
        note += ", and fewer in others"
    notes.append(Caution(note) if shares[worst] > _MANY_HANDED_OVER else note)


def _outlines(region: Region, streets: Streets) -> list[str]:
    shapely = needs_shapely()
    parts_of: list[list[Any]] = [[] for _ in region.names]
    for zone, shape in zip(region.zone.tolist(), region.shapes, strict=True):
        parts_of[zone].append(shape)
    joined = [shapely.union_all(parts) for parts in parts_of]
    placed = shapely.transform(joined, streets.plane.coordinates)
    return list(shapely.to_wkt(placed, rounding_precision=7))
