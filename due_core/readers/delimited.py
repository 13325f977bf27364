"""Tables that people save or type: any encoding, delimiter, column order and title."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from due_core.errors import InputError
from due_core.model.columns import PER_CENT, Columns, match_columns, split_header
from due_core.model.ids import listing
from due_core.notes import Caution
from due_core.readers.cell_errors import describe_error, is_error
from due_core.readers.containers import TITLE_LINES, is_parquet, is_workbook, refuse_other_format
from due_core.readers.parquet import read_parquet
from due_core.readers.table import ID_COLUMNS, Table
from due_core.readers.text import read_text
from due_core.readers.unread import note_unread
from due_core.readers.workbook import read_sheets

_DELIMITERS = ",;\t| "
_KEY = re.compile(r"\+*\w+(\.\w+)+|ds|horizon|repeat|network|demand|solver|\+\w+", re.IGNORECASE)
_FLOAT_ID = re.compile(r"([0-9]+\.0)?")
_LONGEST_CELL = 2**31 - 1  # geometries exceed the csv module's default


# What a header may say in brackets of a column that has no unit.
_NO_UNIT = re.compile(
    r"#|-|1|n|no\.?|nr|count|number|total|veh|vehicles|cars|trips|per direction"
    r"|[\w/ ]*(yes|true|0/1|1/0|y/n)[\w/ ]*",
    re.I,
)
_HAS_UNIT = {"free_flow_time", "capacity", "length", "free_speed"}
_HAS_UNIT |= {"start", "end", "duration", "minutes", "vehicles", "x", "y"}

# A column that is not read is judged by this many rows at the top, and a sample of the rest.
_ROWS_JUDGED = 1000
_SAMPLE_EVERY = 97  # a prime, so that the sample does not fall in step with a pattern of rows


class SplitLine(NamedTuple):
    """The cells that a line has if its table uses a certain delimiter."""

    top: int  # the number of lines above it
    delimiter: str
    cells: list[str]


class NoSuchColumnsError(InputError):
    """A table lacks columns that are needed."""


@dataclass(frozen=True)
class TableReader:
    """Reads tables with the user's settings, adding to `notes`.

    Messages name a setting as its config key, which starts with `key_prefix`, such as ``network.``.
    `sheet` chooses one of a workbook, and is the value of the key `sheet_key`. The columns
    `captions` change no result, so a spreadsheet's error in them is no reason to refuse a table.
    """

    notes: list[str]
    key_prefix: str
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    sheet_key: str = "sheet"
    captions: tuple[str, ...] = ()

    def text(self, path: Path, fits: Callable[[str], bool] = bool) -> str:
        """Decode a file. Of a workbook's sheets, exactly one must be chosen, or fit."""
        key = f"{self.key_prefix}{self.sheet_key}"
        if is_parquet(path):
            for name, value in ((self.sheet_key, self.sheet), ("encoding", self.encoding)):
                if value is not None:
                    raise InputError(
                        f"{self.key_prefix}{name} is set, but {path} is a Parquet file"
                    )
            if self.decimal == "comma":
                raise InputError(f"{self.key_prefix}decimal is set, but {path} is a Parquet file")
            return read_parquet(path).as_csv()
        if not is_workbook(path):
            refuse_other_format(path, but=("tntp",))
            if self.sheet is not None:
                raise InputError(f"{key} is set, but {path} is no workbook")
            return read_text(path, self.notes, self.encoding, self.key_prefix)
        refuse_other_format(path, but=("workbook",))
        sheets = read_sheets(path, self.sheet, key)
        chosen = next(iter(sheets))
        if len(sheets) > 1:
            fitting = [name for name, sheet in sheets.items() if fits(sheet.text)]
            if len(fitting) != 1:
                raise InputError(
                    f"{path} has the sheets {', '.join(sheets)}; choose one with {key}"
                )
            chosen = fitting[0]
            self.notes.append(f"{path.name}: read the sheet {chosen} of {len(sheets)} ({key})")
        self.notes.extend(sheets[chosen].notes)
        return sheets[chosen].text

    def read(
        self,
        path: Path,
        required: Columns,
        optional: Columns | None = None,
        text: str | None = None,
        judges_unread: bool = True,
    ) -> Table:
        """Read the columns asked for from a file, or from its `text` if that is at hand.

        A caller with suspicions of its own turns `judges_unread` off, and calls `note_unread`.
        """
        if text is None:
            text = self.text(path, fits=lambda sheet: has_columns(sheet, required))
        wanted = {**required, **(optional or {})}
        top, delimiter = _find_header(path, text, required)
        top = _lowest_header(text, top, delimiter, wanted)
        table = self.table(path, text, top, delimiter, lambda header: match_columns(header, wanted))
        if judges_unread:
            note_unread(path, table.unread, self.notes)
        for name, unit in table.units.items():
            takes_unit = (
                name.removesuffix("_ba") in _HAS_UNIT
                or name in table.texts
                or (name in ("capacity_factor", "share") and unit == PER_CENT)
            )
            if unit and not takes_unit and not _NO_UNIT.fullmatch(unit):
                table.refuse_unit(name, "that column takes no unit")
            if unit and name == "vehicles" and _NO_UNIT.fullmatch(unit):
                table.units[name] = None
        return table

    def read_keys(self, path: Path, is_text: Callable[[str], bool]) -> Table:
        """Read every column of a table whose header has config keys."""
        text = self.text(path)
        for top, line in enumerate(_first_lines(text)):
            delimiter = max(_DELIMITERS.replace(" ", ""), key=line.count)
            header = _split(line, delimiter)
            keys = [cell.strip() for cell in header if cell.strip()]
            if not keys or not all(_KEY.fullmatch(key) for key in keys):
                continue
            if len(header) == 1:
                delimiter = ";"  # a comma in a single column is part of the value
            table = self.table(path, text, top, delimiter, _by_key)
            return replace(table, texts=frozenset(filter(is_text, table.cells)))
        raise InputError(f"{path}: the header must name one config key per column, as demand.level")

    def table(
        self,
        path: Path,
        text: str,
        top: int,
        delimiter: str,
        match: Callable[[list[str]], dict[str, list[int]]],
    ) -> Table:
        """Read the columns that `match` finds in the header, which has `top` lines above it."""
        csv.field_size_limit(_LONGEST_CELL)
        *above, body = text.split("\n", top)
        rows = _rows(path, body, delimiter, top)
        _, header = next(rows)
        positions = _positions(f"{path}, line {top + 1}", header, match)
        if any(above):
            self.notes.append(f"{path.name}: skipped {top} lines above the header")
        cells: dict[str, list[str]] = {name: [] for name in positions}
        columns = [(cells[name], position) for name, position in positions.items()]
        lines = []
        judged: list[list[str]] = []
        n_skipped = 0
        width = len(header)
        # A first column without a header is a data frame's index.
        unnamed = [
            position
            for position in range(1, width)
            if not header[position].strip() and position not in positions.values()
        ]
        for line, row in rows:
            if len(row) > width and "".join(row[width:]).strip("; \t"):
                raise InputError(
                    f"{path}, line {line}: {len(row)} values under {width} headers; "
                    f"put quotes around a value that contains {delimiter!r}"
                )
            if row == header or _is_comment(row):
                n_skipped += 1
                continue
            if len(row) < width:
                row += [""] * (width - len(row))
            lines.append(line)
            if len(lines) <= _ROWS_JUDGED or len(lines) % _SAMPLE_EVERY == 0:
                judged.append(row)
            for position in unnamed:
                if row[position].strip():
                    self.notes.append(
                        Caution(
                            f"{path.name}, line {line}: did not read column {position + 1}, "
                            "which has values but no header"
                        )
                    )
                    unnamed = []  # one warning is enough
                    break
            for column, position in columns:
                column.append(row[position].strip())
        if n_skipped:
            self.notes.append(f"{path.name}: skipped {n_skipped:,} comments or repeated headers")
        if not lines:
            raise InputError(f"{path} has a header but no rows")
        if "#" in text or "Err:" in text:
            for name, position in positions.items():
                self._check_errors(path, name, header[position], cells[name], lines)
        self._restore_whole_ids(path, cells)
        has_lines = not is_parquet(path)
        return Table(
            path=path,
            cells=cells,
            lines=lines if has_lines else [line - 1 for line in lines],
            row_name="line" if has_lines else "row",
            units={name: split_header(header[place])[1] for name, place in positions.items()},
            delimiter=delimiter,
            decimal=self.decimal,
            key_prefix=self.key_prefix,
            headers={name: header[place].strip() for name, place in positions.items()},
            unread=_unread(header, judged, set(positions.values())),
        )

    def _restore_whole_ids(self, path: Path, cells: dict[str, list[str]]) -> None:
        """Read 7.0 as 7. Tools write whole numbers this way once a column has a blank."""
        for name in ID_COLUMNS & cells.keys():
            if all(_FLOAT_ID.fullmatch(cell) for cell in cells[name]) and any(cells[name]):
                cells[name] = [cell.removesuffix(".0") for cell in cells[name]]
                self.notes.append(f"{path.name}: read ids such as 7.0 as 7")

    def _check_errors(
        self, path: Path, name: str, title: str, cells: list[str], lines: list[int]
    ) -> None:
        """Refuse a spreadsheet's error in a column. In a caption, warn and leave the cell empty."""
        rows = [row for row, cell in enumerate(cells) if is_error(cell)]
        if not rows:
            return
        problem = f"line {lines[rows[0]]}: the column {title.strip() or name} has "
        problem += describe_error(cells[rows[0]])
        if len(rows) > 1:
            problem += f" ({len(rows):,} such cells in this column)"
        if name not in self.captions:
            raise InputError(f"{path}, {problem}")
        self.notes.append(Caution(f"{path.name}, {problem}"))
        for row in rows:
            cells[row] = ""


def _unread(header: list[str], rows: list[list[str]], read: set[int]) -> dict[str, list[str]]:
    """The distinct values of each column that is not read."""
    unread: dict[str, list[str]] = {}
    for position, name in enumerate(header):
        if position not in read and name.strip():
            values = dict.fromkeys(row[position].strip() for row in rows)
            filled = [value for value in values if not Table.is_blank(value)]
            unread.setdefault(name.strip(), []).extend(filled)
    return unread


def has_columns(text: str, required: Columns) -> bool:
    """Whether a table has some columns."""
    try:
        _find_header(Path(), text, required)
    except InputError:
        return False
    return True


def first_rows(text: str) -> Iterator[SplitLine]:
    """Each line that may be a header, split at each delimiter in turn."""
    csv.field_size_limit(_LONGEST_CELL)
    for top, line in enumerate(_first_lines(text)):
        for delimiter in _DELIMITERS:
            # A title such as "Trips from start to end" is no header.
            if delimiter != " " or "," not in line:
                yield SplitLine(top, delimiter, _split(line, delimiter))


def _first_lines(text: str) -> list[str]:
    """The lines among which a header is looked for."""
    return text[:1_000_000].split("\n")[:TITLE_LINES]


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _positions(
    where: str, header: list[str], match: Callable[[list[str]], dict[str, list[int]]]
) -> dict[str, int]:
    """The one position of each column that `match` finds in a header."""
    for cell in header:
        if is_error(cell):
            raise InputError(f"{where}: the header has {describe_error(cell)}")
    positions = {}
    for name, candidates in match(header).items():
        if len(candidates) > 1:
            raise InputError(f"{where}: more than one column is {name!r}")
        positions[name] = candidates[0]
    return positions


def _by_key(header: list[str]) -> dict[str, list[int]]:
    keys = [cell.strip().casefold() for cell in header]
    return {key: [k for k, other in enumerate(keys) if other == key] for key in keys if key}


def _find_header(path: Path, text: str, required: Columns) -> tuple[int, str]:
    """Return the number of lines above the header, and the delimiter."""
    # The line that comes closest to being the header, for the error message.
    closest: list[str] = []
    closest_matches: dict[str, list[int]] = {}
    for top, delimiter, header in first_rows(text):
        matches = match_columns(header, required)
        if len(matches) == len(required):
            return top, delimiter
        is_closer = len(matches) > len(closest_matches) or (len(header) > 1 and not closest)
        if delimiter != " " and is_closer:
            closest = header
            closest_matches = matches
    if "<END OF METADATA>" in text[:10_000]:
        raise InputError(f"{path} looks like a TNTP file; use network=tntp or demand=trips")
    missing = ", ".join(name for name in required if name not in closest_matches)
    message = f"{path}: no column {missing}; the header must name {', '.join(required)}"
    if closest:
        message += f", and it has {listing([cell[:30] for cell in closest], 12)}"
    raise NoSuchColumnsError(message)


def _lowest_header(text: str, top: int, delimiter: str, wanted: Columns) -> int:
    """Of a header in tiers, such as ``Time`` above ``start`` and ``end``, take the fuller one."""
    tiers = csv.reader(
        text[:1_000_000].split("\n")[top : top + 3], delimiter=delimiter, skipinitialspace=True
    )
    columns = set(match_columns(next(tiers), wanted))
    for tier in tiers:
        below = set(match_columns(tier, wanted))
        if not below > columns:
            break
        columns = below
        top += 1
    return top


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not "".join(row[1:]).strip() and not is_error(row[0].strip())


def _rows(path: Path, text: str, delimiter: str, top: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with its line number."""
    # People type spaces after a closing quote, which a strict reader would refuse.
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
