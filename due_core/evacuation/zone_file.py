"""The zones of an evacuation, from a layer or a table of polygons or points."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from due_core.errors import InputError
from due_core.evacuation.plane import Plane, needs_shapely
from due_core.evacuation.region import Region
from due_core.model.arrays import Floats
from due_core.model.columns import DATE_COLUMNS, NODE_COLUMNS, TIME_COLUMNS
from due_core.model.ids import listing
from due_core.model.places import DEGREES, in_degrees
from due_core.notes import Caution
from due_core.readers.clock import place_departures
from due_core.readers.containers import is_parquet
from due_core.readers.delimited import TableReader, has_columns
from due_core.readers.layers import in_system_of, is_layer, read_layer
from due_core.readers.notes import logged
from due_core.readers.polygons import sound_polygon
from due_core.readers.table import Table
from due_core.readers.times import Notation, read_times

if TYPE_CHECKING:
    from due_core.model.network import Network

_COLUMNS = {
    "name": "zone_name zone area_name district label title zone_id erpa",
    "vehicles": "veh cars vehicle_count n_vehicles",
    "population": "pop people persons residents inhabitants total_population pop_total",
    "start": f"{TIME_COLUMNS['start']} order_time",
    "stage": "phase wave",
    "date": DATE_COLUMNS["date"],
    "start_date": DATE_COLUMNS["start_date"],
}

_POSITION = {"x": NODE_COLUMNS["x"], "y": NODE_COLUMNS["y"]}
_GEOMETRY = {"geometry": "wkt geom"}
_TABLE_ENDINGS = {"csv", "tsv", "txt", "xlsx", "xls", "ods"}

# More points than this without names are addresses, and make one zone together.
_MOST_UNNAMED_POINTS = 100

# An overlap below this share of the smaller polygon is a slip of drawing, and needs no warning.
_SLIVER = 1e-3


def read_region(
    path: Path,
    network: Network,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    clock_zero: str | None = None,
) -> Region:
    """Read features, each perhaps with a name, vehicles or a population, a start and a stage."""
    shapely = needs_shapely()
    plane = Plane.of(network)
    notes: list[str] = []
    reader = TableReader(notes, "demand.", encoding, decimal, layer, sheet_key="layer")
    is_plain_parquet = is_parquet(path) and not is_layer(path)
    if is_plain_parquet or _TABLE_ENDINGS.intersection(path.name.lower().split(".")[1:]):
        table, geometries = _read_rows(path, network, reader)
    elif encoding is not None:
        raise InputError(f"demand.encoding is set, but {path} is a GIS layer, which states its own")
    else:
        features = read_layer(path, network, notes, name=layer, name_key="demand.layer")
        table = features.table(reader, _COLUMNS)
        geometries = features.geometries
    if table.units.get("vehicles"):
        table.refuse_unit("vehicles", "give a number of vehicles")
    shapes = _sound_shapes(shapely.transform(geometries, plane.metres), table, notes)
    labels = _labels(table, shapes, notes)
    positions = {name: zone for zone, name in enumerate(dict.fromkeys(labels))}
    vehicles = _optional_amounts(table, "vehicles")
    population = _optional_amounts(table, "population")
    if (~np.isnan(vehicles) & ~np.isnan(population)).any():
        notes.append(f"{path.name}: where a zone has vehicles, its population is not used")
    start, clock_zero = _starts(table, clock_zero, notes)
    return Region(
        names=list(positions),
        zone=np.array([positions[label] for label in labels]),
        shapes=_without_overlaps(shapes, labels, table, notes),
        vehicles=vehicles,
        population=population,
        start=start,
        stage=_optional_amounts(table, "stage"),
        clock_zero=clock_zero,
        notes=logged(path, notes),
    )


def _read_rows(path: Path, network: Network, reader: TableReader) -> tuple[Table, Any]:
    """A table with a position or well-known text in each row, and those as shapes."""
    shapely = needs_shapely()
    text = reader.text(
        path, fits=lambda sheet: has_columns(sheet, _GEOMETRY) or has_columns(sheet, _POSITION)
    )
    needed = _GEOMETRY if has_columns(text, _GEOMETRY) else _POSITION
    table = reader.read(path, needed, _COLUMNS, text=text)
    if needed is _GEOMETRY:
        shapes = shapely.force_2d(shapely.from_wkt(table.text("geometry"), on_invalid="ignore"))
        is_unusable = shapely.is_missing(shapes)
    else:
        positions = np.column_stack((table.numbers("x"), table.numbers("y")))
        shapes = shapely.points(positions)
        is_unusable = ~np.isfinite(positions).all(axis=1)
    if is_unusable.any():
        raise InputError(
            f"{table.where(int(is_unusable.argmax()))} has no usable position or shape"
        )

    # Headers such as "lat" state a system. Other coordinates are in the network's.
    is_geographic = in_degrees(network.coordinates, network.crs)
    crs = network.crs
    if is_geographic or table.title("y").casefold().startswith("lat"):
        crs = DEGREES
    points = in_system_of(network, shapely.get_coordinates(shapes), crs, path, reader.notes)
    return table, shapely.set_coordinates(shapes, points)


def _optional_amounts(table: Table, name: str) -> Floats:
    """A column of numbers that are not negative, with NaN for blanks."""
    return np.where(table.blank(name), np.nan, table.amounts(name, default=0.0))


def _starts(table: Table, clock_zero: str | None, notes: list[str]) -> tuple[Floats, str | None]:
    """Each feature's start in minutes, and the time of day that is minute 0 if there is one."""
    start = np.full(len(table), np.nan)
    is_given = ~table.blank("start")
    if not is_given.any():
        return start, clock_zero
    if not is_given.all():
        notes.append(f"{table.path.name}: zones without a start begin at minute 0")
    timed = table.rows(is_given)
    times = read_times(timed, notes)
    if times.notation is Notation.MINUTES:
        start[is_given] = times.start
    else:
        windows = times._replace(end=times.start + 1)
        start[is_given], _, clock_zero = place_departures(timed, windows, clock_zero, notes)
    return start, clock_zero


def _sound_shapes(shapes: Any, table: Table, notes: list[str]) -> Any:
    """Make each feature a valid polygon or one point, or refuse it."""
    shapely = needs_shapely()
    is_plain = shapely.is_valid(shapes) & ~shapely.is_empty(shapes)
    plain_kinds = [shapely.GeometryType[name] for name in ("POINT", "POLYGON", "MULTIPOLYGON")]
    is_plain &= np.isin(shapely.get_type_id(shapes), plain_kinds)
    advice = "a zone is a polygon or one point"
    for row in np.flatnonzero(~is_plain).tolist():
        shape = shapes[row]
        if shape is not None and shape.geom_type == "MultiPoint" and len(shape.geoms) == 1:
            shapes[row] = shape.geoms[0]
        else:
            shapes[row] = sound_polygon(shape, table.where(row), advice, notes)
    return shapes


def _labels(table: Table, shapes: Any, notes: list[str]) -> list[str]:
    """The name of each feature's zone. One without a name goes by its number."""
    names = ["" if table.is_blank(name) else " ".join(name.split()) for name in table.text("name")]
    given = list(filter(None, names))
    taken = set(given)
    if len(taken) < len(given):
        notes.append(f"{table.path.name}: features with the same name are one zone")
    for name in given:
        if name.casefold() in ("total", "sum"):
            notes.append(
                Caution(f"{table.path.name}: took {name!r} for a zone; remove it if it is a sum")
            )
    is_address = (needs_shapely().area(shapes) == 0) & [not name for name in names]
    are_one_zone = is_address.sum() > _MOST_UNNAMED_POINTS
    if are_one_zone:
        notes.append(f"{table.path.name}: the {is_address.sum():,} unnamed points are one zone")
    for row, name in enumerate(names):
        if name:
            continue
        label = "points" if are_one_zone and is_address[row] else str(row + 1)
        while label in taken:
            label += "'"
        names[row] = label
    return names


def _without_overlaps(shapes: Any, labels: list[str], table: Table, notes: list[str]) -> Any:
    """Give ground that polygons share to the smallest, so that nested circles become rings."""
    shapely = needs_shapely()
    areas = shapely.area(shapes)
    polygons = np.flatnonzero(areas > 0)
    by_size = polygons[np.argsort(areas[polygons], kind="stable")]
    smaller, larger = shapely.STRtree(shapes[by_size]).query(shapes[by_size], "intersects")
    pairs = by_size[np.column_stack((smaller, larger))[smaller < larger]]
    shared = shapely.area(shapely.intersection(shapes[pairs[:, 0]], shapes[pairs[:, 1]]))
    trimmed = shapes.copy()
    overlaps = []
    for (small, large), area in zip(pairs[shared > 0].tolist(), shared[shared > 0], strict=True):
        trimmed[large] = shapely.difference(trimmed[large], shapes[small])
        if trimmed[large].area < _SLIVER * areas[large]:
            raise InputError(
                f"{table.where(large)}: zone {labels[large]} covers only ground that other zones "
                f"have, such as {labels[small]}, so its people would count twice; remove one"
            )
        if area > _SLIVER * areas[small]:
            overlaps.append(f"{labels[small]} and {labels[large]}")
    if overlaps:
        notes.append(
            Caution(
                f"{table.path.name}: the zones {listing(overlaps)} overlap; shared ground belongs "
                "to the smaller, so the larger one's vehicles or population must leave it out"
            )
        )
    return trimmed
