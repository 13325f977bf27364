"""A network's coordinates as metres on a plane, in which circles are round."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.places import DEGREES, in_degrees, kilometres

if TYPE_CHECKING:
    from due_core.model.network import Network

# Where nothing else tells the unit of the coordinates, a usual link has this speed, in m/min.
_USUAL_SPEED = 800.0


def needs_shapely() -> Any:
    """Import Shapely, which only the extra ``gis`` installs."""
    try:
        import shapely
    except ImportError:
        raise InputError(
            "demand=area needs Shapely: install due-sweep with the extra [gis]"
        ) from None
    return shapely


class Plane(NamedTuple):
    """The metres in one unit of x and of y, as they are at the network's `middle`.

    `source` says what they were taken from: ``system``, ``lengths`` or ``guess``.
    """

    middle: Floats
    scale: Floats
    source: str

    @classmethod
    def of(cls, network: Network) -> Plane:
        """The plane of a network. Refuse one without coordinates."""
        points = network.coordinates
        if points is None or np.isnan(points).all():
            raise InputError("demand=area needs the nodes' coordinates; set network.nodes_path")
        middle = (np.nanmin(points, axis=0) + np.nanmax(points, axis=0)) / 2
        is_geographic = in_degrees(points, network.crs)
        if is_geographic or network.crs is not None:
            step = 1e-3
            corners = middle + np.array([[0, 0], [step, 0], [0, step]])
            if not is_geographic:
                corners = convert(corners, str(network.crs), DEGREES)
            scale = 1000 * kilometres(corners[1:], corners[0]) / step
            if not (scale > 0).all():
                raise InputError(f"the network's coordinates are not in {network.crs}")
            return cls(middle, scale, "system")

        spans = np.hypot(*(points[network.tail] - points[network.head]).T)
        source = "guess"
        metres = _USUAL_SPEED * network.free_flow_time
        if network.lengths is not None and (network.lengths > 0).any():
            source = "lengths"
            metres = 1000 * network.lengths
        known = (spans > 0) & (metres > 0) & np.isfinite(metres)
        if not known.any():
            raise InputError("demand=area needs links that take time, between distinct points")
        return cls(middle, np.full(2, np.median(metres[known] / spans[known])), source)

    def metres(self, points: Floats) -> Floats:
        """Points in the network's coordinates, on the plane."""
        return (points - self.middle) * self.scale

    def coordinates(self, points: Floats) -> Floats:
        """Points on the plane, in the network's coordinates."""
        return points / self.scale + self.middle


def convert(points: Floats, source: str, target: str) -> Floats:
    """Convert points between two coordinate systems."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"network.crs is not understood ({error})") from None
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
