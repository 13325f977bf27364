"""What a sheet holds besides its values: errors, merged cells, and hidden rows and columns.

The library that reads the values gives a blank for an error or a formula without a result, and
does not tell what is hidden. Rows and columns count from 0 here.
"""

import io
import itertools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from due_core.readers.cell_errors import NO_VALUE, is_error

_ADDRESS = re.compile(r"\$?([A-Z]+)\$?(\d+)")
# Most sheets have none of these, and need not be parsed a second time.
_XLSX_FEATURES = re.compile(rb"""<(\w+:)?f[ >/]|\bt=["']e["']|\bhidden=["'](1|true)""")
_TRUE = ("1", "true")


class Block(NamedTuple):
    """A rectangle of cells."""

    rows: range
    columns: range


@dataclass
class Layout:
    """One sheet's errors, each with the cells that show it, and what is merged or hidden."""

    errors: list[tuple[Block, str]] = field(default_factory=list)
    merged: list[Block] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)


def column_letters(column: int) -> str:
    """A column's name in a spreadsheet: A for 0, and AA for 26."""
    letters = chr(ord("A") + column % 26)
    if column >= 26:
        return column_letters(column // 26 - 1) + letters
    return letters


def position_of(address: str) -> tuple[int, int]:
    """The row and the column of an address such as ``E2``."""
    parts = _ADDRESS.fullmatch(address.upper())
    if parts is None:
        raise ValueError(f"{address!r} is no cell")
    column = 0
    for letter in parts[1]:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(parts[2]) - 1, column - 1


def block_between(first: tuple[int, int], last: tuple[int, int]) -> Block:
    """The cells from one corner to the other, both included."""
    return Block(range(first[0], last[0] + 1), range(first[1], last[1] + 1))


def read_layouts(data: bytes, sheets: list[str]) -> dict[str, Layout] | None:
    """The layouts of some sheets, by name. None for a binary workbook (.xlsb), which hides them."""
    if not data.startswith(b"PK"):
        return _xls_layouts(data, sheets)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name.casefold(): name for name in archive.namelist()}
        if "xl/workbook.xml" in members:
            return _xlsx_layouts(archive, members, sheets)
        if "content.xml" in members:
            return _ods_layouts(archive.read(members["content.xml"]))
    return None


def _plain_name(name: str) -> str:
    """An XML name without its namespace, which differs between programs."""
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_plain_name(name): value for name, value in element.attrib.items()}


def _xlsx_layouts(
    archive: zipfile.ZipFile, members: dict[str, str], sheets: list[str]
) -> dict[str, Layout]:
    def content(name: str) -> bytes:
        return archive.read(members[name.casefold()])

    book = ElementTree.fromstring(content("xl/workbook.xml"))
    relations = ElementTree.fromstring(content("xl/_rels/workbook.xml.rels"))
    targets = {relation.attrib["Id"]: relation.attrib["Target"] for relation in relations}
    # Libraries that cannot calculate ask the spreadsheet to do so when it opens the file.
    awaits_calculation = any(
        settings.get("fullCalcOnLoad") in _TRUE for settings in book.iterfind("{*}calcPr")
    )
    layouts = {}
    for sheet in map(_attributes, book.iterfind("{*}sheets/{*}sheet")):
        if sheet["name"] in sheets:
            target = targets[sheet["id"]]
            if not target.startswith(("/", "xl/")):
                target = posixpath.normpath(f"xl/{target}")
            layouts[sheet["name"]] = _xlsx_layout(content(target.lstrip("/")), awaits_calculation)
    return layouts


def _xlsx_layout(content: bytes, awaits_calculation: bool) -> Layout:
    layout = Layout()
    if not _XLSX_FEATURES.search(content):
        return layout
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        tag = _plain_name(element.tag)
        is_hidden = element.get("hidden") in _TRUE
        if tag == "col" and is_hidden:
            columns = range(int(element.attrib["min"]) - 1, int(element.attrib["max"]))
            layout.hidden_columns.append(columns)
        elif tag == "row":
            # A row or a cell that has no address follows the one before it.
            row = int(element.get("r", row + 2)) - 1
            if is_hidden:
                layout.hidden_rows.append(range(row, row + 1))
            layout.errors += _xlsx_errors(element, row, awaits_calculation)
            element.clear()
    return layout


def _xlsx_errors(cells: Element, row: int, awaits_calculation: bool) -> Iterator[tuple[Block, str]]:
    column = -1
    for cell in cells:
        column += 1
        if "r" in cell.attrib:
            column = position_of(cell.attrib["r"])[1]
        parts = {_plain_name(part.tag): part for part in cell}
        value = None
        if "v" in parts:
            value = parts["v"].text or ""
        if cell.get("t") == "e":
            yield block_between((row, column), (row, column)), value or ""
        elif "f" in parts and "is" not in parts:
            is_empty_text = value == "" and cell.get("t") == "str"
            # XlsxWriter stores 0 in the place of every result.
            is_placeholder = value == "0" and awaits_calculation
            if is_placeholder or not (value or is_empty_text):
                last = (row, column)
                if parts["f"].get("t") == "array":
                    last = position_of(parts["f"].attrib["ref"].rpartition(":")[2])
                yield block_between((row, column), last), NO_VALUE


def _ods_layouts(content: bytes) -> dict[str, Layout]:
    layouts = {}
    layout = Layout()
    rows = range(0)
    columns = range(0)
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        tag = _plain_name(element.tag)
        if tag not in ("table", "table-column", "table-row"):
            continue
        attributes = _attributes(element)
        is_hidden = attributes.get("visibility", "visible") != "visible"
        if tag == "table-column":
            columns = _following(columns, attributes.get("number-columns-repeated"))
            if is_hidden:
                layout.hidden_columns.append(columns)
        elif tag == "table-row":
            rows = _following(rows, attributes.get("number-rows-repeated"))
            if is_hidden:
                layout.hidden_rows.append(rows)
            _add_ods_cells(layout, element, rows)
        else:
            layouts[attributes.get("name", "")] = layout
            layout = Layout()
            rows = range(0)
            columns = range(0)
        element.clear()
    return layouts


def _following(previous: range, count: str | None) -> range:
    """The next rows or columns. OpenDocument writes equal ones once, with their count."""
    return range(previous.stop, previous.stop + int(count or 1))


def _add_ods_cells(layout: Layout, cells: Element, rows: range) -> None:
    columns = range(0)
    for cell in cells:
        attributes = _attributes(cell)
        columns = _following(columns, attributes.get("number-columns-repeated"))
        height = int(attributes.get("number-rows-spanned", 1))
        width = int(attributes.get("number-columns-spanned", 1))
        if height > 1 or width > 1:
            for row, column in itertools.product(rows, columns):
                layout.merged.append(Block(range(row, row + height), range(column, column + width)))
        paragraphs = cell.findall("{*}p")
        shown = "".join(text for paragraph in paragraphs for text in paragraph.itertext())
        # A formula whose result is empty text still has a paragraph, or a string-value.
        has_value = bool(paragraphs) or any(name.endswith("value") for name in attributes)
        if attributes.get("value-type") == "error" or is_error(shown):
            layout.errors.append((Block(rows, columns), shown))
        elif "formula" in attributes and not has_value:
            layout.errors.append((Block(rows, columns), NO_VALUE))


def _xls_layouts(data: bytes, sheets: list[str]) -> dict[str, Layout]:
    import xlrd

    layouts = {}
    with xlrd.open_workbook(
        file_contents=data,
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
        logfile=io.StringIO(),
        ignore_workbook_corruption=True,
    ) as book:
        for name in set(sheets) & set(book.sheet_names()):
            sheet = book.sheet_by_name(name)
            layout = Layout()
            for row in range(sheet.nrows):
                for column, kind in enumerate(sheet.row_types(row)):
                    if kind == xlrd.XL_CELL_ERROR:
                        error = xlrd.error_text_from_code.get(sheet.cell_value(row, column), "")
                        layout.errors.append((block_between((row, column), (row, column)), error))
            for row, about in sheet.rowinfo_map.items():
                if about.hidden:
                    layout.hidden_rows.append(range(row, row + 1))
            for column, about in sheet.colinfo_map.items():
                if about.hidden:
                    layout.hidden_columns.append(range(column, column + 1))
            layouts[name] = layout
    return layouts
