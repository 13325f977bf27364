"""Layers of a GIS file: their shapes in the network's coordinates, and their columns."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.columns import Columns
from due_core.model.ids import listing
from due_core.model.places import DEGREES, Area, in_degrees
from due_core.notes import Caution
from due_core.readers.containers import format_of, is_parquet, on_disk, unpacked_bytes
from due_core.readers.delimited import TableReader
from due_core.readers.parquet import read_parquet
from due_core.readers.registry import LAYER_FORMATS
from due_core.readers.table import Table

if TYPE_CHECKING:
    from due_core.model.network import Network

_NEEDS_EXTRA = "install due-sweep with the extra [gis]"
# By a layer's ending, those of the files that belong to it.
_BESIDE = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
}
_FEATURE = "duesweepfeature"  # a column that keeps a feature's row even if it has no values


@dataclass(frozen=True)
class Layer:
    """The features of one layer.

    Attributes
    ----------
    geometries
        Shapely's shapes, with None for a feature that has none.
    columns
        Each attribute's values as text, which is empty where a feature has no value.
    crs
        The coordinate system of the shapes, if it is known.
    """

    path: Path
    geometries: Any
    columns: dict[str, list[str]]
    crs: str | None = None

    def table(self, reader: TableReader, wanted: Columns, judges_unread: bool = True) -> Table:
        """Those of some columns that it has, by the rules of any table. Others are noted."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
        numbers = range(1, len(self.geometries) + 1)
        writer.writerow([_FEATURE, *self.columns])
        writer.writerows(zip(numbers, *self.columns.values(), strict=True))
        table = reader.read(self.path, {_FEATURE: ""}, wanted, text.getvalue(), judges_unread)
        return replace(table, lines=numbers, row_name="feature")


def is_layer(path: Path) -> bool:
    """Whether the content of a file or a folder shows it to be from a GIS."""
    known = format_of(path)
    return known is not None and known.name in LAYER_FORMATS


def layer_files(path: Path) -> list[Path]:
    """All the files that hold a layer."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    if on_disk(path) != path:
        return [on_disk(path)]
    journal = path.with_name(f"{path.name}-wal")  # edits that a GIS has not yet merged in
    if journal.is_file() and journal.stat().st_size:
        return [path, journal]
    endings = _BESIDE.get(path.suffix.lower())
    if endings is None or not path.exists():
        return [path]
    beside = [
        file
        for file in path.parent.iterdir()
        if file.stem == path.stem and file.suffix.lower() in endings
    ]
    return [path, *sorted(beside)]


def read_layer(
    path: Path, network: Network, notes: list[str], *, name: str | None, name_key: str
) -> Layer:
    """Read a layer as `read_features` does, with its shapes in the network's coordinates."""
    layer = read_features(path, notes, name=name, name_key=name_key)
    import shapely

    points = shapely.get_coordinates(layer.geometries)
    if not len(points):
        return layer
    converted = in_system_of(network, points, layer.crs, path, notes)
    geometries = shapely.set_coordinates(layer.geometries, converted)
    return replace(layer, geometries=geometries, crs=network.crs)


def read_features(
    path: Path,
    notes: list[str],
    *,
    name: str | None,
    name_key: str,
    kind: str = "",
    encoding: str | None = None,
) -> Layer:
    """Read a file's only layer, or the one whose `name` the config key `name_key` gives.

    Of several layers, the only one with a `kind` of shapes, such as LineString, needs no name.
    """
    if is_parquet(path):
        return _read_geoparquet(path, name, name_key)
    with _gdal(path) as pyogrio, warnings.catch_warnings(record=True) as complaints:
        import shapely

        warnings.simplefilter("always")
        source = _as_gdal_names_it(path)
        layer = _chosen_layer(path, pyogrio.list_layers(source), name, name_key, kind)
        about, _, shapes, values = pyogrio.raw.read(
            source, layer=layer, force_2d=True, datetime_as_string=True, encoding=encoding
        )
        geometries = shapely.from_wkb(shapes)
        fields = dict(zip(about["fields"], values, strict=True))
        messages = [str(complaint.message) for complaint in complaints]
        for field in fields:
            # SQLite lets a column of numbers hold text, as some AequilibraE projects' names do.
            misread = f" of field {layer}.{field} parsed incompletely"
            if path.suffix == ".sqlite" and any(misread in message for message in messages):
                fields[field] = _column_as_text(pyogrio, source, layer, field)
                messages = [message for message in messages if misread not in message]
    notes += [Caution(f"{path.name}: {message}") for message in messages]
    if not len(geometries):
        raise InputError(f"{path} has no features")
    _check_none_skipped(path, len(geometries))
    columns = {
        str(field): [_as_text(value) for value in column.tolist()]
        for field, column in fields.items()
    }
    return Layer(path, geometries, columns, about["crs"])


def _column_as_text(pyogrio: Any, source: str, layer: str, field: str) -> Any:
    column, table = ('"' + name.replace('"', '""') + '"' for name in (field, layer))
    query = f"SELECT COALESCE(CAST({column} AS TEXT), '') AS cell FROM {table} ORDER BY rowid"
    return pyogrio.raw.read(source, sql=query, read_geometry=False)[3][0]


def layer_names(path: Path) -> list[str]:
    """The names of a file's layers."""
    if is_parquet(path):
        return []
    with _gdal(path) as pyogrio, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # reading a layer reports them
        return [str(name) for name, _ in pyogrio.list_layers(_as_gdal_names_it(path))]


def project_database(path: Path) -> Path:
    """The database in an AequilibraE project's folder or archive. Another path stays as it is."""
    known = format_of(path)
    if known and "AequilibraE" in known.name:
        return path / "project_database.sqlite"
    return path


@contextlib.contextmanager
def _gdal(path: Path) -> Iterator[Any]:
    """Yield pyogrio, and turn its failures into an `InputError` that names the file."""
    try:
        import pyogrio
        import pyogrio.errors
        import pyogrio.raw
        import shapely
    except ImportError:
        raise InputError(f"{path} is a GIS layer; to read it, {_NEEDS_EXTRA}") from None
    # Otherwise GDAL cuts the whole numbers of an SQLite database, such as ids, to 32 bits.
    option = "OGR_PROMOTE_TO_INTEGER64"
    before = pyogrio.get_gdal_config_option(option)
    pyogrio.set_gdal_config_options({option: True})
    try:
        yield pyogrio
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        shapely.errors.ShapelyError,
        UnicodeError,
        LookupError,
    ) as error:
        raise InputError(f"{path} cannot be read as a GIS layer ({error})") from None
    finally:
        pyogrio.set_gdal_config_options({option: before})


def _read_geoparquet(path: Path, name: str | None, name_key: str) -> Layer:
    """The GDAL that comes with pyogrio lacks this format."""
    if name is not None:
        raise InputError(f"{name_key} is set, but {path} is a Parquet file, which has no layers")
    file = read_parquet(path)
    if not file.shapes:
        raise InputError(f"{path} is a Parquet file without shapes; save it as GeoParquet")
    with _gdal(path):
        import shapely

        geometries = shapely.force_2d(shapely.from_wkb(file.shapes))
    columns = {title: cells for title, cells in file.columns if title}
    return Layer(path, geometries, columns, file.crs)


def in_system_of(
    network: Network, points: Floats, crs: str | None, path: Path, notes: list[str]
) -> Floats:
    """Convert a file's points from the system `crs`. Refuse them if they are not at the network."""
    if network.coordinates is None:
        raise InputError(
            f"{path} has positions, and the network no coordinates; set network.nodes_path"
        )
    is_geographic = in_degrees(network.coordinates, network.crs)
    target = network.crs or (DEGREES if is_geographic else None)
    area = Area.of(network, is_geographic)

    if crs is None or target is None:
        if crs is None:
            unknown = f"{path.name} names no coordinate system"
            advice = "assign its system in a GIS; a shapefile needs its .prj file beside it"
        else:
            unknown = f"the network names no coordinate system, and {path.name} is in {_title(crs)}"
            advice = "name the network's with network.crs"
        if area.is_far_from_all(points):
            raise InputError(
                f"{unknown}, and the two do not meet: {area.hint(points[0])}; {advice}"
            )
        notes.append(Caution(f"{unknown}; took both to be in the same"))
        return points

    converted = _converted(points, crs, target, path)
    if area.is_far_from_all(converted):
        cause = f"check that it really is in {_title(crs)}"
        if not area.is_far_from_all(_converted(points[:, ::-1], crs, target, path)):
            cause = "its axes look swapped: longitude or x must come first"
        raise InputError(f"{path} lies far from the network, which is {area.extent}; {cause}")
    if not np.isfinite(converted).all():
        raise InputError(f"{path} has points outside the area that {_title(crs)} covers")
    if crs != target:
        notes.append(f"{path.name}: converted from {_title(crs)} to {_title(target)}")
    return converted


def _check_none_skipped(path: Path, n_read: int) -> None:
    """GDAL passes in silence over an entry of a GeoJSON file whose type is not ``Feature``."""
    known = format_of(path)
    if known is None or "GeoJSON" not in known.name:
        return
    try:
        listed = json.loads(unpacked_bytes(path))["features"]
    except (ValueError, KeyError):  # a single feature, or a dialect that only GDAL reads
        return
    if len(listed) > n_read:
        raise InputError(
            f"{path} lists {len(listed):,} features, of which only {n_read:,} can be read; "
            'each needs "type": "Feature"'
        )


def _as_gdal_names_it(path: Path) -> str:
    """GDAL reads packed files only if it is told that they are."""
    holder = on_disk(path)
    if holder != path:
        return f"/vsizip/{path.absolute()}"
    if path.suffix.lower() == ".gz":
        return f"/vsigzip/{path.absolute()}"
    return str(path.absolute())


def _chosen_layer(path: Path, layers: Any, name: str | None, name_key: str, kind: str) -> str:
    """Choose among the layers that have shapes. Others hold a GIS's styles, or plain tables."""
    names = [str(layer) for layer, shapes in layers if shapes is not None]
    if not names:
        raise InputError(f"{path} has no layer with shapes")
    of_kind = [str(layer) for layer, shapes in layers if shapes is not None and kind in shapes]
    if name is None and len(of_kind) == 1:
        return of_kind[0]
    if name is None and len(names) > 1:
        raise InputError(f"{path} has the layers {listing(names, 20)}; choose one with {name_key}")
    if name is not None and name not in names:
        raise InputError(f"{name_key}: {path} has no layer {name!r}, only {listing(names, 20)}")
    return name or names[0]


def _as_text(value: Any) -> str:
    """Spell a value. A column of whole numbers comes as fractions once it has a blank."""
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def _converted(points: Floats, source: str, target: str, path: Path) -> Floats:
    if source == target:
        return points
    try:
        import pyproj
    except ImportError:
        raise InputError(f"to convert the coordinates of {path}, {_NEEDS_EXTRA}") from None
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{path} cannot be converted from {_title(source)} to {_title(target)} ({error})"
        ) from None


def _title(crs: str) -> str:
    """A system's code, or the name in its long description, which is the first text in quotes."""
    if '"' in crs:
        return crs.split('"')[1]
    return crs
