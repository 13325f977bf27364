"""Tables as files for spreadsheets, in which users' text stays text."""

import csv
import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sweep.config.columns import Column
from sweep.errors import SweepError

# Rows are turned into text in batches, to bound the memory.
_AT_ONCE = 50_000

# The rows of one of Excel's sheets.
_MOST_ROWS = 2**20

# Excel keeps 15 digits, so larger numbers, such as ids, are written as text.
_EXACT = 1e15

# A spreadsheet runs text that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_csv(frame: pd.DataFrame) -> bytes:
    """Write a table. Text that a spreadsheet would run as a formula starts with an apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, frame.columns))
    for start in range(0, len(frame), _AT_ONCE):
        part = frame.iloc[start : start + _AT_ONCE]
        writer.writerows(zip(*(_cells(column) for _, column in part.items()), strict=True))
    content = text.getvalue()
    if content.isascii():
        return content.encode()
    # Without the byte order mark, Excel takes UTF-8 for a local code page.
    return content.encode("utf-8-sig")


def _cells(column: pd.Series) -> Any:
    """Turn a column into text. Each distinct value is converted only once, for speed."""
    if column.dtype.kind != "f":
        return Column.of(column.tolist()).map(_cell).array()
    values, codes = np.unique(column.to_numpy(), return_inverse=True)
    return np.array(list(map(_cell, values.tolist())), dtype=object)[codes]


def _cell(value: Any) -> str:
    """The text of one cell, which is empty for a missing value."""
    if value is None:
        return ""
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return str(value).removesuffix(".0")
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return str(value)


def as_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """Write tables as the sheets of an Excel workbook. Text is always stored as text."""
    import xlsxwriter

    for frame in sheets.values():
        if len(frame) >= _MOST_ROWS:
            raise SweepError(
                f"a sheet holds {_MOST_ROWS:,} rows, and there are {len(frame):,}; use .csv"
            )
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        heading = book.add_format({"bold": True, "text_wrap": True})
        for name, frame in sheets.items():
            _fill_sheet(book.add_worksheet(name), frame, heading)
    return content.getvalue()


def _fill_sheet(sheet: Any, frame: pd.DataFrame, heading: Any) -> None:
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, frame.shape[1] - 1, width=19)
    for column, name in enumerate(frame.columns):
        sheet.write_string(0, column, str(name), heading)
    for row, values in enumerate(frame.itertuples(index=False, name=None), 1):
        for column, value in enumerate(values):
            if type(value) in (int, float) and abs(value) < _EXACT:
                sheet.write_number(row, column, value)
            elif value == np.inf:  # a sheet has no infinity
                sheet.write_string(row, column, "never")
            elif value is not None and value == value and value != "":  # NaN != NaN
                sheet.write_string(row, column, str(value))
