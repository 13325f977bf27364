"""Putting the page together, and writing it with its files."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib import font_manager

from sweep.analysis.selection import Selection
from sweep.analysis.table import RunTable
from sweep.errors import DamagedError, SweepError
from sweep.report.detail import MOST_RUNS, choose_runs, convergence, detail
from sweep.report.freshness import freshness_mark
from sweep.report.overview import accuracy, all_runs, overview, verdict
from sweep.report.parts import Picture, Section, Sheet
from sweep.report.samples import samples
from sweep.report.speed import speed
from sweep.report.traffic import traffic
from sweep.storage.catalog import read_catalog
from sweep.storage.folder import Folder
from sweep.storage.ownership import replace_files

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # text that journals can edit
    "text.usetex": False,
}
# For names that matplotlib's own font cannot draw, whichever of these is installed.
_WIDE_FONTS = ("Noto Sans CJK JP", "IPAexGothic", "IPAGothic", "Hiragino Sans", "Yu Gothic")


def write_report(
    folder: Folder, runs: Sequence[str] | None = None, links: Sequence[Sequence[str]] | None = None
) -> Path:
    """Write the report and return the page's path.

    `runs` and `links` choose what is shown in detail; by default the latest launch's keys do.
    """
    selection = Selection.of(read_catalog(folder))
    table, settings = RunTable.of(selection), selection.catalog.report
    opening = overview(table, selection.catalog)
    try:
        chosen = choose_runs(table, selection, runs or settings.get("runs", ()))
    except SweepError as error:
        if runs:
            raise
        opening.warnings.append(f"report.runs was ignored: {error}.")
        chosen = choose_runs(table, selection, ())
    if len(chosen) > MOST_RUNS:
        opening.warnings.append(
            f"Of the {len(chosen):,} runs chosen, {MOST_RUNS} are shown in detail."
        )
        chosen = chosen[:MOST_RUNS]
    with _drawing():
        outcomes = samples(table, selection) if table.axes.sampled else traffic(table)
        sections = [opening, speed(table), accuracy(table), outcomes]
        sections += _from_stores(selection, chosen, links or settings.get("links", ()))
    sections = [s for s in (*sections, all_runs(table)) if s.parts or s.warnings]

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template("page.html").render(
        name=folder.root.name,
        verdict=verdict(table),
        all_converged=len(table.converged) == len(table.frame),
        sections=sections,
        version=metadata.version("due-sweep"),
    )
    files: dict[str, bytes] = {}
    for part in (part for section in sections for part in section.parts):
        files |= part.files() if isinstance(part, Picture | Sheet) else {}
    files |= {"index.html": page.encode()} | freshness_mark(selection)
    replace_files(folder.report, files)
    return folder.report / "index.html"


def _from_stores(
    selection: Selection, chosen: Sequence[int], links: Sequence[Sequence[str]]
) -> list[Section]:
    """The sections that read arrays. A damaged store gets a warning in place of its figures."""
    sections = [Section("Convergence")]
    try:
        sections[0].parts += convergence(selection)
    except DamagedError as error:
        sections[0].warnings.append(f"A store is damaged: {error.cause}. Run due-sweep verify.")
    for row in chosen:
        try:
            sections.append(detail(selection, row, links))
        except DamagedError as error:
            warning = f"This store is damaged: {error.cause}. Run due-sweep verify."
            sections.append(Section(f"Run {selection.axes.describe(row)}", [warning]))
    return sections


@contextlib.contextmanager
def _drawing() -> Iterator[None]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]
    with matplotlib.rc_context(_STYLE | {"font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
