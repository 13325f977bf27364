"""Spreadsheets' own files, as the text that saving a sheet as CSV should give."""

import csv
import datetime
import io
import itertools
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from due_core.errors import InputError
from due_core.model.ids import listing
from due_core.notes import Caution
from due_core.readers.cell_errors import error_text
from due_core.readers.containers import check_archive, read_bytes
from due_core.readers.sheet_layout import (
    Block,
    Layout,
    block_between,
    column_letters,
    position_of,
    read_layouts,
)

# The reader holds a sheet as one block, however few of its cells are used.
_MOST_CELLS = 100_000_000

_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+\d+)"')

Rows = list[list[Any]]


class Sheet(NamedTuple):
    """A sheet as comma-separated text, and what the user should be told if it is read."""

    text: str
    notes: list[str]


def read_sheets(path: Path, sheet: str | None, key: str) -> dict[str, Sheet]:
    """The chosen sheet, or else each one that holds anything, by name. `key` chooses one."""
    from python_calamine import CalamineWorkbook

    data = read_bytes(path)
    sheets = {}
    try:
        _check_size(path, data)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            names = book.sheet_names
            chosen = [
                name for name in names if sheet is None or name.casefold() == sheet.casefold()
            ]
            if not chosen:
                raise InputError(f"{key}: {path} has no sheet {sheet!r}, only {', '.join(names)}")
            layouts = read_layouts(data, chosen)
            for name in chosen:
                cells = book.get_sheet_by_name(name)
                rows = cells.to_python(skip_empty_area=False)
                if layouts is None:
                    notes = _warn_of_blanks(path, cells.to_python())
                else:
                    layout = layouts.get(name, Layout())
                    layout.merged += itertools.starmap(
                        block_between, cells.merged_cell_ranges or ()
                    )
                    _write_errors(path, name, rows, layout)
                    notes = _note_hidden(path, rows, layout) + _spread_merged(path, rows, layout)
                sheets[name] = Sheet(_as_text(rows), notes)
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(f"{path} is no workbook, or is damaged or cut ({error})") from None
    sheets = {name: each for name, each in sheets.items() if each.text.strip(',"\n ')}
    if not sheets:
        raise InputError(f"{path} is empty")
    return sheets


def _check_size(path: Path, data: bytes) -> None:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(path, archive)
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            extent = _EXTENT.search(archive.read(name))
            if extent:
                row, column = position_of(extent[1].decode())
                _check_extent(path, row + 1, column + 1)


def _check_extent(path: Path, height: int, width: int) -> None:
    if height * width > _MOST_CELLS:
        raise InputError(f"{path} spans over {_MOST_CELLS:,} cells, which is the limit")


def _warn_of_blanks(path: Path, rows: Rows) -> list[str]:
    """Where a sheet's layout is unknown, any blank may be an error or part of a merged cell."""
    if not any("" in row for row in rows):
        return []
    return [
        Caution(
            f"errors and merged cells in {path.name} cannot be told from its blank cells; "
            "save it as .xlsx"
        )
    ]


def _write_errors(path: Path, sheet: str, rows: Rows, layout: Layout) -> None:
    """Put each error into its cell, where it is refused if its column is read."""
    if not layout.errors:
        return
    # Cells without a value may lie beyond the last one that has one.
    height = max(len(rows), *(block.rows.stop for block, _ in layout.errors))
    width = max(block.columns.stop for block, _ in layout.errors)
    if rows:
        width = max(width, len(rows[0]))
    _check_extent(path, height, width)
    rows += [[] for _ in range(height - len(rows))]
    for cells in rows:
        cells += [""] * (width - len(cells))
    for block, error in layout.errors:
        for row, column in itertools.product(block.rows, block.columns):
            rows[row][column] = error_text(error, f"{sheet}!{_address(row, column)}")


def _filled(rows: Rows) -> tuple[set[int], set[int]]:
    """The rows and the columns that hold any value."""
    filled_rows = set()
    filled_columns = set()
    for row, cells in enumerate(rows):
        columns = [column for column, cell in enumerate(cells) if cell != ""]
        if columns:
            filled_rows.add(row)
            filled_columns.update(columns)
    return filled_rows, filled_columns


def _note_hidden(path: Path, rows: Rows, layout: Layout) -> list[str]:
    if not (layout.hidden_rows or layout.hidden_columns):
        return []
    filled_rows, filled_columns = _filled(rows)
    hidden_rows = filled_rows.intersection(itertools.chain(*layout.hidden_rows))
    hidden_columns = filled_columns.intersection(itertools.chain(*layout.hidden_columns))
    names = {
        "row": [str(row + 1) for row in sorted(hidden_rows)],
        "column": [column_letters(column) for column in sorted(hidden_columns)],
    }
    notes = []
    for kind, hidden in names.items():
        if len(hidden) == 1:
            notes.append(f"{path.name}: 1 {kind} is hidden ({hidden[0]}), and counts like the rest")
        elif hidden:
            notes.append(
                f"{path.name}: {len(hidden):,} {kind}s are hidden ({listing(hidden)}), "
                "and count like the rest"
            )
    return notes


def _spread_merged(path: Path, rows: Rows, layout: Layout) -> list[str]:
    """Give the value of each merged cell to the other cells of its range.

    A row or a column that has no value of its own only makes its neighbour taller or wider. It
    stays empty, or else that neighbour would count twice.
    """
    if not layout.merged:
        return []
    values: dict[Block, Any] = {}
    for block in layout.merged:
        top = block.rows.start
        left = block.columns.start
        if top < len(rows) and left < len(rows[top]):
            values[block] = rows[top][left]
            # A covered cell may keep an old value, which the spreadsheet does not show.
            for cells in rows[top : block.rows.stop]:
                covered = slice(left, block.columns.stop)
                cells[covered] = [""] * len(cells[covered])
            rows[top][left] = values[block]
    filled_rows, filled_columns = _filled(rows)
    # A cell that is alone in its row is a title or a remark, however wide it is.
    titles = {
        block
        for block in values
        if len(block.columns) > 1 and sum(cell != "" for cell in rows[block.rows.start]) == 1
    }
    spread = []
    for block, value in values.items():
        if value == "" or block in titles:
            continue
        own_rows = [row for row in block.rows if row in filled_rows]
        own_columns = [column for column in block.columns if column in filled_columns]
        for row, column in itertools.product(own_rows, own_columns):
            rows[row][column] = value
        if len(own_rows) * len(own_columns) > 1:
            first = _address(block.rows[0], block.columns[0])
            last = _address(block.rows[-1], block.columns[-1])
            spread.append(f"{first}:{last}")
    if not spread:
        return []
    return [f"{path.name}: a merged cell holds for each cell of its range ({listing(spread)})"]


def _address(row: int, column: int) -> str:
    return f"{column_letters(column)}{row + 1}"


def _as_text(rows: list[list[Any]]) -> str:
    """Write a sheet as CSV, from its first column that holds anything."""
    if not rows:
        return ""
    text = io.StringIO()
    width = len(rows[0])
    left = next((k for k in range(width) if any(row[k] != "" for row in rows)), 0)
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row[left:]) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}" if abs(value) < 1e15 else f"{value:.0f}"
        # 1.234 in text could be a thousand, but this cell is known to hold a number.
        if re.fullmatch(r"-?\d{1,3}\.\d{3}", text):
            text += "0"
        return text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).splitlines())
