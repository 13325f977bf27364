"""Coordinates: whether they are degrees, how far apart they are, and the node nearest to one."""

from __future__ import annotations

import numbers
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats
from due_core.model.ids import NodeId
from due_core.notes import Caution

if TYPE_CHECKING:  # importing Network loads numba, which drawing a map does not need
    from due_core.model.network import Network

DEGREES = "EPSG:4326"

_EARTH_KM = 6371.009

# A point further than this from its node draws a warning: in km, or as a share of the network.
_NEAR_KM = 1.0
_NEAR_SHARE = 0.2

# A point is refused if it lies outside the network by this share of its diagonal, kept between
# these distances: a site may lie just off a small map, but not in the next town off a large one.
_FAR_SHARE = 0.5
_FAR_KM = (2.0, 20.0)

# A street is preferred to a service road if it is at most a short walk further away.
_DETOUR_KM = 0.25

# Coordinates of no stated system are taken for degrees only within these bounds, which towns
# keep to and drawings on a small grid do not.
_MOST_LATITUDE = 80
_MOST_SPAN_DEGREES = 5
_DECIMAL_ROUNDING = 1e-9


def crs_name(text: str) -> str | None:
    """A coordinate system as GDAL names it. A bare number is EPSG's."""
    text = text.strip()
    if re.fullmatch(r"wgs ?84", text, re.IGNORECASE):
        return DEGREES
    code = re.fullmatch(r"(?:epsg:?)? ?(\d{4,6})", text, re.IGNORECASE)
    if code:
        return f"EPSG:{code[1]}"
    return text or None


def in_degrees(points: Floats | None, crs: str | None = None) -> bool:
    """Whether coordinates are longitude and latitude.

    Unless `crs` says so, they must look it: a small area, not at (0, 0), to several decimals.
    """
    if points is None:
        return False
    if crs is not None:
        return crs in (DEGREES, "OGC:CRS84")
    low = np.nanmin(points, axis=0)
    high = np.nanmax(points, axis=0)
    centre = np.abs(low + high) / 2
    span = (high - low).max()
    has_decimals = np.nanmax(np.abs(points - points.round(2))) > _DECIMAL_ROUNDING
    is_on_earth = centre[0] <= 180 and centre[1] < _MOST_LATITUDE
    is_small = span < min(centre.max() / 2, _MOST_SPAN_DEGREES)
    return bool(has_decimals and is_on_earth and is_small)


def kilometres(one: Floats, other: Floats) -> Floats:
    """The great-circle distances between points given as (longitude, latitude)."""
    lon1, lat1 = np.radians(one).T
    lon2, lat2 = np.radians(other).T
    north_south = np.sin((lat2 - lat1) / 2) ** 2
    east_west = np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    haversine = np.minimum(north_south + east_west, 1.0)
    return 2 * _EARTH_KM * np.arcsin(np.sqrt(haversine))


def nearest_origin(network: Network, point: Sequence[float]) -> tuple[NodeId, str]:
    """Find the node at which traffic from a point starts, and a note on where that is.

    It is the nearest from which traffic can get away, unless that is on a service road or in a
    tunnel and a street is nearly as close.
    """
    if network.coordinates is None:
        raise InputError("network.origin_at needs coordinates; set network.nodes_path")
    found = NodeFinder(network, for_arriving=False).find(_as_point(point), "network.origin_at")
    node = found.node
    if found.doubt:
        return node, Caution(
            f"network.origin_at is {found.away} from the nearest usable node, "
            f"{node}{found.streets}; {found.doubt}"
        )
    note = f"the origin is node {node}{found.streets}, {found.away} from network.origin_at"
    if node != found.nearest:
        note += f"; network.origin={found.nearest} is nearer, but on a service road or in a tunnel"
    elif network.street_map is not None and node not in network.street_map.street_nodes:
        note += "; it is on a service road or in a tunnel, as no street is near"
    return node, note


class Found(NamedTuple):
    """The node that stands for a point.

    Attributes
    ----------
    node, nearest
        Its id, and that of the nearest usable node, which may be off the streets.
    away, streets
        Its distance from the point, and the streets that it is on, in words for a note.
    doubt
        What may be wrong, if the point is not near any usable node.
    """

    node: NodeId
    nearest: NodeId
    away: str
    streets: str
    doubt: str | None


class NodeFinder:
    """Finds for points the nodes from which traffic can get away, or at which it can arrive."""

    def __init__(self, network: Network, *, for_arriving: bool) -> None:
        assert network.coordinates is not None
        self._network = network
        self._coordinates = network.coordinates
        self._area = Area.of(network, in_degrees(network.coordinates, network.crs))
        self._is_usable = _joined_to_core(network, for_arriving)
        self._is_on_street = np.ones(network.n_nodes, bool)
        if network.street_map is not None:
            self._is_on_street = np.isin(network.node_ids, network.street_map.street_nodes)
        if for_arriving:
            # The map lists only nodes that can be left. A one-way street's end counts too.
            is_last = self._is_on_street[network.tail] & ~np.isin(network.head, network.tail)
            self._is_on_street[network.head[is_last]] = True

    def find(self, point: Floats, subject: str) -> Found:
        """Find a point's node, or refuse a point that is far off. Errors start with `subject`."""
        area = self._area
        distance = _distances(self._coordinates, point, area.is_geographic)
        distance[~self._is_usable | np.isnan(distance)] = np.inf
        nearest = int(distance.argmin())
        if not np.isfinite(distance[nearest]):
            raise InputError(f"{subject}: no node with coordinates has an open link to use")

        chosen = nearest
        to_streets = np.where(self._is_on_street, distance, np.inf)
        if to_streets.min() <= distance[nearest] + _DETOUR_KM:
            chosen = int(to_streets.argmin())
        away = _distance_in_words(distance[chosen], area.is_geographic)
        doubt = None
        if distance[nearest] > area.near:
            doubt = area.hint(point)
            if area.is_far_from(point):
                raise InputError(f"{subject} is {away} from the nearest usable node; {doubt}")
        ids = self._network.node_ids
        streets = _streets_at(self._network, chosen)
        return Found(ids.item(chosen), ids.item(nearest), away, streets, doubt)


class Area(NamedTuple):
    """The rectangle round a network's roads. Distances are in km if it `is_geographic`."""

    low: Floats
    high: Floats
    is_geographic: bool

    @classmethod
    def of(cls, network: Network, is_geographic: bool) -> Area:
        """The area of a network that has coordinates."""
        assert network.coordinates is not None
        points = network.coordinates
        if network.shapes is not None and is_geographic:
            points = np.concatenate((points, network.shapes[0]))
        return cls(np.nanmin(points, axis=0), np.nanmax(points, axis=0), is_geographic)

    @property
    def near(self) -> float:
        """How far from a node a point may be without a warning."""
        if self.is_geographic:
            return _NEAR_KM
        return _NEAR_SHARE * float((self.high - self.low).max())

    def is_far_from(self, point: Floats) -> bool:
        """Whether a point lies so far outside that it cannot be meant."""
        size = self._distance(self.low, self.high)
        limit = _FAR_SHARE * size
        if self.is_geographic:
            limit = float(np.clip(limit, *_FAR_KM))
        return self._gap(point) > limit

    def is_far_from_all(self, points: Floats) -> bool:
        """Whether even the rectangle round some points lies far outside."""
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            return True
        nearest = np.clip((self.low + self.high) / 2, points.min(axis=0), points.max(axis=0))
        is_off_the_globe = self.is_geographic and (np.abs(nearest) > (360, 90)).any()
        return bool(is_off_the_globe or self.is_far_from(nearest))

    @property
    def extent(self) -> str:
        """Its corners, in words."""
        return f"between {_spelled(self.low)} and {_spelled(self.high)}"

    def hint(self, point: Floats) -> str:
        """Say where the network is, and what may be wrong with a point that is not there."""
        hint = f"the network lies {self.extent}"
        swapped = point[::-1]
        if self._gap(swapped) < self._gap(point) and not self.is_far_from(swapped):
            order = "longitude" if self.is_geographic else "x"
            return f"{hint}. The two look swapped: {order} comes first, as in {_spelled(swapped)}"
        if not self.is_geographic and np.abs(point).max() <= 180 < np.abs(self.high).max():
            return f"{hint}. Its coordinates are not degrees: give the point in the same units"
        return hint

    def _gap(self, point: Floats) -> float:
        return self._distance(point, np.clip(point, self.low, self.high))

    def _distance(self, one: Floats, other: Floats) -> float:
        return float(_distances(one[np.newaxis], other, self.is_geographic)[0])


def _as_point(point: Sequence[Any]) -> Floats:
    if any(isinstance(part, Sequence) and not isinstance(part, str) for part in point):
        raise InputError(
            "network.origin_at takes one point, not a list of them. To compare places, sweep it: "
            "-m 'network.origin_at=[lon,lat],[lon,lat]'. For traffic from several places at once, "
            "name their nodes in demand.origins; inspect tells the node of each point"
        )
    is_pair = len(point) == 2 and all(isinstance(part, numbers.Real) for part in point)
    if not is_pair or not np.isfinite(point).all():
        raise InputError(f"network.origin_at must be [lon,lat] or [x,y], not {list(point)}")
    return np.array(point, np.float64)


def _distances(points: Floats, point: Floats, is_geographic: bool) -> Floats:
    if is_geographic:
        return kilometres(points, point)
    return np.asarray(np.hypot(*(points - point).T))


def _streets_at(network: Network, node: int) -> str:
    """Words such as " on Lake Rd and Hill Rd", or none if the links at a node have no names."""
    if network.link_names is None:
        return ""
    names = network.link_names[(network.tail == node) | (network.head == node)]
    distinct = sorted({name for name in names if name})
    if not distinct:
        return ""
    return f" on {' and '.join(distinct[:2])}"


def _distance_in_words(distance: float, is_geographic: bool) -> str:
    if not is_geographic:
        return f"{distance:.4g} units"
    if distance >= 10:
        return f"{distance:,.0f} km"
    return f"{1000 * distance:,.0f} m"


def _spelled(point: Floats) -> str:
    return f"[{point[0]:.9g},{point[1]:.9g}]"


def _joined_to_core(network: Network, for_arriving: bool) -> Flags:
    """The nodes that lead to the network's core, or for arriving those that it leads to.

    The core is the largest strongly connected component, if that has a quarter of the nodes.
    Without one, any node will do that can be left, or entered. Zones that may not be passed
    through are no place to arrive, since traffic must be able to go past an exit.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    from due_core.model.search import reached_from

    size = network.n_nodes
    is_open = network.is_open & (network.tail != network.head)
    passable = is_open & network.through[network.head]
    tail = network.tail[passable]
    head = network.head[passable]
    graph = csr_array((np.ones(len(tail), bool), (tail, head)), shape=(size, size))
    _, component = connected_components(graph, connection="strong")
    core = np.flatnonzero(component == np.bincount(component).argmax())
    if len(core) < max(size / 4, 2):
        return np.isin(np.arange(size), head if for_arriving else network.tail[is_open])
    if for_arriving:
        return reached_from(int(core[0]), tail=tail, head=head, n_nodes=size)
    # Searching along reversed links finds the nodes from which the core can be reached.
    return reached_from(int(core[0]), tail=head, head=tail, n_nodes=size)
