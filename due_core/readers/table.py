"""Columns of text cells that know which line of which file they came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats, Ints, non_negative
from due_core.model.ids import Ids
from due_core.readers.numbers import (
    MARKS,
    AmbiguousNumberError,
    decimal_marks,
    parse_clock,
    parse_number,
)
from due_core.readers.units import known_unit

_BLANK = {"", "na", "n/a", "nan", "null", "(null)", "none", "-"}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "x"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False)
ID_COLUMNS = {"from", "to", "node", "destination", "origin", "name", "zone_id", "link_id"}
TEXT_COLUMNS = ID_COLUMNS | {"geometry", "geometry_id", "allowed_uses", "kind", "period", "osm"}
TEXT_COLUMNS |= {"date", "start_date", "end_date", "line"}


@dataclass(frozen=True)
class Table:
    """Trimmed cells by column name, and the units that the headers state.

    `decimal` is the user's choice of decimal mark, whose config key starts with `key_prefix`.
    """

    path: Path
    cells: dict[str, list[str]]
    lines: Sequence[int]
    units: dict[str, str | None] = field(default_factory=dict)
    delimiter: str = ","
    decimal: str | None = None
    key_prefix: str = "network."
    texts: frozenset[str] = frozenset(TEXT_COLUMNS)  # the columns that hold no numbers
    headers: dict[str, str] = field(default_factory=dict)
    unread: dict[str, list[str]] = field(default_factory=dict)  # some values of the other columns
    row_name: str = "line"  # what `lines` count

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """Name a row's file and line."""
        return f"{self.path}, {self.row_name} {self.lines[row]}"

    def title(self, name: str) -> str:
        """A column's name as the user wrote it."""
        return self.headers.get(name, name)

    def refuse_unit(self, name: str, advice: str) -> NoReturn:
        """Refuse what a header says of its column's unit or format."""
        raise InputError(
            f"{self.path}: the header {self.title(name)!r} is not understood; {advice}"
        )

    def minutes(self, name: str, *, allow_inf: bool = False) -> Floats:
        """A column of times that are no clock times, in the header's unit or else in minutes."""
        unit = known_unit("time", self.units.get(name) or "min")
        if unit is None:
            self.refuse_unit(name, "give times in min, s or h, or as hh:mm")
        return self.amounts(name, allow_inf=allow_inf) * unit.factor

    def rows(self, keep: Flags | Ints) -> "Table":
        """The table with only some rows, given as flags or as row numbers."""
        if keep.dtype != bool:
            kept = keep.tolist()
        elif keep.all():
            return self
        else:
            kept = np.flatnonzero(keep).tolist()
        cells = {name: [column[row] for row in kept] for name, column in self.cells.items()}
        # The rows left out may be the ones that show the decimal mark.
        decimal = self.decimal
        if self._has_commas and self._mark_is_known:
            name_of_mark = {mark: name for name, mark in MARKS.items()}
            decimal = name_of_mark[str(self._mark)]
        return replace(self, cells=cells, lines=[self.lines[row] for row in kept], decimal=decimal)

    def text(self, name: str) -> list[str]:
        """A column's cells; all blank if the table lacks it."""
        return self.cells.get(name) or [""] * len(self)

    def blank(self, name: str) -> Flags:
        """Which cells of a column hold no value."""
        if name not in self.cells:
            return np.ones(len(self), bool)
        blanks = {cell for cell in set(self.cells[name]) if cell.casefold() in _BLANK}
        if not blanks:
            return np.zeros(len(self), bool)
        return np.array([cell in blanks for cell in self.cells[name]])

    def ids(self, name: str) -> Ids:
        """A column of ids, as written."""
        cells = self.cells[name]
        if "" in cells:
            raise InputError(f"{self.where(cells.index(''))}: {self.title(name)} is missing")
        return np.array(cells, dtype=object)

    def flags(self, name: str, default: bool) -> Flags:
        """A column of yes or no."""
        values = np.full(len(self), default)
        for row in np.flatnonzero(~self.blank(name)).tolist():
            cell = self.cells[name][row]
            if cell.casefold() not in _FLAGS:
                raise InputError(
                    f"{self.where(row)}: {self.title(name)} is {cell!r}, not true or false"
                )
            values[row] = _FLAGS[cell.casefold()]
        return values

    def amounts(self, name: str, *, default: float = np.nan, allow_inf: bool = False) -> Floats:
        """A column of numbers that are not negative. Blanks need a `default`."""
        values = self.numbers(name)
        values[np.isnan(values)] = default
        return non_negative(values, self.title(name), len(self), self.where, allow_inf=allow_inf)

    @staticmethod
    def is_blank(cell: str) -> bool:
        """Whether a cell holds no value."""
        return cell.casefold() in _BLANK

    @staticmethod
    def is_number(cell: str) -> bool:
        """Whether a cell is a number with either decimal mark."""
        try:
            parse_number(cell, ".")
        except ValueError:
            return False
        return True

    def known_numbers(self, name: str) -> Floats:
        """A column that only describes, with NaN for whatever is no positive number."""
        try:
            values = self.numbers(name)
        except InputError:
            # Keep only the cells that are numbers beyond doubt.
            cells = list(self.text(name))
            for row, cell in enumerate(cells):
                if "," in cell or not self.is_number(cell):
                    cells[row] = ""
            values = replace(self, cells={name: cells}, decimal="point").numbers(name)
        return np.where((values > 0) & np.isfinite(values), values, np.nan)

    def is_clock(self, name: str) -> bool:
        """Whether a column is written as hh:mm."""
        return ":" in "".join(self.text(name))

    def clock_format(self, name: str) -> str:
        """The format that the header of a column of clock times states, such as h:m or m:s."""
        stated = (self.units.get(name) or "h:m").casefold().replace(" ", "")
        form = re.sub(r"(.)\1", r"\1", stated)  # hh:mm is h:m
        if form not in ("h:m", "h:m:s", "m:s", "h:min", "min:s", "min:sec", "clock", "24h", "h"):
            self.refuse_unit(name, "its times have a colon, so write (hh:mm) or (mm:ss)")
        return form

    def clock(self, name: str) -> Floats:
        """A column of hh:mm, or of mm:ss if its header says so, in minutes."""
        form = self.clock_format(name)
        values = np.empty(len(self))
        for row, cell in enumerate(self.text(name)):
            try:
                values[row] = parse_clock(cell)
            except ValueError:
                raise InputError(
                    f"{self.where(row)}: {self.title(name)} is {cell!r}; write all times as hh:mm, "
                    "or all as minutes"
                ) from None
        if form.startswith("m"):
            return values / 60
        return values

    def numbers(self, name: str) -> Floats:
        """A column of numbers, with NaN for blanks."""
        if name not in self.cells:
            return np.full(len(self), np.nan)
        cells = self.cells[name]
        # NumPy reads plain numbers much faster, but would also take 1_000 for one.
        if self._mark == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        values = {}
        for cell in dict.fromkeys(cells):
            if self.is_blank(cell):
                values[cell] = np.nan
                continue
            # A point in a comma-separated file is a decimal point even without other evidence.
            mark = self._mark
            if "," in cell and not self._mark_is_known:
                mark = None
            try:
                values[cell] = parse_number(cell, mark)
            except AmbiguousNumberError:
                raise InputError(
                    f"{self.where(cells.index(cell))}: {self.title(name)} {cell!r} could have "
                    f"decimals or thousands; set {self.key_prefix}decimal to point or comma"
                ) from None
            except ValueError:
                where = self.where(cells.index(cell))
                raise InputError(
                    f"{where}: {self.title(name)} {cell[:40]!r} is not a number"
                ) from None
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    @property
    def _mark_is_known(self) -> bool:
        return len(self._marks_shown) == 1

    @cached_property
    def _has_commas(self) -> bool:
        """Whether decimal commas are possible. Files that have them are delimited by semicolons."""
        if self.delimiter == ";":
            return True
        return any("," in "".join(column) for column in self._numeric_columns)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark; None if it could be either."""
        if self.decimal is None and not self._has_commas:
            return "."
        if self._mark_is_known:
            return next(iter(self._marks_shown))
        if self.delimiter == "," and not self._marks_shown:
            return "."
        return None

    @cached_property
    def _marks_shown(self) -> set[str]:
        if self.decimal is None:
            return decimal_marks({cell for column in self._numeric_columns for cell in column})
        if self.decimal not in MARKS:
            raise InputError(
                f"{self.key_prefix}decimal must be point or comma, not {self.decimal!r}"
            )
        return {MARKS[self.decimal]}

    @property
    def _numeric_columns(self) -> list[list[str]]:
        return [column for name, column in self.cells.items() if name not in self.texts]
