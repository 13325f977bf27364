"""The parts that a section of the page can hold. Figures and tables are also written as files."""

import base64
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis.spreadsheet import as_csv
from sweep.console import figure as format_number
from sweep.report.render import Rendering

MAX_ROWS = 200  # of a table on the page; its CSV file has all
_LONGEST_UNWRAPPED = 24  # letters in a cell

# The size of one panel of a figure, in inches.
_PANEL_WIDTH = 3.4
_PANEL_HEIGHT = 2.8


@dataclass
class Picture:
    """A figure with its caption. `name` is that of its files, without the ending."""

    kind: ClassVar[str] = "picture"  # page.html lays out each part by its kind

    name: str
    caption: str
    rendering: Rendering
    width_inches: float

    @classmethod
    def of(cls, name: str, caption: str, figure: Figure) -> "Picture":
        """Start rendering a finished figure."""
        return cls(name, caption, rendering=Rendering(figure), width_inches=figure.get_figwidth())

    @property
    def data_url(self) -> str:
        """The PNG as a URL, so that the page can be sent on without its folder."""
        png = self.rendering.result().png
        return "data:image/png;base64," + base64.b64encode(png).decode()

    def files(self) -> dict[str, bytes]:
        """Return the contents of the PNG and the PDF, by file name."""
        images = self.rendering.result()
        return {f"{self.name}.png": images.png, f"{self.name}.pdf": images.pdf}


@dataclass
class Table:
    """A table. Its file always has `frame`, and the page shows `shown` if that is given."""

    kind: ClassVar[str] = "table"

    name: str
    caption: str
    frame: pd.DataFrame
    shown: pd.DataFrame | None = None

    @property
    def header(self) -> list[str]:
        """The column names on the page."""
        return [str(name) for name in self._on_page.columns]

    @property
    def wraps(self) -> list[bool]:
        """For each column on the page, whether it has long texts, which may take several lines."""
        columns = zip(*self.rows, strict=True)
        return [max(map(len, cells)) > _LONGEST_UNWRAPPED for cells in columns]

    @property
    def rows(self) -> list[list[str]]:
        """The cells on the page."""
        rows = self._on_page.head(MAX_ROWS).itertuples(index=False, name=None)
        return [[_cell_text(cell) for cell in row] for row in rows]

    @property
    def hidden_rows(self) -> int:
        """How many rows only the file has."""
        if len(self.frame) <= MAX_ROWS:
            return 0
        return len(self.frame) - min(len(self._on_page), MAX_ROWS)

    @property
    def _on_page(self) -> pd.DataFrame:
        if self.shown is None:
            return self.frame
        return self.shown

    def files(self) -> dict[str, bytes]:
        """Return the contents of the CSV file, by its name."""
        return {f"{self.name}.csv": as_csv(self.frame)}


class Tile(NamedTuple):
    """One indicator in large type."""

    title: str
    value: str


@dataclass
class Tiles:
    """A row of tiles under one caption."""

    kind: ClassVar[str] = "tiles"

    caption: str
    tiles: list[Tile]


class Statement(NamedTuple):
    """A few sentences on one topic."""

    topic: str
    text: str


@dataclass
class Box:
    """Statements in a frame."""

    kind: ClassVar[str] = "box"

    statements: list[Statement]


@dataclass
class InteractiveMap:
    """The interactive map: its data, whom it credits, and the scripts that draw it."""

    kind: ClassVar[str] = "map"

    data: dict[str, Any]
    credit: str
    scripts: list[str]


@dataclass
class Section:
    """A heading with its warnings and parts. A string is a paragraph.

    The page leaves out an empty section, and shows a folded one only after a click.
    """

    title: str
    warnings: list[str] = field(default_factory=list)
    parts: list[str | Picture | Table | Tiles | Box | InteractiveMap] = field(default_factory=list)
    is_folded: bool = False


def panels(
    count: int, *, columns: int = 3, extra_height: float = 0.0, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure with exactly `count` panels.

    Each row gets `extra_height` inches more. `sharing` is matplotlib's `sharex` and `sharey`.
    """
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    if count == 1:
        # A lone panel would look lost on the page at the usual size.
        width = 1.5 * _PANEL_WIDTH
        row_height = 1.2 * _PANEL_HEIGHT
    else:
        width = columns * _PANEL_WIDTH
        row_height = _PANEL_HEIGHT
    figure = Figure(figsize=(width, rows * (row_height + extra_height)), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def _cell_text(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, float | int):
        return format_number(cell)
    return str(cell)
