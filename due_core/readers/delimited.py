"""Tables that people save or type: any encoding, delimiter, column order and title."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from due_core.errors import InputError
from due_core.model.columns import Columns, match_columns, split_header
from due_core.readers.table import ID_COLUMNS, Table
from due_core.readers.text import TITLE_LINES, read_text

_DELIMITERS = ",;\t| "
_KEY = re.compile(r"\+*\w+(\.\w+)+|ds|horizon|repeat|network|demand|solver|\+\w+", re.IGNORECASE)
_FLOAT_ID = re.compile(r"([0-9]+\.0)?")
_LONGEST_CELL = 2**31 - 1  # geometries exceed the csv module's default


@dataclass(frozen=True)
class TableReader:
    """Reads tables with the settings of the config group `group`, adding to `notes`."""

    notes: list[str]
    group: str
    encoding: str | None = None
    decimal: str | None = None

    def text(self, path: Path) -> str:
        """Decode a file."""
        return read_text(path, self.notes, self.encoding, self.group)

    def read(
        self,
        path: Path,
        required: Columns,
        optional: Columns | None = None,
        text: str | None = None,
    ) -> Table:
        """Read the columns asked for from a file, or from its `text` if that is at hand."""
        text = self.text(path) if text is None else text
        csv.field_size_limit(_LONGEST_CELL)
        wanted = {**required, **(optional or {})}
        place = _find_header(path, text, required)
        return self._table(path, text, *place, lambda header: match_columns(header, wanted))

    def read_keys(self, path: Path, is_text: Callable[[str], bool]) -> Table:
        """Read every column of a table whose header has config keys."""
        text = self.text(path)
        for top, line in enumerate(text[:1_000_000].split("\n")[:TITLE_LINES]):
            for delimiter in sorted(_DELIMITERS[:-1], key=line.count, reverse=True)[:1]:
                header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if (keys := [cell.strip() for cell in header if cell.strip()]) and all(
                    map(_KEY.fullmatch, keys)
                ):
                    table = self._table(
                        path, text, top, delimiter if len(header) > 1 else ";", _by_key
                    )
                    return replace(table, texts=frozenset(filter(is_text, table.cells)))
        raise InputError(f"{path}: the header must name one config key per column, as demand.level")

    def _table(
        self,
        path: Path,
        text: str,
        top: int,
        delimiter: str,
        match: Callable[[list[str]], dict[str, list[int]]],
    ) -> Table:
        rows = _rows(path, text.split("\n", top)[-1], delimiter, top)
        _, header = next(rows)
        found = match(header)
        for name, positions in found.items():
            if len(positions) > 1:
                raise InputError(f"{path}, line {top + 1}: more than one column is {name!r}")
        if top and text.split("\n", top)[:top] != [""] * top:
            self.notes.append(f"{path.name}: skipped {top} lines above the header")
        cells: dict[str, list[str]] = {name: [] for name in found}
        picks = [(cells[name].append, positions[0]) for name, positions in found.items()]
        lines, width = [], len(header)
        for line, row in rows:
            if len(row) > width and "".join(row[width:]).strip("; \t"):
                raise InputError(
                    f"{path}, line {line}: {len(row)} values under {width} headers; "
                    f"put quotes around a value that contains {delimiter!r}"
                )
            if row == header or (row[0].startswith("#") and not "".join(row[1:]).strip()):
                self.notes.append(f"{path.name}: skipped comments or repeated headers")
                continue
            if len(row) < width:
                row += [""] * (width - len(row))
            lines.append(line)
            for append, position in picks:
                append(row[position].strip())
        if not lines:
            raise InputError(f"{path} has a header but no rows")
        for name in ID_COLUMNS & cells.keys():
            # Tools write whole numbers this way once a column has a blank.
            if all(_FLOAT_ID.fullmatch(cell) for cell in cells[name]) and any(cells[name]):
                cells[name] = [cell.removesuffix(".0") for cell in cells[name]]
                self.notes.append(f"{path.name}: read ids such as 7.0 as 7")
        units = {name: split_header(header[positions[0]])[1] for name, positions in found.items()}
        return Table(path, cells, lines, units, delimiter, self.decimal, self.group)


def _by_key(header: list[str]) -> dict[str, list[int]]:
    keys = [cell.strip().casefold() for cell in header]
    return {key: [k for k, other in enumerate(keys) if other == key] for key in keys if key}


def _find_header(path: Path, text: str, required: Columns) -> tuple[int, str]:
    """Return the number of lines above the header, and the delimiter."""
    best: dict[str, list[int]] = {}
    for top, line in enumerate(text[:1_000_000].split("\n")[:TITLE_LINES]):
        for delimiter in _DELIMITERS:
            header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found = match_columns(header, required)
            # A title such as "Trips from start to end" is no header.
            if len(found) == len(required) and (delimiter != " " or "," not in line):
                return top, delimiter
            if delimiter != " " and len(found) > len(best):
                best = found
    if "<END OF METADATA>" in text[:10_000]:
        raise InputError(f"{path} looks like a TNTP file; use network=tntp or demand=trips")
    missing = ", ".join(name for name in required if name not in best)
    raise InputError(f"{path}: no column {missing}; the header must name {', '.join(required)}")


def _rows(path: Path, text: str, delimiter: str, top: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with its line number."""
    if '" ' in text and delimiter != " ":
        text = re.sub(f'" +(?=[{delimiter}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = top + 1
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                yield line, row
            line = top + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: a quotation mark is amiss ({error})") from None
