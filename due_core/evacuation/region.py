"""The place that is evacuated: the whole map, a circle, or the user's polygons and points."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from due_core.errors import InputError
from due_core.evacuation.plane import Plane, convert, needs_shapely
from due_core.model.arrays import Floats, Ints, positive
from due_core.model.places import DEGREES, Area, in_degrees
from due_core.notes import Caution

if TYPE_CHECKING:
    from due_core.model.network import Network

# The outline of a whole map runs this many metres outside its outermost roads.
_MARGIN = 50.0

# A circle is a polygon with four times this many sides.
_QUARTER_SIDES = 32


@dataclass(frozen=True, eq=False)
class Region:
    """Parts that do not overlap, each a polygon or a point. Parts with one name are one zone.

    Attributes
    ----------
    names
        The zones' names.
    zone, shapes
        For each part, its zone's position, and its shape in metres on the network's plane.
    vehicles, population, start, stage
        What the user says of each part, or NaN. `start` is in minutes.
    clock_zero
        The time of day that is minute 0, if the starts were clock times.
    """

    names: list[str]
    zone: Ints
    shapes: Any
    vehicles: Floats
    population: Floats
    start: Floats
    stage: Floats
    is_whole_map: bool = False
    clock_zero: str | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of_one_zone(
        cls, name: str, shape: Any, *, is_whole_map: bool = False, notes: Sequence[str] = ()
    ) -> Region:
        """A region of one polygon, of which nothing else is known."""
        unknown = np.full(1, np.nan)
        return cls(
            names=[name],
            zone=np.zeros(1, np.intp),
            shapes=np.array([shape], dtype=object),
            vehicles=unknown,
            population=unknown,
            start=unknown,
            stage=unknown,
            is_whole_map=is_whole_map,
            notes=tuple(notes),
        )

    def names_of(self, parts: Any) -> list[str]:
        """The names of the zones of some parts, each once."""
        return [self.names[zone] for zone in np.unique(self.zone[parts])]


def map_outline(network: Network) -> Any:
    """A convex polygon round all roads and buildings, on the network's plane."""
    shapely = needs_shapely()
    plane = Plane.of(network)
    assert network.coordinates is not None
    points = [network.coordinates]
    if network.shapes is not None:
        points.append(network.shapes[0])
    placed = plane.metres(np.concatenate(points))
    placed = placed[np.isfinite(placed).all(axis=1)]
    return shapely.linestrings(placed).convex_hull.buffer(_MARGIN, quad_segs=2)


def whole_map(network: Network) -> Region:
    """All of a network, as one zone."""
    return Region.of_one_zone("whole map", map_outline(network), is_whole_map=True)


def circle(network: Network, centre: Sequence[float], radius: float) -> Region:
    """A circle with a radius in metres, as one zone."""
    shapely = needs_shapely()
    plane = Plane.of(network)
    metres = positive(radius, "demand.radius")
    notes: list[str] = []
    if plane.source == "guess":
        metres *= plane.scale[0]
        notes.append(
            Caution(
                "the network names no coordinate system and has no lengths, so demand.radius is "
                "in the units of its coordinates; name the system with network.crs"
            )
        )
    elif plane.source == "lengths":
        notes.append(
            f"by the links' lengths, one unit of the coordinates is {plane.scale[0]:.3g} m; "
            "network.crs would settle it"
        )
    middle = shapely.points(plane.metres(_centre_on_map(network, centre)))
    shape = middle.buffer(metres, quad_segs=_QUARTER_SIDES)
    return Region.of_one_zone("circle", shape, notes=notes)


def _centre_on_map(network: Network, centre: Sequence[Any]) -> Floats:
    """The centre in the network's coordinates. It may be in degrees where those are not."""
    is_pair = np.iterable(centre) and len(centre) == 2
    if not is_pair or not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in centre):
        raise InputError(f"demand.centre must be [lon,lat] or [x,y], not {centre}")
    point = np.array(centre, np.float64)
    is_geographic = in_degrees(network.coordinates, network.crs)
    area = Area.of(network, is_geographic)
    if not area.is_far_from(point):
        return point
    hint = area.hint(point)
    if network.crs is not None and not is_geographic and np.abs(point).max() <= 180:
        as_given, swapped = convert(np.array([point, point[::-1]]), DEGREES, network.crs)
        if not area.is_far_from(as_given):
            return np.asarray(as_given)
        hint = f"the network lies {area.extent} in {network.crs}"
        if not area.is_far_from(swapped):
            hint = "the two look swapped: longitude comes first"
    raise InputError(f"demand.centre lies far outside the map; {hint}")
