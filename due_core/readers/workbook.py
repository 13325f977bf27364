"""Spreadsheets' own files, as the text that saving a sheet as CSV should give."""

import csv
import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from due_core.errors import InputError
from due_core.readers.containers import check_archive, read_bytes

# The reader holds a sheet as one block, however few of its cells are used.
_MOST_CELLS = 100_000_000

_ERROR_CELL = re.compile(rb'<c r="([A-Z]+\d+)"[^>]* t="e"[^>]*>(?:<f.*?(?:</f>|/>))?<v>#(?!N/A)')
_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def sheets_as_text(path: Path, sheet: str | None, key: str, notes: list[str]) -> dict[str, str]:
    """The chosen sheet, or else each one that holds anything, by name. `key` chooses one."""
    from python_calamine import CalamineWorkbook

    data = io.BytesIO(read_bytes(path))
    try:
        _check(path, data, notes)
        with CalamineWorkbook.from_filelike(data) as book:
            names = book.sheet_names
            chosen = [
                name for name in names if sheet is None or name.casefold() == sheet.casefold()
            ]
            if not chosen:
                raise InputError(f"{key}: {path} has no sheet {sheet!r}, only {', '.join(names)}")
            found = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in chosen}
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(f"{path} is no workbook, or is damaged or cut ({error})") from None
    texts = {name: _as_text(rows) for name, rows in found.items()}
    if not (texts := {name: text for name, text in texts.items() if text.strip(',"\n ')}):
        raise InputError(f"{path} is empty")
    return texts


def _check(path: Path, data: io.BytesIO, notes: list[str]) -> None:
    if zipfile.is_zipfile(data):
        with zipfile.ZipFile(data) as archive:
            check_archive(path, archive)
            for name in filter(
                re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()
            ):
                content = archive.read(name)
                if (extent := _EXTENT.search(content)) and _column(extent[1]) * int(
                    extent[2]
                ) > _MOST_CELLS:
                    raise InputError(f"{path} spans over {_MOST_CELLS:,} cells, which is the limit")
                if b't="e"' in content and (cell := _ERROR_CELL.search(content)):
                    notes.append(
                        f"warning: {path.name} has a formula's error in cell {cell[1].decode()}; "
                        "such cells count as blank"
                    )
    data.seek(0)


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _as_text(rows: list[list[Any]]) -> str:
    text, width = io.StringIO(), len(rows[0]) if rows else 0
    left = next((k for k in range(width) if any(row[k] != "" for row in rows)), 0)
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row[left:]) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}" if abs(value) < 1e15 else f"{value:.0f}"
        # 1.234 in text could be a thousand, but this cell is known to hold a number.
        return f"{text}0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).splitlines())
