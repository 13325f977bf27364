"""Tables as files for spreadsheets, in which users' text stays text."""

import csv
import io
from typing import Any

import numpy as np
import pandas as pd

from sweep.config.columns import Column

_AT_ONCE = 50_000


def as_csv(frame: pd.DataFrame) -> bytes:
    """Write a table. Text that a spreadsheet would run as a formula starts with an apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, frame.columns))
    for start in range(0, len(frame), _AT_ONCE):
        part = frame.iloc[start : start + _AT_ONCE]
        writer.writerows(zip(*(_cells(column) for _, column in part.items()), strict=True))
    content = text.getvalue()
    # Without the mark, Excel takes UTF-8 for a local code page.
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def _cells(column: pd.Series) -> Any:
    """Spell each distinct value once."""
    if column.dtype.kind != "f":
        return Column.of(column.tolist()).map(_cell).array()
    values, codes = np.unique(column.to_numpy(), return_inverse=True)
    return np.array(list(map(_cell, values.tolist())), dtype=object)[codes]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else str(value).removesuffix(".0")
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ")[:1] in tuple("=+-@\t\r\n") else value
    return "" if value is None else str(value)
