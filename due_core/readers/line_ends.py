"""Lines of a GIS layer: how long they are, and the nodes at which they meet."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from due_core.errors import InputError
from due_core.model.arrays import Floats, Ints
from due_core.model.ids import listing
from due_core.model.places import DEGREES, in_degrees
from due_core.notes import Caution
from due_core.readers.pieces import pieces_of

# Metres. A dead end this close to another road was probably meant to join it.
_NEAR_MISS = 5.0

# Metres. Lines may stop at the edge of a junction, but not this far from their node.
_FAR_FROM_NODE = 50.0

_EARTH = pyproj.Geod(ellps="WGS84")


@dataclass(frozen=True)
class Ground:
    """How a layer's coordinates lie on the ground.

    Attributes
    ----------
    crs
        The coordinate system; None for a drawing.
    metres_per_unit
        Of a drawing or a projection; NaN for degrees, or if it is unknown.
    """

    crs: str | None
    metres_per_unit: float = np.nan

    @property
    def is_measurable(self) -> bool:
        """Whether distances can be told in metres."""
        return self.crs is not None or bool(np.isfinite(self.metres_per_unit))

    def lengths(self, lines: Any) -> Floats:
        """Metres along each line, on the ground: a projection may stretch them twofold."""
        if self.crs is None:
            return shapely.length(lines) * self.metres_per_unit
        points, line = shapely.get_coordinates(lines, return_index=True)
        longitude, latitude = converted(points, self.crs, DEGREES).T
        steps = _EARTH.inv(longitude[:-1], latitude[:-1], longitude[1:], latitude[1:])[2]
        is_within_line = line[:-1] == line[1:]
        sums = np.bincount(line[1:][is_within_line], steps[is_within_line], len(lines))
        return sums.astype(np.float64)

    def in_metres(self, points: Floats) -> Floats:
        """Points on a plane that touches the earth in their midst."""
        if self.crs is None:
            return points * self.metres_per_unit
        degrees = converted(points, self.crs, DEGREES)
        longitude, latitude = np.sort(degrees, axis=0)[len(degrees) // 2]
        plane = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")
        return np.column_stack(plane(*degrees.T))


def converted(points: Floats, source: str, target: str) -> Floats:
    """Points in another coordinate system."""
    if source == target:
        return points
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*points.T))


def on_ground(lines: Any, crs: str | None, path: Path, notes: list[str]) -> tuple[Any, Ground]:
    """The lines and their system. Degrees of any datum become those of WGS 84."""
    points = shapely.get_coordinates(lines)
    if not np.isfinite(points).all():
        raise InputError(f"{path} has coordinates that are no numbers")
    if crs is None:
        if not in_degrees(points):
            return lines, Ground(None)
        notes.append("the coordinates look like longitude and latitude (network.crs)")
        return lines, Ground(DEGREES)
    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{path}: unknown coordinate system {crs!r}; set network.crs") from None
    if not (system.is_geographic or system.is_projected):  # a site's own grid
        return lines, Ground(None)
    degrees = converted(points, crs, DEGREES)
    if not (np.abs(degrees) <= (360, 90)).all():
        notes.append(Caution(f"the coordinates cannot be in {system.name}; set network.crs"))
        return lines, Ground(None)
    if system.is_geographic:
        return shapely.set_coordinates(lines.copy(), degrees), Ground(DEGREES)
    return lines, Ground(crs, system.axis_info[0].unit_conversion_factor)


def ends_of(lines: Any) -> Floats:
    """The first points of all lines, and then their last."""
    first = shapely.get_coordinates(shapely.get_point(lines, 0))
    last = shapely.get_coordinates(shapely.get_point(lines, -1))
    return np.concatenate((first, last))


def made_nodes(lines: Any, ground: Ground, tolerance: float, notes: list[str]) -> list[str]:
    """The node at each of `ends_of`. Ends within `tolerance` metres of each other share one.

    A node is named by its position, so that its id survives sorting the rows or adding a road.
    """
    points, point_of_end = np.unique(ends_of(lines), axis=0, return_inverse=True)
    close = KDTree(ground.in_metres(points)).query_pairs(tolerance, output_type="ndarray")
    node_of_point = pieces_of(close[:, 0], close[:, 1], len(points))
    _, first_points = np.unique(node_of_point, return_index=True)
    names = _names_of(points[first_points], decimals=6 if ground.crs == DEGREES else 1)
    nodes = node_of_point[point_of_end.ravel()]
    notes.append(
        f"made {len(names):,} nodes, such as {names[0]}, where lines end within {tolerance:g} m "
        "of each other (network.tolerance)"
    )
    flat_lines = shapely.transform(lines, ground.in_metres)
    notes += _doubts_of_junctions(flat_lines, nodes, names, max(_NEAR_MISS, 2 * tolerance))
    return [names[node] for node in nodes.tolist()]


def _names_of(points: Floats, decimals: int) -> list[str]:
    """Spell positions as x_y, with more decimals only for those that would be spelled alike."""
    names: dict[str, None] = {}
    for x, y in points.tolist():
        name = f"{x:.{decimals}f}_{y:.{decimals}f}"
        names[f"{x!r}_{y!r}_{len(names)}" if name in names else name] = None
    return list(names)


def _doubts_of_junctions(lines: Any, nodes: Ints, names: list[str], near: float) -> list[str]:
    """Warn where lines, given in metres, cross or nearly touch and have no node in common."""
    line_nodes = nodes.reshape(2, -1).T
    tree = shapely.STRtree(lines)

    def are_apart(one: Ints, other: Ints) -> Any:
        return (line_nodes[one][:, :, None] != line_nodes[other][:, None, :]).all(axis=(1, 2))

    doubts: list[str] = []
    one, other = tree.query(lines, predicate="intersects")
    crosses = (one < other) & are_apart(one, other)
    if crosses.any():
        crossed = np.unique(line_nodes[one[crosses]], axis=0)
        examples = [f"{names[tail]} -> {names[head]}" for tail, head in crossed.tolist()]
        doubts.append(
            Caution(
                f"{crosses.sum():,} pairs of lines cross or touch without a node, so traffic "
                f"cannot turn there, as on {listing(examples, 2)}; unless they are bridges or "
                "tunnels, split the lines there in a GIS"
            )
        )

    # A road that is drawn once for each direction is a dead end too.
    n_neighbours = np.bincount(np.unique(np.sort(line_nodes), axis=0).ravel())
    dead_ends = np.flatnonzero(n_neighbours[nodes] == 1)
    tips = shapely.points(ends_of(lines)[dead_ends])
    tip, other = tree.query(tips, predicate="dwithin", distance=near)
    misses = are_apart(dead_ends[tip] % len(lines), other)
    missed = [names[node] for node in np.unique(nodes[dead_ends[tip[misses]]]).tolist()]
    if missed:
        doubts.append(
            Caution(
                f"{len(missed):,} dead ends are within {near:g} m of a line that they do not "
                f"join: {listing(missed, 3)}; if they should, raise network.tolerance to join "
                "two ends, or split the other line in a GIS"
            )
        )
    return doubts


def node_positions(lines: Any, nodes: Ints, ground: Ground, notes: list[str]) -> Floats:
    """Place each node where most of its lines end. `nodes` has the node at each of `ends_of`."""
    ends = ends_of(lines)
    places, counts = np.unique(np.column_stack((nodes, ends)), axis=0, return_counts=True)
    places = places[np.lexsort((-counts, places[:, 0]))]
    _, most_used = np.unique(places[:, 0], return_index=True)
    positions = places[most_used, 1:].astype(np.float64)
    drawn, placed = np.split(ground.in_metres(np.concatenate((ends, positions[nodes]))), 2)
    n_far = int((np.hypot(*(drawn - placed).T) > _FAR_FROM_NODE).sum())
    if n_far:
        notes.append(
            Caution(
                f"{n_far:,} ends of lines are over {_FAR_FROM_NODE:g} m from the other ends at "
                "their node; check the ids, and that lines are drawn from their first node"
            )
        )
    return positions
