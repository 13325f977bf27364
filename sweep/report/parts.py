"""The pieces of a page. Figures and tables are also written as files."""

import base64
import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis.spreadsheet import as_csv
from sweep.console import figure
from sweep.report.render import Rendering

_PANEL_INCHES = (3.4, 2.8)
MOST_ROWS = 200  # on the page; the CSV has all


@dataclass
class Picture:
    """A drawn figure. `name` is its file's, less the ending."""

    name: str
    caption: str
    rendering: Rendering
    inches: float

    @classmethod
    def of(cls, name: str, caption: str, drawing: Figure) -> "Picture":
        """Start rendering a figure."""
        return cls(name, caption, Rendering(drawing), drawing.get_figwidth())

    @property
    def address(self) -> str:
        """The PNG as a data URL."""
        return "data:image/png;base64," + base64.b64encode(self.rendering.files()[0]).decode()

    def files(self) -> dict[str, bytes]:
        """Contents by file name."""
        png, pdf = self.rendering.files()
        return {f"{self.name}.png": png, f"{self.name}.pdf": pdf}


@dataclass
class Sheet:
    """A table. The page shows `shown` if it is given, and the file always has `frame`."""

    name: str
    caption: str
    frame: pd.DataFrame
    shown: pd.DataFrame | None = None

    @property
    def header(self) -> list[str]:
        """The column names on the page."""
        return [str(name) for name in self._on_page.columns]

    @property
    def rows(self) -> list[list[str]]:
        """The cells on the page."""
        rows = self._on_page.head(MOST_ROWS).itertuples(index=False, name=None)
        return [[_on_page(cell) for cell in row] for row in rows]

    @property
    def hidden(self) -> int:
        """How many rows only the file has."""
        return max(len(self.frame) - MOST_ROWS, 0)

    @property
    def _on_page(self) -> pd.DataFrame:
        return self.frame if self.shown is None else self.shown

    def files(self) -> dict[str, bytes]:
        """Contents by file name."""
        return {f"{self.name}.csv": as_csv(self.frame)}


@dataclass
class Tiles:
    """A few figures in large type, each with its title."""

    caption: str
    items: list[tuple[str, str]]


@dataclass
class InteractiveMap:
    """The interactive map: its data, whom it credits, and the scripts that draw it."""

    data: dict[str, Any]
    credit: str
    scripts: list[str]


@dataclass
class Section:
    """A heading with its warnings, paragraphs, figures and tables. It is dropped if empty."""

    title: str
    warnings: list[str] = field(default_factory=list)
    parts: list[str | Picture | Sheet | Tiles | InteractiveMap] = field(default_factory=list)
    is_folded: bool = False


def panels(
    count: int, *, columns: int = 3, taller: float = 0.0, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with exactly `count` panels. A lone panel gets more room."""
    columns = min(count, columns)
    rows, zoom = math.ceil(count / columns), 1.5 if count == 1 else 1.0
    size = zoom * columns * _PANEL_INCHES[0], rows * (min(zoom, 1.2) * _PANEL_INCHES[1] + taller)
    drawing = Figure(figsize=size, layout="constrained")
    grid = list(drawing.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in grid[count:]:
        spare.remove()
    return drawing, grid[:count]


def _on_page(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    return figure(cell) if isinstance(cell, float | int) else str(cell)
