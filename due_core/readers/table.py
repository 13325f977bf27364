"""Columns of text cells that know which line of which file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats, non_negative
from due_core.model.ids import Ids
from due_core.readers.numbers import (
    MARKS,
    AmbiguousNumberError,
    decimal_marks,
    parse_clock,
    parse_number,
)

_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "(null)", "none", "-"}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "x"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False)
ID_COLUMNS = {"from", "to", "node", "destination", "origin", "name", "zone_id", "link_id"}


@dataclass(frozen=True)
class Table:
    """Trimmed cells by column name, and the units that the headers state.

    `decimal` is the user's choice of decimal mark, a key of the config group `group`.
    """

    path: Path
    cells: dict[str, list[str]]
    lines: Sequence[int]
    units: dict[str, str | None] = field(default_factory=dict)
    delimiter: str = ","
    decimal: str | None = None
    group: str = "network"
    texts: frozenset[str] = frozenset(ID_COLUMNS)  # the columns that hold no numbers

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """Name a row's file and line."""
        return f"{self.path}, line {self.lines[row]}"

    def rows(self, keep: Flags) -> "Table":
        """The table with only some rows."""
        kept = np.flatnonzero(keep).tolist()
        cells = {name: [column[row] for row in kept] for name, column in self.cells.items()}
        return replace(self, cells=cells, lines=[self.lines[row] for row in kept])

    def text(self, name: str) -> list[str]:
        """A column's cells; all blank if the table lacks it."""
        return self.cells.get(name) or [""] * len(self)

    def blank(self, name: str) -> Flags:
        """Which cells of a column hold no value."""
        return np.array([cell.casefold() in _BLANK for cell in self.text(name)], dtype=bool)

    def ids(self, name: str) -> Ids:
        """A column of ids, as written."""
        cells = self.cells[name]
        if "" in cells:
            raise InputError(f"{self.where(cells.index(''))}: {name} is missing")
        return np.array(cells, dtype=object)

    def flags(self, name: str, default: bool) -> Flags:
        """A column of yes or no."""
        values = np.full(len(self), default)
        for row in np.flatnonzero(~self.blank(name)).tolist():
            cell = self.cells[name][row]
            if cell.casefold() not in _FLAGS:
                raise InputError(f"{self.where(row)}: {name} is {cell!r}, not true or false")
            values[row] = _FLAGS[cell.casefold()]
        return values

    def amounts(self, name: str, *, default: float = np.nan, allow_inf: bool = False) -> Floats:
        """A column of numbers that are not negative. Blanks need a `default`."""
        values = self.numbers(name)
        values[np.isnan(values)] = default
        return non_negative(values, name, len(self), self.where, allow_inf=allow_inf)

    @staticmethod
    def is_number(cell: str) -> bool:
        """Whether a cell is a number with either decimal mark."""
        try:
            parse_number(cell, ".")
        except ValueError:
            return False
        return True

    def is_clock(self, name: str) -> bool:
        """Whether a column is written as hh:mm."""
        return any(":" in cell for cell in self.text(name))

    def clock(self, name: str) -> Floats:
        """A column of hh:mm, in minutes."""
        values = np.empty(len(self))
        for row, cell in enumerate(self.text(name)):
            try:
                values[row] = parse_clock(cell)
            except ValueError:
                raise InputError(
                    f"{self.where(row)}: {name} is {cell!r}; write all times as hh:mm, "
                    "or all as minutes"
                ) from None
        return values

    def numbers(self, name: str) -> Floats:
        """A column of numbers, with NaN for blanks."""
        cells = self.text(name)
        if self._mark == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        values = {}
        for cell in dict.fromkeys(cells):
            # A point in a comma-separated file is a decimal point even without other evidence.
            mark = self._mark if "," not in cell or self._mark_is_known else None
            try:
                values[cell] = np.nan if cell.casefold() in _BLANK else parse_number(cell, mark)
            except AmbiguousNumberError:
                raise InputError(
                    f"{self.where(cells.index(cell))}: {name} {cell!r} could have decimals or "
                    f"thousands; set {self.group}.decimal to point or comma"
                ) from None
            except ValueError:
                where = self.where(cells.index(cell))
                raise InputError(f"{where}: {name} {cell[:40]!r} is not a number") from None
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    @property
    def _mark_is_known(self) -> bool:
        return len(self._marks_shown) == 1

    @cached_property
    def _mark(self) -> str | None:
        commas = any("," in "".join(column) for column in self._numeric_columns)
        if self.decimal is None and self.delimiter != ";" and not commas:
            return "."
        if self._mark_is_known:
            return next(iter(self._marks_shown))
        return "." if self.delimiter == "," and not self._marks_shown else None

    @cached_property
    def _marks_shown(self) -> set[str]:
        if self.decimal is None:
            return decimal_marks({cell for column in self._numeric_columns for cell in column})
        if self.decimal not in MARKS:
            raise InputError(f"{self.group}.decimal must be point or comma, not {self.decimal!r}")
        return {MARKS[self.decimal]}

    @property
    def _numeric_columns(self) -> list[list[str]]:
        return [column for name, column in self.cells.items() if name not in self.texts]
