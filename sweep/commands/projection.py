"""The coordinate system of an exported layer, and its lines in that system."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from due_core.model.arrays import Floats
from due_core.model.places import DEGREES, crs_name, in_degrees
from sweep.console import say, warn
from sweep.errors import SweepError


class Layer(NamedTuple):
    """Lines, and their coordinate system if it is known."""

    lines: list[Floats]
    crs: str | None


def projected(run: xr.Dataset, lines: list[Floats], chosen: str | None, is_geojson: bool) -> Layer:
    """Convert a run's lines to the `chosen` system, or say that they are in it if none is known."""
    target = crs_name(chosen or "")
    if target and _parsed(target) is None:
        raise SweepError(f"{chosen} is no known coordinate system; give --crs as in EPSG:2263")
    source = _system_of(run, target)
    if source is None:
        warn("the coordinates' system is unknown, so a GIS cannot place them; give --crs")
        return Layer(lines, None)
    points = np.concatenate([np.empty((0, 2)), *lines])
    _check_range(points, source)
    if target is None or target == source:
        return Layer(lines, source)
    if is_geojson:
        if not _parsed(target).equals(DEGREES, ignore_axis_order=True):
            warn(f"GeoJSON is always in longitude and latitude; for {target}, use .gpkg")
        return Layer(lines, source)
    converted = _converted(points, source, target)
    say(f"Converted the coordinates from {source} to {target}")
    ends = np.cumsum([len(line) for line in lines], dtype=int)
    return Layer(np.split(converted, ends)[:-1], target)


def _system_of(run: xr.Dataset, target: str | None) -> str | None:
    """The system that the network's coordinates are in."""
    stated = run.attrs.get("crs")
    if stated:
        if _parsed(stated) is not None:
            return str(stated)
        if target is None:
            raise SweepError(f"the network's coordinate system {stated} is not known; give --crs")
        warn(f"the network's coordinate system {stated} is not known")
    # Degrees alone do not show their datum, so a chosen one is believed.
    chose_degrees = target is not None and _parsed(target).is_geographic
    if in_degrees(np.column_stack((run["node_x"], run["node_y"]))) and not chose_degrees:
        return DEGREES
    if target:
        say(f"Took the coordinates to be in {target}")
    return target


def _parsed(name: str) -> Any:
    """A system as PROJ describes it; None if PROJ does not know it."""
    try:
        import pyproj
    except ImportError:
        raise SweepError("this needs pyproj: install due-sweep with the extra [gis]") from None
    try:
        return pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        return None


def _check_range(points: Floats, source: str) -> None:
    outside = (np.abs(points) > (360, 90)).any(axis=1)
    if outside.any() and _parsed(source).is_geographic:
        x, y = points[outside][0]
        raise SweepError(
            f"[{x:.7g},{y:.7g}] is no longitude and latitude, so the coordinates are not in "
            f"{source}; name their own system with network.crs, or with --crs if it is not set"
        )


def _converted(points: Floats, source: str, target: str) -> Floats:
    import pyproj

    problem = f"the links cannot be converted from {source} to {target}"
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        converted = np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
    except pyproj.exceptions.ProjError as error:
        raise SweepError(f"{problem} ({error})") from None
    if not np.isfinite(converted).all():
        raise SweepError(f"{problem}: they lie outside the area that it covers")
    return converted
