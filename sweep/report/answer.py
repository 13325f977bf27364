"""What a planner asks first: when has everyone arrived, and which scenarios are worst."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sweep.analysis.ranking import ANSWER, Ranking
from sweep.analysis.selection import Selection
from sweep.analysis.table import RunTable
from sweep.config.columns import ABSENT
from sweep.config.keys import CLOSURE, show
from sweep.config.scan import closure_label
from sweep.console import figure
from sweep.plots.style import COLOURS, PLAIN_NUMBERS, literal, series
from sweep.report.overview import labelled_rows
from sweep.report.parts import MOST_ROWS, Picture, Section, Sheet, Tiles

_TITLES = ("50 % have arrived", "90 % have arrived", "All have arrived", "Mean trip")
_MOST_CURVES, _MOST_BARS, _MOST_CUTS = 6, 15, 5

Namer = Callable[[int], str]


def leading_rows(table: RunTable, ranking: Ranking | None) -> list[int]:
    """The worst scenario's baseline, the worst scenarios, and the best one."""
    done = table.converged[table.converged["vehicles"] > 0]
    if ranking is None or done.empty:
        return [] if table.axes.sampled else list(done.index[:1])
    baseline = ranking.baseline[done.index[0]]
    own = done.index[ranking.baseline[done.index] == baseline]
    cuts, others = own[ranking.cut_off[own] > 0], own[~(ranking.cut_off[own] > 0)]
    worst = [*cuts[: max(_MOST_CURVES - 2 - len(others), 1)], *others]
    rows = [*[baseline] * (baseline in done.index), *worst[: _MOST_CURVES - 2], own[-1], *worst]
    return list(dict.fromkeys(map(int, rows)))[:_MOST_CURVES]


def answer(
    table: RunTable, selection: Selection, ranking: Ranking | None, runs: dict[int, xr.Dataset]
) -> Section:
    """The arrival times, the arrival curves and the ranking. `runs` are those with tensors."""
    section, done = Section("The answer"), table.converged
    if not (done["vehicles"] > 0).any():
        return section
    if not (rows := leading_rows(table, ranking)):
        section.parts.append(_spread(done))
        return section
    roads = _roads(runs.values()) if CLOSURE in selection.axes.keys.values() else {}
    name = _namer(selection, roads)
    section.parts.append(_tiles(done.loc[rows[0]], _subject(selection, ranking, rows[0])))
    if ranking and len(done) > 1:
        section.parts.append(_in_words(done, name, ranking))
    section.parts.append(_arrivals(done, name, rows, runs))
    if ranking and len(done) > 1:
        section.parts += [
            *_bars(done, _namer(selection, roads, brief=True), ranking, selection.dims),
            _sheet(table, ranking, roads),
        ]
    return section


def _roads(runs: Iterable[xr.Dataset]) -> dict[str, str]:
    """The names of roads, by their label in a scan."""
    found: dict[str, str] = {}
    for run in (run for run in runs if "link_name" in run):
        columns = (run[name].to_numpy().tolist() for name in ("from_node", "to_node", "link_name"))
        found |= {closure_label(a, b): road for a, b, road in zip(*columns, strict=True) if road}
    return found


def _namer(selection: Selection, roads: dict[str, str], brief: bool = False) -> Namer:
    """Name runs by their labels, with a closed road's name; if `brief`, without their keys."""

    def name(row: int) -> str:
        parts = []
        for dim in selection.dims:
            if (label := selection.axes.labels[dim][row]) in roads and dim == "closure":
                parts.append(f"{roads[label]} ({label})")
            elif label is not ABSENT:
                parts.append(show(label) if brief else f"{dim}={show(label)}")
        return (", " if brief else " ").join(parts)

    return name


def _subject(selection: Selection, ranking: Ranking | None, row: int) -> str:
    if not selection.dims:
        return ""
    name = selection.axes.describe(row)
    if ranking and ranking.what_if and len(set(ranking.baseline.tolist())) > 1:
        return f"Each scenario is compared with its own baseline. That of the worst is {name}:"
    return f"The baseline is {name}:"


def _tiles(run: pd.Series, caption: str) -> Tiles:
    items = [(title, f"{run[name]:,.1f} min") for title, name in zip(_TITLES, ANSWER, strict=True)]
    items.append(("Vehicles", f"{run['vehicles']:,.0f}"))
    if run["stranded_vehicles"] > 0:
        items.append(("Stranded", figure(run["stranded_vehicles"])))
    if run["background_vehicles"] > 0:
        items.append(("Background's mean trip", f"{run['background_mean_travel_time']:,.1f} min"))
    if run["overflowing_links"] > 0:
        items.append(("Queues that would not fit", f"{run['overflowing_links']:,.0f}"))
    return Tiles(caption, items)


def _spread(done: pd.DataFrame) -> Tiles:
    items = []
    for title, name in zip(_TITLES, ANSWER, strict=True):
        low, middle, high = done[name].quantile([0.05, 0.5, 0.95])
        items.append((f"{title} ({low:,.1f} to {high:,.1f})", f"{middle:,.1f} min"))
    return Tiles("The median of all samples, and the range of the middle 90 %:", items)


def _in_words(done: pd.DataFrame, name: Namer, ranking: Ranking) -> str:
    rows, sentences = done.index.to_numpy(), []
    if len(cuts := rows[ranking.cut_off[rows] > 0]):
        sentences.append(
            f"People are cut off in {len(cuts):,} of {len(rows):,} scenarios; {name(cuts[0])} "
            f"strands the most, {figure(ranking.cut_off[cuts[0]])} vehicles."
        )
    known, among = rows[np.isfinite(ranking.change[rows])], " of the others" * bool(len(cuts))
    for ends, word, sign in ((known[:1], "worst", 1), (known[-1:], "best", -1)):
        for row in ends[sign * ranking.change[ends] > 0]:
            sentences.append(
                f"The {word}{among} is {name(row)}: the mean trip changes by "
                f"{ranking.change[row]:+,.3g} min, and all have arrived after "
                f"{done.loc[row, 'last_arrival_time']:,.1f} min."
            )
    return " ".join(sentences) or "No scenario differs from its baseline."


def _arrivals(
    done: pd.DataFrame, name: Namer, rows: Sequence[int], runs: dict[int, xr.Dataset]
) -> Picture:
    drawing = Figure(figsize=(5.6, 3.2 + 0.17 * len(rows) * (len(rows) > 1)), layout="constrained")
    ax, end = drawing.subplots(), 1.04 * done.loc[rows, "last_arrival_time"].max() or 1.0
    for k, row in enumerate(rows):
        run, colour = done.loc[row], "k" if k == 0 else series(k - 1)["color"]
        arriving = 100 * run["vehicles"] / (run["vehicles"] + run["stranded_vehicles"])
        style: dict[str, Any] = {"color": colour, "zorder": 3 - k / 10}
        if row in runs:
            clock = np.linspace(0, end, 400)
            arrived = runs[row].due.trips(clock, "event")["arrivals"].sum("node")
            ax.plot(clock, arriving * arrived / run["vehicles"], **style)
        style |= {"marker": series(k)["marker"], "ls": "" if row in runs else ":"}
        label = literal(name(row), 64)
        ax.plot(run[list(ANSWER[:3])], arriving * np.array([0.5, 0.9, 1]), label=label, **style)
    ax.set(xlabel="clock time (min)", ylabel="arrived (%)", xlim=(0, end), ylim=(0, 103))
    if len(rows) > 1:
        drawing.legend(loc="outside lower center")
    caption = "Arrivals. Marks show when 50, 90 and 100 % of those who get there have arrived."
    if any(row not in runs for row in rows):
        caption += " Dotted scenarios have only those figures."
    return Picture.of("arrivals", caption, drawing)


def _bars(done: pd.DataFrame, name: Namer, ranking: Ranking, dims: list[str]) -> list[Picture]:
    """The worst few by name, and all of them as one curve."""
    rows = done.index.to_numpy()
    rows = rows[ranking.baseline[rows] != rows]
    cuts, timed = rows[ranking.cut_off[rows] > 0], rows[np.isfinite(ranking.change[rows])]
    parts = [
        (cuts[:_MOST_CUTS], ranking.cut_off, "vehicles cut off", "k", len(cuts)),
        (timed[:_MOST_BARS], ranking.change, "change in the mean trip (min)", None, len(timed)),
    ]
    if not (parts := [part for part in parts if len(part[0])]):
        return []
    heights = [0.9 + 0.2 * len(part[0]) for part in parts] + [1.9] * (len(timed) > _MOST_BARS)
    drawing = Figure(figsize=(5.6, sum(heights)), layout="constrained")
    axes = drawing.subplots(
        len(heights), squeeze=False, height_ratios=[height - 0.7 for height in heights]
    )[:, 0]
    for ax, (shown, values, title, colour, count) in zip(axes, parts, strict=False):
        colours = colour or [COLOURS[1] if x > 0 else COLOURS[0] for x in values[shown]]
        ax.barh(np.arange(len(shown)), values[shown], 0.7, color=colours)
        names = [literal(name(row), 44) for row in shown]
        ax.set_yticks(np.arange(len(shown)), names, fontsize=8)
        more = f"\nthe worst {len(shown)} of {count:,}" * (count > len(shown))
        ax.set(xlabel=f"{title}{more}", ylim=(len(shown) - 0.5, -0.5))
        ax.xaxis.set_major_formatter(PLAIN_NUMBERS)
        ax.locator_params("x", nbins=5)
        ax.grid(False, axis="y")
    if len(timed) > _MOST_BARS:
        axes[-1].plot(np.arange(len(timed)) + 1, ranking.change[timed], color=COLOURS[1])
        axes[-1].axhline(0, color="k", lw=0.6)
        axes[-1].set(xlabel="all those scenarios, by rank", ylabel="change (min)")
    caption = f"The scenarios against their baseline, worst first, by {', '.join(dims)}."
    return [Picture.of("ranking", caption, drawing)]


def _sheet(table: RunTable, ranking: Ranking, roads: dict[str, str]) -> Sheet:
    done, names = table.converged, [*ANSWER, "mean_travel_time_change"]
    names += ["stranded_vehicles"] * bool(done["stranded_vehicles"].any())
    names += ["background_mean_travel_time"] * bool((done["background_vehicles"] > 0).any())
    names += ["overflowing_links"] * bool((done["overflowing_links"] > 0).any())
    caption = "Ranked by travel time against the baseline"
    if (ranking.cut_off > 0).any():
        caption += ", after those that cut people off, whose times cannot be compared"
    # Scenarios that cut people off must not push the slowest ones off the page.
    cuts = done.index[ranking.cut_off[done.index] > 0]
    listed = done.drop(cuts[max(_MOST_CUTS, MOST_ROWS - len(done) + len(cuts)) :])
    if left_out := len(done) - len(listed):
        caption += f". Only {len(cuts) - left_out} of those {len(cuts):,} are shown"
    whole, shown = done[[*table.axes.labels, *names]], labelled_rows(table, listed, names)
    for frame in (whole, shown) if roads else ():
        frame.insert(len(table.axes.labels), "road", frame["closure"].map(roads))
    return Sheet("ranking", caption, whole, shown)
