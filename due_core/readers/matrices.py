"""Trip tables as square matrices: in a table, or in an OMX file."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, Ints, non_negative
from due_core.model.ids import as_text, listing, spelling
from due_core.model.limits import MAX_FILE_BYTES
from due_core.notes import Caution
from due_core.readers.containers import TITLE_LINES, read_bytes, refuse_other_format
from due_core.readers.delimited import TableReader, first_rows
from due_core.readers.matrix_labels import ORIGIN, end_in_rows, read_labels
from due_core.readers.table import Table

_TOTALS = {"total", "totals", "sum", "all", "grand total", "σ"}

# Cells and totals are rounded separately, so they may differ by this share, and by one trip.
_TOTAL_TOLERANCE = 1e-3


class Trips(NamedTuple):
    """The cells of a trip table that hold trips. Their ends are positions in `zones`."""

    zones: list[str]
    origin: Ints
    destination: Ints
    vehicles: Floats


def from_matrix(origins: Sequence[str], destinations: Sequence[str], values: Floats) -> Trips:
    """Pick the cells that hold trips."""
    zones = list(dict.fromkeys(map(spelling, (*origins, *destinations))))
    position = {zone: index for index, zone in enumerate(zones)}
    rows = np.array([position[spelling(zone)] for zone in origins])
    columns = np.array([position[spelling(zone)] for zone in destinations])
    row, column = np.nonzero(values)
    return Trips(zones, rows[row], columns[column], values[row, column])


def matrix_header(text: str) -> tuple[int, str] | None:
    """The line and the delimiter of a matrix's header: one whose zones also begin the rows."""
    lines = [line for line in first_rows(text) if len(line.cells) > 1]
    for header in lines:
        column_zones = {spelling(cell) for cell in header.cells[1:]} - {""}
        first_cells = [
            spelling(line.cells[0])
            for line in lines
            if line.top > header.top and line.delimiter == header.delimiter
        ]
        row_zones = [name for name in first_cells if name and name.casefold() not in _TOTALS]
        if not (column_zones and row_zones):
            continue
        share_most_zones = 2 * len(column_zones & set(row_zones)) > len(row_zones)
        # Origins and destinations may all differ. Then a corner such as from\to must show it.
        corner = header.cells[0]
        has_corner = not corner.strip() or "\\" in corner or "/" in corner
        if share_most_zones or (has_corner and len(column_zones) > 1):
            return header.top, header.delimiter
    return None


def read_matrix(path: Path, text: str, top: int, delimiter: str, reader: TableReader) -> Trips:
    """Read a table with an origin in each row, or in each column if its labels say so."""
    lines = [line.cells for line in first_rows(text) if line.delimiter == delimiter]
    if delimiter == " ":  # lines with a comma are not among them
        lines = [line.split() for line in text.split("\n", TITLE_LINES)[:TITLE_LINES]]
    labels = read_labels(lines, top)
    row_end, is_certain = end_in_rows(labels)
    side = "to" if row_end == ORIGIN else "from"

    def match(header: list[str]) -> dict[str, list[int]]:
        columns = {row_end: [labels.zone_column]}
        for k, cell in list(enumerate(header))[labels.zone_column + 1 :]:
            if cell.strip():
                columns.setdefault(f"{side} {spelling(cell)}", []).append(k)
        return columns

    table = reader.table(path, text, top, delimiter, match)
    if labels.has_own_line:
        table = table.rows(np.arange(1, len(table)))
    names = [name for name in table.cells if name != row_end]
    if not (names and len(table)):
        raise InputError(f"{path}: the matrix has no cells")
    table = replace(table, headers={name: f"the cell {name}" for name in names})
    values = np.column_stack([table.amounts(name, default=0.0) for name in names])
    _note_missing_cells(table, names, reader.notes)
    row_zones = table.ids(row_end).tolist()
    column_zones = [name.removeprefix(f"{side} ") for name in names]
    if len(set(row_zones)) < len(row_zones):
        zone = "an origin" if row_end == ORIGIN else "a destination"
        raise InputError(f"{path}: {zone} has two rows, as if there were several matrices")
    if row_end == ORIGIN:
        origins = row_zones
        destinations = column_zones
        reading = "with an origin in each row"
    else:
        origins = column_zones
        destinations = row_zones
        values = values.T
        reading = "with an origin in each column, as its labels say"
    if not is_certain:
        reader.notes.append(
            Caution(
                f"the labels of {path.name} leave open whether its rows are origins; write "
                "from\\to in its corner if they are, and to\\from if they are destinations"
            )
        )
    # The rows and columns that are zones, and not totals.
    is_row = np.array([zone.casefold() not in _TOTALS for zone in origins])
    is_column = np.array([zone.casefold() not in _TOTALS for zone in destinations])
    body = values[is_row][:, is_column]
    row_totals = values[is_row][:, ~is_column].T
    column_totals = values[~is_row][:, is_column]
    for stated, sums in ((row_totals, body.sum(axis=1)), (column_totals, body.sum(axis=0))):
        if len(stated) and not np.allclose(stated[0], sums, rtol=_TOTAL_TOLERANCE, atol=1):
            reader.notes.append(Caution(f"the totals in {path.name} are not the sums of its cells"))
    reader.notes.append(f"{path.name}: read as a matrix, {reading}")
    return from_matrix(
        np.array(origins)[is_row].tolist(), np.array(destinations)[is_column].tolist(), body
    )


def _note_missing_cells(table: Table, names: Sequence[str], notes: list[str]) -> None:
    """Count the cells such as n/a. An empty cell or a dash is a matrix's usual way to write 0."""
    marks = [
        table.cells[name][row]
        for name in names
        for row in np.flatnonzero(table.blank(name)).tolist()
        if table.cells[name][row] not in ("", "-")
    ]
    if marks:
        notes.append(
            f"{table.path.name}: {len(marks):,} cells are marked as missing "
            f"({listing(sorted(set(marks)))}), and count as no trips"
        )


def read_omx(path: Path, matrix: str | None, lookup: str | None, reader: TableReader) -> Trips:
    """Read one matrix of an Open Matrix file, with the zones of one of its lookups."""
    import h5py

    notes = reader.notes

    def chosen(names: list[str], name: str | None, key: str) -> str:
        if name in names or (name is None and len(names) == 1):
            return name or names[0]
        raise InputError(
            f"{path} has {listing(names, 20) or 'none'} to choose from; "
            f"set {reader.key_prefix}{key}"
        )

    refuse_other_format(path, but=("omx",))
    try:
        source: Path | io.BytesIO = path
        if path.suffix != ".omx" or not path.is_file():  # it is packed, or in an archive
            source = io.BytesIO(read_bytes(path))
        with h5py.File(source) as file:
            matrix = chosen(list(file["data"]), matrix, "matrix")
            data = file["data"][matrix]
            if data.ndim != 2 or 8 * data.size > MAX_FILE_BYTES:
                raise InputError(
                    f"{path}: {matrix} has the shape {data.shape}; "
                    f"the limit is {MAX_FILE_BYTES:,} bytes"
                )
            lookups = list(file.get("lookup", ()))
            zones = list(range(1, max(data.shape) + 1))
            if lookups or lookup:
                zones = file["lookup"][chosen(lookups, lookup, "lookup")][:].tolist()
            else:
                notes.append(f"{path.name} has no lookup, so its zones are 1 to {len(zones):,}")
            values = np.asarray(data, np.float64)
            _clear_missing(path, data, values, notes)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is no OMX file, or is damaged or cut ({error})") from None
    if values.shape != (len(zones), len(zones)):
        raise InputError(f"{path}: {matrix} has the shape {values.shape}, for {len(zones):,} zones")
    names = [_zone_name(zone) for zone in zones]

    def cell(index: int) -> str:
        row, column = divmod(index, len(names))
        return f"{path}, from {names[row]} to {names[column]}"

    non_negative(values.ravel(), str(matrix), values.size, cell)
    return from_matrix(names, names, values)


def _zone_name(zone: Any) -> str:
    if isinstance(zone, bytes):
        return zone.decode(errors="replace")
    return as_text(zone)


def _clear_missing(path: Path, data: Any, values: Floats, notes: list[str]) -> None:
    """Take the cells of an OMX matrix that hold its mark for a missing value for no trips."""
    for attribute in data.attrs:
        if attribute.casefold() not in ("na", "_fillvalue", "missing_value"):
            continue
        try:
            mark = float(np.ravel(data.attrs[attribute])[0])
        except (ValueError, TypeError, IndexError):
            mark = np.nan  # a word such as NA, which no cell can hold
        if data.dtype.kind == "f":
            # The cells may have fewer digits than the attribute.
            with np.errstate(over="ignore"):
                mark = float(data.dtype.type(mark))
        is_missing = values == mark
        if np.isnan(mark):
            is_missing = np.isnan(values)
        if mark != 0 and is_missing.any():
            values[is_missing] = 0.0
            notes.append(
                f"{path.name}: {is_missing.sum():,} cells are marked as missing "
                f"({attribute} = {mark:g}), and count as no trips"
            )
