"""Scenarios against their baseline: in words, as bars and as a table.

The table of runs is sorted worst first, and so is every array of rows here.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis.names import closed_roads
from sweep.analysis.ranking import ANSWER, Ranking
from sweep.analysis.selection import Selection
from sweep.analysis.table import RunTable
from sweep.analysis.whole import vehicles_text
from sweep.config.columns import ABSENT, Array
from sweep.config.keys import CLOSURE, show
from sweep.console import figure as format_number
from sweep.plots.style import BLUE, PLAIN_NUMBERS, VERMILION, literal, wrapped
from sweep.report.overview import labelled_rows
from sweep.report.parts import MAX_ROWS, Picture, Table

# The ranking's table has a column for each of these only if it is not zero throughout.
_OPTIONAL_COLUMNS = (
    "stranded_vehicles",
    "background_stranded_vehicles",
    "background_mean_travel_time",
    "overflowing_links",
)
_MAX_BARS = 15
_MAX_CUTTING_BARS = 5  # for the scenarios that cut people off


class ScenarioNames:
    """Names runs by their labels. In a scan of closures, a closure goes by its road's name."""

    def __init__(self, selection: Selection, opened_runs: Iterable[xr.Dataset]) -> None:
        self.dims = selection.dims
        self._labels = selection.axes.labels
        self.road_by_closure: dict[str, str] = {}
        if CLOSURE in selection.axes.keys.values():
            self.road_by_closure = closed_roads(opened_runs)

    def full(self, row: int) -> str:
        """Name a run with its keys, as in "level=L ds=1"."""
        return " ".join(self._words(row, with_keys=True))

    def brief(self, row: int) -> str:
        """Name a run without its keys, as in "L, 1"."""
        return ", ".join(self._words(row, with_keys=False))

    def _words(self, row: int, with_keys: bool) -> list[str]:
        words = []
        for dim in self.dims:
            label = self._labels[dim][row]
            if label is ABSENT:
                continue
            if dim == "closure" and label in self.road_by_closure:
                road = self.road_by_closure[label]
                words.append(f"closure of {road}" if with_keys else road)
            elif dim == "closure" and label == "none":
                words.append("all roads open")
            elif with_keys:
                words.append(f"{dim}={show(label)}")
            else:
                words.append(show(label))
        return words


def _cutting_rows(rows: Array, ranking: Ranking) -> Array:
    """Keep the scenarios that strand more vehicles than their baseline does."""
    return rows[ranking.cut_off[rows] > 0]


def _comparable_rows(rows: Array, ranking: Ranking) -> Array:
    """Keep the scenarios that strand nobody further, and can be compared with their baseline."""
    cuts_people_off = ranking.cut_off[rows] > 0
    return rows[np.isfinite(ranking.change[rows]) & ~cuts_people_off]


def ranking_in_words(converged: pd.DataFrame, names: ScenarioNames, ranking: Ranking) -> str:
    """Say in a paragraph which scenarios are worst and best."""
    rows = converged.index.to_numpy()
    sentences = [f"Scenarios are compared by {ranking.criterion.words}."]

    cutting = _cutting_rows(rows, ranking)
    among = ""
    if len(cutting):
        among = " of the others"
        worst = cutting[0]
        stranded = f"{vehicles_text(ranking.cut_off[worst])} vehicles"
        if converged.loc[worst, "background_stranded_vehicles"] > 0:
            stranded += ", background traffic included"
        sentences.append(
            f"People are cut off in {len(cutting):,} of {len(rows):,} scenarios; "
            f"{names.full(worst)} strands the most, {stranded}."
        )

    comparable = _comparable_rows(rows, ranking)
    worse = comparable[ranking.loss[comparable] > 0]
    better = comparable[ranking.loss[comparable] < 0]
    if len(worse):
        sentences.append(f"The worst{among} is {_with_its_change(worse[0], names, ranking)}.")
    if len(better):
        sentences.append(f"The best{among} is {_with_its_change(better[-1], names, ranking)}.")
    elif len(worse):
        sentences.append("None does better than its baseline.")
    elif not len(cutting):
        sentences.append("In that, no scenario differs from its baseline.")

    rescuing = rows[ranking.cut_off[rows] < 0]
    if len(rescuing):
        best = rescuing[-1]
        sentences.append(
            f"Fewer are stranded than in the baseline in {len(rescuing):,} of {len(rows):,} "
            f"scenarios; {names.full(best)} frees the most, "
            f"{vehicles_text(-ranking.cut_off[best])} vehicles."
        )
    return " ".join(sentences)


def _with_its_change(row: int, names: ScenarioNames, ranking: Ranking) -> str:
    """Describe a scenario, as in "level=L, at 52 min (+7 min)"."""
    criterion = ranking.criterion
    value = format_number(criterion.values[row])
    change = format_number(ranking.change[row])
    if ranking.change[row] > 0:
        change = "+" + change
    if criterion.units != "1":
        value += f" {criterion.units}"
        change += f" {criterion.units}"
    return f"{names.full(row)}, at {value} ({change})"


class _BarPanel(NamedTuple):
    """A panel with a bar for each of the worst scenarios of one kind."""

    title: str
    rows: Array  # the scenarios that get a bar
    lengths: Array
    colours: list[str]
    scenario_count: int  # all of the kind, with or without a bar


def ranking_picture(
    converged: pd.DataFrame, names: ScenarioNames, ranking: Ranking
) -> Picture | None:
    """Draw the worst scenarios as bars, and all of them as a curve if they are many.

    Return None if no scenario can be compared with a baseline.
    """
    rows = converged.index.to_numpy()
    rows = rows[ranking.baseline[rows] != rows]
    comparable = _comparable_rows(rows, ranking)
    bar_panels = _bar_panels(_cutting_rows(rows, ranking), comparable, ranking)
    if not bar_panels:
        return None

    # Heights are in inches. Of each, about 0.7 goes to the ticks and the label.
    has_curve = len(comparable) > _MAX_BARS
    heights = [0.9 + 0.3 * len(panel.rows) for panel in bar_panels]
    if has_curve:
        heights.append(1.9)
    figure = Figure(figsize=(5.6, sum(heights)), layout="constrained")
    height_ratios = [height - 0.7 for height in heights]
    axes = figure.subplots(len(heights), squeeze=False, height_ratios=height_ratios)[:, 0]
    for index, panel in enumerate(bar_panels):
        _draw_bars(axes[index], panel, names)
    if has_curve:
        ax = axes[-1]
        ranks = np.arange(len(comparable)) + 1
        ax.plot(ranks, ranking.change[comparable], color=VERMILION)
        ax.axhline(0, color="k", linewidth=0.6)
        ax.set(xlabel="all those scenarios, by rank", ylabel=ranking.criterion.titled("change"))

    dims = ", ".join(names.dims)
    caption = f"The scenarios against their baseline, worst first. They differ in {dims}."
    return Picture.of("ranking", caption, figure)


def _bar_panels(cutting: Array, comparable: Array, ranking: Ranking) -> list[_BarPanel]:
    bar_panels = []
    if len(cutting):
        shown = cutting[:_MAX_CUTTING_BARS]
        panel = _BarPanel(
            title="vehicles cut off",
            rows=shown,
            lengths=ranking.cut_off[shown],
            colours=["k"] * len(shown),
            scenario_count=len(cutting),
        )
        bar_panels.append(panel)
    if len(comparable):
        shown = comparable[:_MAX_BARS]
        title = ranking.criterion.titled(f"change in {ranking.criterion.words}")
        panel = _BarPanel(
            title=literal(title, 70),
            rows=shown,
            lengths=ranking.change[shown],
            colours=np.where(ranking.loss[shown] > 0, VERMILION, BLUE).tolist(),
            scenario_count=len(comparable),
        )
        bar_panels.append(panel)
    return bar_panels


def _draw_bars(ax: Axes, panel: _BarPanel, names: ScenarioNames) -> None:
    bar_count = len(panel.rows)
    positions = np.arange(bar_count)
    ax.barh(positions, panel.lengths, height=0.7, color=panel.colours)
    ax.set_yticks(positions, [wrapped(names.brief(row), 44) for row in panel.rows], fontsize=8)
    label = panel.title
    if panel.scenario_count > bar_count:
        label += f"\nthe worst {bar_count} of {panel.scenario_count:,}"
    ax.set_xlabel(label)
    ax.set_ylim(bar_count - 0.5, -0.5)  # reversed, so that the worst is at the top
    ax.xaxis.set_major_formatter(PLAIN_NUMBERS)
    ax.locator_params("x", nbins=5)
    ax.grid(False, axis="y")


def ranking_table(table: RunTable, names: ScenarioNames, ranking: Ranking) -> Table:
    """Tabulate all scenarios, worst first."""
    converged = table.converged
    criterion = ranking.criterion.name
    optional = [name for name in _OPTIONAL_COLUMNS if (converged[name] > 0).any()]
    page_columns = list(dict.fromkeys([criterion, f"{criterion}_change", *ANSWER, *optional]))
    file_columns = list(dict.fromkeys([*page_columns, "mean_travel_time_change"]))

    # Scenarios that cut people off must not push the slowest ones off the page.
    cutting = _cutting_rows(converged.index.to_numpy(), ranking)
    other_count = len(converged) - len(cutting)
    room_for_cutting = max(_MAX_CUTTING_BARS, MAX_ROWS - other_count)
    listed = converged.drop(cutting[room_for_cutting:])
    caption = ranking.in_words()
    if len(cutting) > room_for_cutting:
        caption += f". Only {room_for_cutting} of those {len(cutting):,} are shown"

    in_file = converged[[*table.axes.labels, *file_columns]]
    on_page = labelled_rows(table, listed, page_columns)
    if names.road_by_closure:
        in_file.insert(
            len(table.axes.labels), "road", in_file["closure"].map(names.road_by_closure)
        )
        # On the page the road comes first, and the label for keys last.
        labels = on_page.pop("closure")
        on_page.insert(0, "closed road", labels.map(names.road_by_closure).fillna(labels))
        on_page["closure"] = labels
    return Table("ranking", caption, in_file, shown=on_page)
