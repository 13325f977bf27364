"""The section "The answer": when everyone has arrived, and which scenarios are worst."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from due_core.model.arrivals import ARRIVAL_SHARES
from sweep.analysis.ranking import ANSWER, Ranking
from sweep.analysis.selection import Selection
from sweep.analysis.spread import quantiles
from sweep.analysis.table import RunTable
from sweep.analysis.whole import vehicles_text
from sweep.plots.style import literal, series_colour, series_marker
from sweep.report.comparison import ScenarioNames, ranking_in_words, ranking_picture, ranking_table
from sweep.report.parts import Picture, Section, Tile, Tiles

# The titles of the indicators in ANSWER, in its order.
_TITLES = ("50 % have arrived", "90 % have arrived", "All have arrived", "Mean trip")
_QUANTILES = (0.05, 0.5, 0.95)
_MAX_CURVES = 6
_POINTS_PER_CURVE = 400


def leading_rows(table: RunTable, ranking: Ranking | None) -> list[int]:
    """Choose the runs that the report leads with, as rows of the table.

    They are the worst scenario's baseline, the worst scenarios that share it, and the best one.
    Samples have no leading runs.
    """
    rows = table.converged[_has_demand(table.converged)].index  # worst first
    if ranking is None or rows.empty:
        if table.axes.sampled:
            return []
        return list(rows[:1])

    baseline = ranking.baseline[rows[0]]
    comparable = rows[ranking.baseline[rows] == baseline]
    cuts_people_off = ranking.cut_off[comparable] > 0
    cutting = comparable[cuts_people_off]
    delaying = comparable[~cuts_people_off]

    # Two curves are kept for the baseline and the best. Scenarios that cut people off rank
    # first, but get only one of the rest if the delaying ones can fill them.
    room = _MAX_CURVES - 2
    cutting_count = max(room - len(delaying), 1)
    worst = [*cutting[:cutting_count], *delaying]

    candidates = []
    if baseline in rows:
        candidates.append(baseline)
    candidates.extend(worst[:room])
    candidates.append(comparable[-1])
    # The baseline may itself be the best or among the worst, which frees a curve.
    candidates.extend(worst[room:])
    distinct = dict.fromkeys(int(row) for row in candidates)
    return list(distinct)[:_MAX_CURVES]


def answer(
    table: RunTable,
    selection: Selection,
    ranking: Ranking | None,
    opened_runs: dict[int, xr.Dataset],
) -> Section:
    """Show the arrival times, the arrival curves and the ranking.

    `opened_runs` are the runs whose tensors are in memory, by row.
    """
    section = Section("The answer")
    converged = table.converged
    if not _has_demand(converged).any():
        return section
    rows = leading_rows(table, ranking)
    if not rows:
        section.parts.append(_sample_tiles(converged))
        return section

    names = ScenarioNames(selection, opened_runs.values())
    caption = _baseline_caption(selection, ranking, rows[0])
    section.parts.append(_run_tiles(converged.loc[rows[0]], caption))
    arrivals = _arrivals_picture(converged, names, rows, opened_runs)
    if ranking is None or len(converged) == 1:
        section.parts.append(arrivals)
        return section

    if ranking.criterion.remark:
        section.warnings.append(f"{ranking.criterion.remark}.")
    section.parts.append(ranking_in_words(converged, names, ranking))
    section.parts.append(arrivals)
    bars = ranking_picture(converged, names, ranking)
    if bars is not None:
        section.parts.append(bars)
    section.parts.append(ranking_table(table, names, ranking))
    return section


def _all_vehicles(indicators: pd.DataFrame | pd.Series) -> Any:
    """Count everyone who wants to travel, stranded or not, in one run or in each of several."""
    return indicators["vehicles"] + indicators["stranded_vehicles"]


def _has_demand(runs: pd.DataFrame) -> pd.Series:
    return _all_vehicles(runs) > 0


def _time_text(minutes: float, unit: str = " min") -> str:
    if np.isnan(minutes):
        return "not known"
    if np.isinf(minutes):
        return "never"
    return f"{minutes:,.1f}{unit}"


def _baseline_caption(selection: Selection, ranking: Ranking | None, row: int) -> str:
    """Say which run the tiles are about. A lone run needs no caption."""
    if not selection.dims:
        return ""
    name = selection.axes.describe(row)
    if name == "closure=none":
        return "With all roads open:"
    if ranking is not None and ranking.what_if and len(np.unique(ranking.baseline)) > 1:
        return f"Each scenario is compared with its own baseline. That of the worst is {name}:"
    return f"The baseline is {name}:"


def _run_tiles(indicators: pd.Series, caption: str) -> Tiles:
    """Show one run's main indicators, and those others that are not zero."""
    tiles = []
    for title, name in zip(_TITLES, ANSWER, strict=True):
        tiles.append(Tile(title, _time_text(indicators[name])))
    tiles.append(Tile("Vehicles", f"{_all_vehicles(indicators):,.0f}"))
    if indicators["stranded_vehicles"] > 0:
        tiles.append(Tile("Stranded", vehicles_text(indicators["stranded_vehicles"])))
    if indicators["background_vehicles"] > 0:
        mean_trip = indicators["background_mean_travel_time"]
        tiles.append(Tile("Background's mean trip", f"{mean_trip:,.1f} min"))
    if indicators["background_stranded_vehicles"] > 0:
        stranded = indicators["background_stranded_vehicles"]
        tiles.append(Tile("Background stranded", vehicles_text(stranded)))
    if indicators["overflowing_links"] > 0:
        tiles.append(
            Tile("Roads too short for their queue", f"{indicators['overflowing_links']:,.0f}")
        )
    return Tiles(caption, tiles)


def _sample_tiles(samples: pd.DataFrame) -> Tiles:
    """Show the median and the spread of the main indicators."""
    tiles = []
    for title, name in zip(_TITLES, ANSWER, strict=True):
        low, median, high = quantiles(samples[name], _QUANTILES)
        spread = f"{_time_text(low, unit='')} to {_time_text(high, unit='')}"
        tiles.append(Tile(f"{title} ({spread})", _time_text(median)))
    if samples["stranded_vehicles"].any():
        low, median, high = quantiles(samples["stranded_vehicles"], _QUANTILES)
        tiles.append(Tile(f"Stranded ({low:,.0f} to {high:,.0f})", f"{median:,.0f}"))
    return Tiles("The median of all samples, and the range of the middle 90 %:", tiles)


def _arrivals_picture(
    converged: pd.DataFrame,
    names: ScenarioNames,
    rows: Sequence[int],
    opened_runs: dict[int, xr.Dataset],
) -> Picture:
    """Draw the share of everyone that has arrived. A curve that strands some ends below 100 %."""
    has_legend = len(rows) > 1
    height = 3.2
    if has_legend:
        height += 0.17 * len(rows)
    figure = Figure(figsize=(5.6, height), layout="constrained")
    ax = figure.subplots()

    marked_percentages = [100 * share for share in ARRIVAL_SHARES.values()]
    marked_times = converged.loc[rows, list(ARRIVAL_SHARES)].replace(np.inf, np.nan)
    curve_ends = [opened_runs[row].due.traffic.end for row in rows if row in opened_runs]
    latest = np.nanmax([0.0, *curve_ends, *marked_times.to_numpy().ravel()])
    end = 1.04 * latest or 1.0
    clock = np.linspace(0, end, _POINTS_PER_CURVE)

    for index, row in enumerate(rows):
        indicators = converged.loc[row]
        everyone = _all_vehicles(indicators)
        # The baseline is black, and each curve lies above those that follow it.
        colour = "k" if index == 0 else series_colour(index - 1)
        style: dict[str, Any] = {"color": colour, "zorder": 3 - index / 10}
        if row in opened_runs:
            trips = opened_runs[row].due.trips(clock, "event").sum("node")
            ax.plot(clock, 100 * trips["arrivals"] / everyone, **style)
            if not has_legend:
                ax.plot(clock, 100 * trips["departures"] / everyone, "--", color="0.5", lw=1)
            line_between_marks = ""
        else:
            # Without tensors, only the marks are known, and the share that ever arrives.
            line_between_marks = ":"
            if indicators["stranded_vehicles"] > 0:
                ax.axhline(100 * indicators["vehicles"] / everyone, linestyle=":", lw=1, **style)
        ax.plot(
            marked_times.loc[row],
            marked_percentages,
            marker=series_marker(index),
            linestyle=line_between_marks,
            label=literal(names.full(row), 64),
            **style,
        )
    ax.set(xlabel="clock time (min)", ylabel="arrived (%)", xlim=(0, end), ylim=(0, 103))
    if has_legend:
        figure.legend(loc="outside lower center")

    caption = "Arrivals. Marks show when 50, 90 and 100 % of everyone have arrived."
    if not has_legend and rows[0] in opened_runs:
        caption += " The dashed line is the share that has set out."
    if converged.loc[rows, "stranded_vehicles"].any():
        caption += " A scenario that strands vehicles levels off below 100 %."
    if any(row not in opened_runs for row in rows):
        caption += " Dotted scenarios have only those figures."
    return Picture.of("arrivals", caption, figure)
