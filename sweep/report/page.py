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
from matplotlib import font_manager

from sweep.analysis.accuracy import accuracy_line
from sweep.analysis.ranking import Ranking, is_about_speed, ranking_of
from sweep.analysis.selection import Selection
from sweep.analysis.table import RunTable
from sweep.errors import SweepError
from sweep.report.answer import answer
from sweep.report.assumptions import assumptions
from sweep.report.convergence import convergence
from sweep.report.detail import detail
from sweep.report.featured import FeaturedRuns, open_featured_runs
from sweep.report.freshness import freshness_mark
from sweep.report.headline import headline
from sweep.report.interactive_map import interactive_map
from sweep.report.overview import accuracy, all_runs, overview, verdict
from sweep.report.pace import pace
from sweep.report.parts import InteractiveMap, Picture, Section, Table
from sweep.report.samples import samples
from sweep.report.simulation import simulation
from sweep.report.speed import speed
from sweep.report.traffic import traffic
from sweep.report.zones import by_zone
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
    ranking = ranking_of(selection)
    if rank_by and ranking is not None and ranking.criterion.remark:
        raise SweepError(f"--rank-by {rank_by}: no run has such a figure or metric")
    if not links:
        links = selection.catalog.report.get("links", ())
    table = RunTable.of(selection, ranking)

    what_was_run = overview(table, selection.catalog)
    featured = open_featured_runs(table, selection, ranking, runs)
    # Warnings about the inputs bear on every result, so they move to the top of the page.
    notices = what_was_run.warnings + featured.notices
    what_was_run.warnings = []
    with _report_style():
        sections = _sections(table, selection, ranking, featured, links, what_was_run)

    files: dict[str, bytes] = {}
    for section in sections:
        for part in section.parts:
            if isinstance(part, Picture | Table):
                files.update(part.files())
    opening = headline(table, selection, ranking, featured.opened)
    reason = pace(selection, featured) if opening else ""
    page = _html(folder.root.name, opening, reason, table, selection, sections, notices)
    files["index.html"] = page.encode()
    files.update(freshness_mark(selection))
    replace_files(folder.report, files)
    return folder.report / "index.html"


def _sections(
    table: RunTable,
    selection: Selection,
    ranking: Ranking | None,
    featured: FeaturedRuns,
    links: Sequence[Sequence[str]],
    what_was_run: Section,
) -> list[Section]:
    """Draw the sections that have something to show, in the order of the page."""
    outcomes = samples(table, selection) if table.axes.sampled else traffic(table)
    map_section = interactive_map(selection, ranking, featured.in_map_order())
    details = [detail(selection, row, featured.opened[row], links) for row in featured.in_detail]

    # The page opens with what the study is about: the solvers' speed, or the traffic.
    if is_about_speed(selection):
        sections = [speed(table), outcomes, map_section, *details, what_was_run]
    else:
        the_answer = answer(table, selection, ranking, featured.opened)
        assumed = assumptions(table, selection, featured)
        # The page opens with the answer, so the solver's accuracy is told here.
        what_was_run.parts.insert(0, f"{verdict(table)} {accuracy_line(selection.catalog)}")
        sections = [
            the_answer,
            map_section,
            assumed,
            outcomes,
            *details,
            what_was_run,
            speed(table),
        ]
    sections.insert(sections.index(map_section) + 1, by_zone(selection, featured.in_detail))
    sections.insert(sections.index(outcomes), simulation(selection, featured.in_detail))
    sections += [convergence(selection), accuracy(table), all_runs(table)]
    return [section for section in sections if section.parts or section.warnings]


def _html(
    name: str,
    opening: str,
    reason: str,
    table: RunTable,
    selection: Selection,
    sections: list[Section],
    notices: list[str],
) -> str:
    scripts = []
    for section in sections:
        for part in section.parts:
            if isinstance(part, InteractiveMap):
                scripts.extend(part.scripts)
    # The page's security policy lets the browser run only scripts with these hashes.
    script_hashes = [b64encode(sha256(script.encode()).digest()).decode() for script in scripts]

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,  # users' names must stay text
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(
        name=name,
        headline=opening,
        pace=reason,
        verdict=verdict(table),
        accuracy=accuracy_line(selection.catalog),
        all_converged=len(table.converged) == len(table.frame),
        notices=notices,
        sections=sections,
        scripts=scripts,
        script_hashes=script_hashes,
        version=metadata.version("due-sweep"),
    )


@contextlib.contextmanager
def _report_style() -> Iterator[None]:
    """Draw in the report's style, and leave the user's matplotlib settings as they were."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fallback_fonts = [name for name in _WIDE_FONTS if name in installed]
    style: dict[Any, Any] = _STYLE | {"font.family": ["DejaVu Sans", *fallback_fonts]}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        # A letter that no font has is drawn as a box, which needs no warning besides.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
