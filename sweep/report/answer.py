"""What a planner asks first: when has everyone arrived, and which scenarios are worst."""

from collections.abc import Callable, Iterable, Sequence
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
from sweep.config.columns import ABSENT, Array
from sweep.config.keys import CLOSURE, show
from sweep.config.scan import closure_labels
from sweep.console import figure
from sweep.plots.style import COLOURS, PLAIN_NUMBERS, literal, series
from sweep.report.overview import labelled_rows
from sweep.report.parts import MOST_ROWS, Picture, Section, Sheet, Tiles

_TITLES = ("50 % have arrived", "90 % have arrived", "All have arrived", "Mean trip")
_IF_ANY = (
    "stranded_vehicles",
    "background_stranded_vehicles",
    "background_mean_travel_time",
    "overflowing_links",
)
_MOST_CURVES, _MOST_BARS, _MOST_CUTS = 6, 15, 5

Namer = Callable[[int], str]


def leading_rows(table: RunTable, ranking: Ranking | None) -> list[int]:
    """The worst scenario's baseline, the worst scenarios, and the best one."""
    done = table.converged[_has_demand(table.converged)]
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
    if not _has_demand(done).any():
        return section
    if not (rows := leading_rows(table, ranking)):
        section.parts.append(_spread(done))
        return section
    roads = _roads(runs.values()) if CLOSURE in selection.axes.keys.values() else {}
    name = _namer(selection, roads)
    section.parts.append(_tiles(done.loc[rows[0]], _subject(selection, ranking, rows[0])))
    if ranking and len(done) > 1:
        section.parts.append(_in_words(done, name, ranking))
        if ranking.criterion.remark:
            section.warnings.append(f"{ranking.criterion.remark}.")
    section.parts.append(_arrivals(done, name, rows, runs))
    if ranking and len(done) > 1:
        section.parts += [
            *_bars(done, _namer(selection, roads, brief=True), ranking, selection.dims),
            _sheet(table, ranking, roads),
        ]
    return section


def _has_demand(runs: pd.DataFrame) -> pd.Series:
    """Whether anyone wants to travel, even if all of them are stranded."""
    return runs["vehicles"] + runs["stranded_vehicles"] > 0


def _minutes(time: float, unit: str = " min") -> str:
    if np.isnan(time):
        return "not known"
    return "never" if np.isinf(time) else f"{time:,.1f}{unit}"


def _roads(runs: Iterable[xr.Dataset]) -> dict[str, str]:
    """The names of roads, by their label in a scan."""
    found: dict[str, str] = {}
    for run in (run for run in runs if "link_name" in run):
        labels = closure_labels(run["from_node"].to_numpy(), run["to_node"].to_numpy())
        roads = run["link_name"].to_numpy().tolist()
        found |= {label: road for label, road in zip(labels, roads, strict=True) if road}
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
    items = [(title, _minutes(run[name])) for title, name in zip(_TITLES, ANSWER, strict=True)]
    items.append(("Vehicles", f"{run['vehicles'] + run['stranded_vehicles']:,.0f}"))
    if run["stranded_vehicles"] > 0:
        items.append(("Stranded", figure(run["stranded_vehicles"])))
    if run["background_vehicles"] > 0:
        items.append(("Background's mean trip", f"{run['background_mean_travel_time']:,.1f} min"))
    if run["background_stranded_vehicles"] > 0:
        items.append(("Background stranded", figure(run["background_stranded_vehicles"])))
    if run["overflowing_links"] > 0:
        items.append(("Queues that would not fit", f"{run['overflowing_links']:,.0f}"))
    return Tiles(caption, items)


def _spread(done: pd.DataFrame) -> Tiles:
    items = []
    for title, name in zip(_TITLES, ANSWER, strict=True):
        low, middle, high = quantiles(done[name], [0.05, 0.5, 0.95])
        items.append((f"{title} ({_minutes(low, '')} to {_minutes(high, '')})", _minutes(middle)))
    if done["stranded_vehicles"].any():
        low, middle, high = quantiles(done["stranded_vehicles"], [0.05, 0.5, 0.95])
        items.append((f"Stranded ({low:,.0f} to {high:,.0f})", f"{middle:,.0f}"))
    return Tiles("The median of all samples, and the range of the middle 90 %:", items)


def _without_cuts(rows: Array, ranking: Ranking) -> Array:
    """Those of some rows that strand nobody further, and can be compared with their baseline."""
    return rows[np.isfinite(ranking.change[rows]) & ~(ranking.cut_off[rows] > 0)]


def _in_words(done: pd.DataFrame, name: Namer, ranking: Ranking) -> str:
    rows = done.index.to_numpy()
    criterion = ranking.criterion
    sentences = [f"Scenarios are compared by {criterion.words}."]
    cuts = rows[ranking.cut_off[rows] > 0]
    if len(cuts):
        whose = ""
        if done.loc[cuts[0], "background_stranded_vehicles"] > 0:
            whose = ", background traffic included"
        sentences.append(
            f"People are cut off in {len(cuts):,} of {len(rows):,} scenarios; {name(cuts[0])} "
            f"strands the most, {figure(ranking.cut_off[cuts[0]])} vehicles{whose}."
        )
    others = _without_cuts(rows, ranking)
    among = " of the others" if len(cuts) else ""
    unit = "" if criterion.units == "1" else f" {criterion.units}"

    def describe(row: int) -> str:
        change = f"{'+' if ranking.change[row] > 0 else ''}{figure(ranking.change[row])}"
        return f"{name(row)}, at {figure(criterion.values[row])}{unit} ({change}{unit})"

    worse = others[ranking.loss[others] > 0]
    better = others[ranking.loss[others] < 0]
    if len(worse):
        sentences.append(f"The worst{among} is {describe(worse[0])}.")
    if len(better):
        sentences.append(f"The best{among} is {describe(better[-1])}.")
    elif len(worse):
        sentences.append("None does better than its baseline.")
    elif not len(cuts):
        sentences.append("In that, no scenario differs from its baseline.")
    if len(rescues := rows[ranking.cut_off[rows] < 0]):
        sentences.append(
            f"Fewer are stranded than in the baseline in {len(rescues):,} of {len(rows):,} "
            f"scenarios; {name(rescues[-1])} frees the most, "
            f"{figure(-ranking.cut_off[rescues[-1]])} vehicles."
        )
    return " ".join(sentences)


def _arrivals(
    done: pd.DataFrame, name: Namer, rows: Sequence[int], runs: dict[int, xr.Dataset]
) -> Picture:
    """Draw the share of everyone that has arrived. A curve that strands some ends below 100 %."""
    drawing = Figure(figsize=(5.6, 3.2 + 0.17 * len(rows) * (len(rows) > 1)), layout="constrained")
    ax = drawing.subplots()
    marks = done.loc[rows, list(ARRIVAL_SHARES)].replace(np.inf, np.nan)
    ends = [runs[row].due.traffic.end for row in rows if row in runs]
    end = 1.04 * np.nanmax([0.0, *ends, *marks.to_numpy().ravel()]) or 1.0
    percentages = [100 * share for share in ARRIVAL_SHARES.values()]
    for k, row in enumerate(rows):
        run = done.loc[row]
        everyone = run["vehicles"] + run["stranded_vehicles"]
        colour = "k" if k == 0 else series(k - 1)["color"]
        style: dict[str, Any] = {"color": colour, "zorder": 3 - k / 10}
        if row in runs:
            clock = np.linspace(0, end, 400)
            arrived = runs[row].due.trips(clock, "event")["arrivals"].sum("node")
            ax.plot(clock, 100 * arrived / everyone, **style)
        elif run["stranded_vehicles"] > 0:
            ax.axhline(100 * run["vehicles"] / everyone, ls=":", lw=1, **style)
        style |= {"marker": series(k)["marker"], "ls": "" if row in runs else ":"}
        ax.plot(marks.loc[row], percentages, label=literal(name(row), 64), **style)
    ax.set(xlabel="clock time (min)", ylabel="arrived (%)", xlim=(0, end), ylim=(0, 103))
    if len(rows) > 1:
        drawing.legend(loc="outside lower center")
    caption = "Arrivals. Marks show when 50, 90 and 100 % of everyone have arrived."
    if done.loc[rows, "stranded_vehicles"].any():
        caption += " A scenario that strands vehicles levels off below 100 %."
    if any(row not in runs for row in rows):
        caption += " Dotted scenarios have only those figures."
    return Picture.of("arrivals", caption, drawing)


def _bars(done: pd.DataFrame, name: Namer, ranking: Ranking, dims: list[str]) -> list[Picture]:
    """The worst few by name, and all of them as one curve."""
    rows = done.index.to_numpy()
    rows = rows[ranking.baseline[rows] != rows]
    cuts, timed = rows[ranking.cut_off[rows] > 0], _without_cuts(rows, ranking)
    change_title = ranking.criterion.titled(f"change in {ranking.criterion.words}")
    parts = [
        (cuts[:_MOST_CUTS], ranking.cut_off, "vehicles cut off", "k", len(cuts)),
        (timed[:_MOST_BARS], ranking.change, literal(change_title, 70), None, len(timed)),
    ]
    if not (parts := [part for part in parts if len(part[0])]):
        return []
    heights = [0.9 + 0.2 * len(part[0]) for part in parts] + [1.9] * (len(timed) > _MOST_BARS)
    drawing = Figure(figsize=(5.6, sum(heights)), layout="constrained")
    axes = drawing.subplots(
        len(heights), squeeze=False, height_ratios=[height - 0.7 for height in heights]
    )[:, 0]
    for ax, (shown, values, title, colour, count) in zip(axes, parts, strict=False):
        colours = colour or [COLOURS[1] if x > 0 else COLOURS[0] for x in ranking.loss[shown]]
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
        axes[-1].set(
            xlabel="all those scenarios, by rank", ylabel=ranking.criterion.titled("change")
        )
    caption = (
        f"The scenarios against their baseline, worst first. They differ in {', '.join(dims)}."
    )
    return [Picture.of("ranking", caption, drawing)]


def _sheet(table: RunTable, ranking: Ranking, roads: dict[str, str]) -> Sheet:
    done = table.converged
    criterion = ranking.criterion.name
    if_any = [name for name in _IF_ANY if (done[name] > 0).any()]
    names = list(dict.fromkeys([criterion, f"{criterion}_change", *ANSWER, *if_any]))
    in_file = list(dict.fromkeys([*names, "mean_travel_time_change"]))
    caption = ranking.in_words()
    # Scenarios that cut people off must not push the slowest ones off the page.
    cuts = done.index[ranking.cut_off[done.index] > 0]
    listed = done.drop(cuts[max(_MOST_CUTS, MOST_ROWS - len(done) + len(cuts)) :])
    if left_out := len(done) - len(listed):
        caption += f". Only {len(cuts) - left_out} of those {len(cuts):,} are shown"
    whole, shown = done[[*table.axes.labels, *in_file]], labelled_rows(table, listed, names)
    for frame in (whole, shown) if roads else ():
        frame.insert(len(table.axes.labels), "road", frame["closure"].map(roads))
    return Sheet("ranking", caption, whole, shown)
