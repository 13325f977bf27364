"""Polygons as people draw them, made fit for geometry."""

from typing import Any

from due_core.errors import InputError
from due_core.notes import Caution


def sound_polygon(shape: Any, where: str, advice: str, notes: list[str]) -> Any:
    """A feature's shape as a valid polygon, or as several. `advice` is for other kinds of shape."""
    import shapely

    if shape is None or shape.is_empty:
        raise InputError(f"{where} has no shape; draw it, or remove it")
    parts = shapely.get_parts(shapely.get_parts(shape))  # a collection may hold multipolygons
    for part in parts:
        if part.geom_type != "Polygon":
            raise InputError(f"{where} has a {part.geom_type}; {advice}")
    if shape.is_valid and shape.geom_type != "GeometryCollection":
        return shape
    pieces = shapely.get_parts(shapely.get_parts(shapely.make_valid(parts)))
    pieces = pieces[shapely.area(pieces) > 0]
    if not len(pieces):
        raise InputError(f"{where} encloses no area; draw it again")
    if not shape.is_valid:
        reason = shapely.is_valid_reason(shape).partition("[")[0]  # without the coordinates
        fault = f"is no valid polygon ({reason}), as when an outline crosses itself"
        notes.append(Caution(f"{where} {fault}; took what it encloses"))
    return shapely.union_all(pieces)
