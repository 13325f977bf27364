"""Parquet files, whose typed columns are spelled as the cells of any other table."""

import csv
import datetime
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from due_core.errors import InputError
from due_core.model.limits import MAX_FILE_BYTES, MAX_LINKS
from due_core.model.places import DEGREES
from due_core.readers.containers import unpacked_bytes

_UNNAMED_INDEX = "__index_level_"


@dataclass(frozen=True)
class ParquetFile:
    """A file's columns as text, and for GeoParquet its shapes as well-known binary (WKB)."""

    path: Path
    columns: list[tuple[str, list[str]]]
    shapes: list[bytes | None] | None = None
    crs: str | None = None

    def as_csv(self) -> str:
        """The text of the same table as CSV, with any shapes as well-known text."""
        columns = self.columns
        if self.shapes is not None:
            try:
                import shapely
            except ImportError:
                raise InputError(
                    f"{self.path} has shapes; to read it, install due-sweep with the extra [gis]"
                ) from None
            texts = shapely.to_wkt(shapely.from_wkb(self.shapes), rounding_precision=-1)
            columns = [*columns, ("geometry", [text or "" for text in texts])]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(name for name, _ in columns)
        writer.writerows(zip(*(cells for _, cells in columns), strict=True))
        return text.getvalue()


def read_parquet(path: Path) -> ParquetFile:
    """Read all columns. The index of a data frame comes first, as it does in a CSV file."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{path} is a Parquet file; to read it, install due-sweep with the extra [parquet]"
        ) from None
    content = unpacked_bytes(path)
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        _check_size(path, file.metadata)
        table = file.read(use_threads=False)
        about = table.schema.metadata or {}
        geo = json.loads(about.get(b"geo", "{}"))
        index = json.loads(about.get(b"pandas", "{}")).get("index_columns", [])
        shape_columns = geo.get("columns", {})
        columns = [
            (name, _cells(column))
            for name, column in zip(table.column_names, table.columns, strict=True)
            if name not in shape_columns
        ]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path} cannot be read as a Parquet file; it may be damaged or cut ({error})"
        ) from None
    columns = _with_index_first(columns, index, table.num_rows)
    shape_name = geo.get("primary_column")
    if shape_name not in table.column_names:
        return ParquetFile(path, columns)
    if shape_columns[shape_name].get("encoding") != "WKB":
        raise InputError(f"{path} has its shapes in GeoArrow's encoding; save it with WKB")
    crs = _crs(shape_columns[shape_name])
    return ParquetFile(path, columns, table[shape_name].to_pylist(), crs)


def _check_size(path: Path, metadata: Any) -> None:
    if metadata.num_rows > MAX_LINKS:
        raise InputError(f"{path} has more than {MAX_LINKS:,} rows, which is the limit")
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} unpacks to more than {MAX_FILE_BYTES:,} bytes, which is the limit"
        )


def _with_index_first(
    columns: list[tuple[str, list[str]]], index: list[Any], n_rows: int
) -> list[tuple[str, list[str]]]:
    """Pandas stores its index last, or only as a range if its numbers are evenly spaced."""
    first = []
    for level in index:
        if isinstance(level, str):
            title = "" if level.startswith(_UNNAMED_INDEX) else level
            first += [(title, cells) for name, cells in columns if name == level]
            continue
        numbers = range(level["start"], level["stop"], level["step"])
        only_counts_rows = level["name"] is None and numbers == range(n_rows)
        if len(numbers) == n_rows and not only_counts_rows:
            first.append((str(level["name"] or ""), [str(number) for number in numbers]))
    return first + [(name, cells) for name, cells in columns if name not in index]


def _crs(about_shapes: dict[str, Any]) -> str | None:
    """GeoParquet means longitude and latitude if it names no system, and unknown by null."""
    if "crs" not in about_shapes:
        return DEGREES
    crs = about_shapes["crs"]
    if not isinstance(crs, dict):
        return crs
    if "id" in crs:
        return f"{crs['id']['authority']}:{crs['id']['code']}"
    return json.dumps(crs)


def _cells(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_float32(column.type):
        # By way of text, so that 0.1 does not become 0.10000000149.
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    return [_cell(value) for value in column.to_pylist()]


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # ids become fractions once their column has a null
    if isinstance(value, datetime.timedelta):
        sign = "-" if value.total_seconds() < 0 else ""
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, bytes):  # some programs do not mark text as such
        try:
            value = value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    return " ".join(str(value).splitlines())
