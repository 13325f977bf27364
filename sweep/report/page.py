"""Putting the page together, and writing it with its files."""

import contextlib
import warnings
from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import replace
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from matplotlib import font_manager

from sweep.analysis.accuracy import accuracy_line
from sweep.analysis.ranking import is_about_speed, ranking_of
from sweep.analysis.selection import Selection
from sweep.analysis.table import RunTable
from sweep.analysis.tensors import whole_runs
from sweep.errors import DamagedError, SweepError
from sweep.report.answer import answer, leading_rows
from sweep.report.detail import (
    LARGEST_UNASKED,
    MOST_RUNS,
    choose_runs,
    convergence,
    detail,
    most_delayed,
    readable,
)
from sweep.report.freshness import freshness_mark
from sweep.report.interactive_map import interactive_map
from sweep.report.overview import accuracy, all_runs, overview, verdict
from sweep.report.parts import InteractiveMap, Picture, Section, Sheet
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
    folder: Folder,
    runs: Sequence[str] | None = None,
    links: Sequence[Sequence[str]] | None = None,
    rank_by: str | None = None,
) -> Path:
    """Write the report and return the page's path.

    `runs` and `links` choose what is shown in detail, and `rank_by` the order of the scenarios. By
    default the latest launch's keys do.
    """
    catalog = read_catalog(folder)
    if rank_by:
        catalog = replace(catalog, report={**catalog.report, "rank_by": rank_by})
    selection = Selection.of(catalog)
    ranking, settings = ranking_of(selection), selection.catalog.report
    if rank_by and ranking and ranking.criterion.remark:
        raise SweepError(f"--rank-by {rank_by}: no run has such a figure or metric")
    table = RunTable.of(selection, ranking)
    inputs = overview(table, selection.catalog)
    notices, inputs.warnings = inputs.warnings, []
    chosen, leading = _chosen(selection, runs, notices), leading_rows(table, ranking)
    at_hand, is_timing = readable(table, selection), is_about_speed(selection)
    leading = [] if is_timing else [row for row in leading if row in at_hand.index]
    chosen = chosen or leading[1:2] or leading or most_delayed(at_hand)
    baselines = [int(ranking.baseline[row]) for row in chosen] if ranking else []
    others = [row for row in (*baselines, *leading) if row in at_hand.index]
    opened = _opened(selection, chosen, others, notices)
    with _drawing():
        outcomes = samples(table, selection) if table.axes.sampled else traffic(table)
        # A scan's baseline comes first, since it has the harm of each link.
        mapped = {row: opened[row] for row in (*others[:1], *opened) if row in opened}
        where = interactive_map(selection, ranking, mapped)
        links = links or settings.get("links", ())
        details = [detail(selection, row, opened[row], links) for row in chosen if row in opened]
        if is_timing:
            sections = [speed(table), outcomes, where, *details, inputs]
        else:
            lead = answer(table, selection, ranking, opened)
            sections = [lead, where, outcomes, *details, inputs, speed(table)]
        sections += [_convergence(selection), accuracy(table), all_runs(table)]
    sections = [section for section in sections if section.parts or section.warnings]
    scripts = [s for part in where.parts if isinstance(part, InteractiveMap) for s in part.scripts]

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template("page.html").render(
        name=folder.root.name,
        verdict=verdict(table),
        accuracy=accuracy_line(selection.catalog),
        notices=notices,
        scripts=scripts,
        hashes=[b64encode(sha256(script.encode()).digest()).decode() for script in scripts],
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


def _chosen(selection: Selection, runs: Sequence[str] | None, notices: list[str]) -> list[int]:
    """The runs that the user wants in detail, now or at the launch."""
    try:
        chosen = choose_runs(selection, runs or selection.catalog.report.get("runs", ()))
    except SweepError as error:
        if runs:
            raise
        notices.append(f"report.runs was ignored: {error}.")
        return []
    if len(chosen) > MOST_RUNS:
        notices.append(f"Of the {len(chosen):,} runs chosen, {MOST_RUNS} are shown in detail.")
    return chosen[:MOST_RUNS]


def _opened(
    selection: Selection, chosen: list[int], others: list[int], notices: list[str]
) -> dict[int, xr.Dataset]:
    """Read the chosen runs, and as many others as memory allows. A damaged one gets a notice."""
    opened, size = dict[int, xr.Dataset](), 0
    for row in dict.fromkeys((*chosen, *others)):
        try:
            (run,) = whole_runs(selection, np.array([row]), lazy=False)
            if row in chosen or size + run["w"].size <= LARGEST_UNASKED / 4:
                opened[row], size = run.load(), size + run["w"].size
        except DamagedError as error:
            name = selection.axes.describe(row)
            notices.append(f"This store is damaged: {name}: {error.cause}. Run due-sweep verify.")
    return opened


def _convergence(selection: Selection) -> Section:
    try:
        return Section("Convergence", parts=[*convergence(selection)])
    except DamagedError as error:
        return Section("Convergence", [f"A store is damaged: {error.cause}. Run due-sweep verify."])


@contextlib.contextmanager
def _drawing() -> Iterator[None]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]
    with matplotlib.rc_context(_STYLE | {"font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
