"""Where a run's links, zones and hazards lie."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from due_core.model.places import in_degrees
from sweep.analysis.roads import without_turns
from sweep.analysis.traffic import Array
from sweep.errors import SweepError

_METRES_PER_DEGREE = 111_195.0  # of latitude

# A network is drawn to scale if the middle half of its links agree on the scale this closely.
_SAME_SCALE = 0.1


class Projection(NamedTuple):
    """From a network's coordinates to those of a map, which has one scale in both directions.

    Measured from the centre, coordinates keep their precision in 32 bits.
    """

    centre: Array
    x_scale: float
    width: float  # the network's longer side
    is_in_degrees: bool

    @classmethod
    def of(cls, run: xr.Dataset) -> "Projection":
        """The projection for a run with coordinates."""
        nodes = np.column_stack((run["node_x"], run["node_y"]))
        centre = np.nanmean(nodes, axis=0)
        is_in_degrees = in_degrees(nodes, run.attrs.get("crs"))
        # Away from the equator, a degree of longitude is shorter than one of latitude.
        x_scale = float(np.cos(np.radians(centre[1]))) if is_in_degrees else 1.0
        width = float((np.nanmax(nodes, axis=0) - np.nanmin(nodes, axis=0)).max())
        return cls(centre, x_scale, width, is_in_degrees)

    def apply(self, points: Array) -> Array:
        """Move points, each a pair of x and y, onto the map."""
        return np.asarray((points - self.centre) * (self.x_scale, 1.0))


class Outline(NamedTuple):
    """An area. A point has no polygons."""

    polygons: list[list[Array]]  # each one's outer ring, and then its holes
    inner_point: Array


def outline_of(wkt: str, tolerance: float = 0.0) -> Outline:
    """Read a stored outline, without the details that are smaller than `tolerance`."""
    try:
        import shapely
    except ImportError:
        raise SweepError("zones and hazards are drawn only with the extra gis") from None
    shape = shapely.from_wkt(wkt).simplify(tolerance).normalize()  # holes run the other way round
    polygons = []
    for part in shapely.get_parts(shape):
        if part.geom_type == "Polygon":
            polygons.append([shapely.get_coordinates(ring) for ring in shapely.get_rings(part)])
    return Outline(polygons, shapely.get_coordinates(shape.representative_point())[0])


def metres_per_unit(run: xr.Dataset, projection: Projection) -> float | None:
    """The scale of a run's map, from degrees or from its links' lengths. A sketch has none."""
    if projection.is_in_degrees:
        return _METRES_PER_DEGREE
    if "length" not in run:
        return None
    points, stops = link_points(run)
    segments = np.append(np.hypot(*np.diff(points, axis=0).T), 0.0)
    segments[stops - 1] = 0.0  # from one link's end to the next one's start
    drawn = np.add.reduceat(segments, np.append(0, stops[:-1]))
    lengths = run["length"].to_numpy()[: len(stops)]
    is_known = (drawn > 0) & (lengths > 0)
    if not is_known.any():
        return None
    scales = 1000 * lengths[is_known] / drawn[is_known]
    low, median, high = np.quantile(scales, (0.25, 0.5, 0.75))
    if high - low > _SAME_SCALE * median:
        return None
    return float(median)


def link_points(run: xr.Dataset) -> tuple[Array, Array]:
    """The points of the user's links from start to end, and where each link's stop."""
    if "node_x" not in run.coords:
        raise SweepError("the run's network has no coordinates; set network.nodes_path")
    run = without_turns(run)
    nodes = np.column_stack((run["node_x"], run["node_y"]))
    ids = run.indexes["node"]
    n_links = run.sizes["link"]
    bend_ends = run["bend_ends"].to_numpy() if "bend_ends" in run else np.zeros(n_links, np.int64)
    stops = bend_ends + 2 * np.arange(1, n_links + 1)  # each link has its two ends as well
    starts = np.append(0, stops[:-1])
    points = np.empty((stops[-1], 2))
    points[starts] = nodes[ids.get_indexer(run["from_node"].to_numpy())]
    points[stops - 1] = nodes[ids.get_indexer(run["to_node"].to_numpy())]
    if "bend_ends" in run:
        between = np.delete(np.arange(len(points)), np.append(starts, stops - 1))
        points[between] = np.column_stack((run["bend_x"], run["bend_y"]))
    return points, stops


def link_lines(run: xr.Dataset) -> list[Array]:
    """Each link's points."""
    points, stops = link_points(run)
    return np.split(points, stops[:-1])
