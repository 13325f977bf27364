"""Traffic outcomes against whichever keys were swept."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sweep.analysis.table import RunTable
from sweep.config.keys import TIMING, show
from sweep.plots.style import PLAIN_NUMBERS, evenly, literal, log_axis, series
from sweep.report.parts import Picture, Section, panels

OUTCOMES = {
    "stranded_vehicles": ("stranded vehicles", 1.0),
    "arrival_time_90": ("90 % have arrived (min)", 1.0),
    "mean_travel_time": ("mean travel time (min)", 1.0),
    "total_delay": ("total delay (veh min)", 1.0),
    "last_arrival_time": ("last arrival (min)", 1.0),
    "congested_share": ("links that queue (%)", 100.0),
}
KEY_UNITS = dict.fromkeys(("ds", "horizon", "demand.duration", "demand.start", *TIMING), "min")
KEY_UNITS |= {"demand.vehicles": "veh"}
STRANDING_REMARK = (
    " Travel times and delays leave out the stranded, and times that never come are not drawn."
)
_MOST_LINES = 6
_MOST_TICKS = 12


def traffic(table: RunTable) -> Section:
    """One figure per key: a line for each value of the next key, with the others held."""
    section, dims = Section("Traffic"), table.scenario_dims
    # Solvers agree, so each scenario is taken from the most exact one that converged.
    done = table.converged.sort_values("tolerance", kind="stable")
    done = done.drop_duplicates(dims).sort_index() if dims else done
    dims = [name for name in dims if done[name].nunique() > 1]
    # Many named scenarios cannot be labelled along an axis. The ranking shows them.
    crowded = [
        n for n in dims if len(v := table.axes.values[n]) > _MOST_TICKS and isinstance(v[0], str)
    ]
    for name in crowded:
        done = done[done[name].isna() | (done[name] == table.axes.values[name][0])]
    dims = [name for name in dims if name not in crowded]
    for k, name in enumerate(dims):
        others = dims[k + 1 :] + dims[:k]
        rows = done[done[name].notna()]
        lines = next((other for other in others if rows[other].nunique() > 1), None)
        if lines and rows.groupby(lines)[name].nunique().max() == 1:
            lines = None  # the two keys are paired
        rows, held = _hold(table, rows, name, [other for other in others if other != lines])
        if rows[name].nunique() > 1:
            section.parts.append(
                _figure(
                    table,
                    rows,
                    name,
                    lines,
                    held + [f"{n}={table.axes.values[n][0]}" for n in crowded],
                )
            )
    return section


def outcomes_of(runs: pd.DataFrame) -> dict[str, tuple[str, float]]:
    """Those of `OUTCOMES` that some runs have anything to show of."""
    outcomes = {name: how for name, how in OUTCOMES.items() if np.isfinite(runs[name]).any()}
    if not runs["stranded_vehicles"].any():
        outcomes.pop("stranded_vehicles", None)
    return outcomes


def _drawable(values: pd.Series) -> pd.Series:
    return values.replace(np.inf, np.nan)


def _hold(
    table: RunTable, rows: pd.DataFrame, name: str, others: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Fix each other key at the value that leaves most of `name`'s, nearest the middle."""
    held = []
    for other in others:
        kept = rows.groupby(other)[name].nunique()
        labels = [label for label in table.axes.values[other] if kept.get(label) == kept.max()]
        if len(kept) > 1 and kept.max() > 1:
            value = labels[0] if labels[0] in ("none", "default") else labels[len(labels) // 2]
            rows = rows[rows[other].isna() | (rows[other] == value)]
            held.append(f"{other}={show(value)}")
    return rows, held


def _figure(
    table: RunTable, rows: pd.DataFrame, name: str, lines: str | None, held: list[str]
) -> Picture:
    key = table.axes.keys[name]
    labels = [label for label in table.axes.values[name] if label in set(rows[name])]
    numeric = key != "network.origin" and not isinstance(labels[0], str | bool)
    place = {label: label if numeric else k for k, label in enumerate(labels)}
    groups: list[tuple[Any, pd.DataFrame]] = [(None, rows)]
    if lines:
        groups = [(label, rows[rows[lines] == label]) for label in table.axes.values[lines]]
        groups = [(f"{lines} = {show(label)}", own) for label, own in groups if len(own)]
        groups = evenly(groups, _MOST_LINES)
        if rows[lines].isna().any():
            groups.append((f"no {lines}", rows[rows[lines].isna()]))
    outcomes = outcomes_of(rows)
    drawing, axes = panels(len(outcomes), columns=3)
    drawing.set_size_inches(9.5, 2.3 * ((len(outcomes) + 2) // 3) + 0.4)
    ordered = numeric or key == "demand.level"
    for ax, (column, (title, factor)) in zip(axes, outcomes.items(), strict=True):
        for k, (label, own) in enumerate(groups):
            points = own.assign(place=own[name].map(place).astype(float)).sort_values("place")
            aside = 0 if ordered else 0.5 * ((k + 0.5) / len(groups) - 0.5)
            style: dict[str, Any] = series(k) | {
                "ls": "-" if ordered else "",
                "label": literal(label, 40),
            }
            style["markevery"] = max(len(points) // 25, 1) if ordered else 1
            ax.plot(
                points["place"] + aside, _drawable(points[column]) * factor, clip_on=False, **style
            )
        ax.set(xlabel=f"{key} ({KEY_UNITS[key]})" if key in KEY_UNITS else key, ylabel=title)
        ax.set_ylim(0, 1.06 * float(_drawable(rows[column]).max()) * factor or 1)
        ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
        _label_x(ax, labels, numeric)
    if lines:
        handles, _ = axes[0].get_legend_handles_labels()
        drawing.legend(handles=handles, loc="outside upper center", ncols=min(len(groups), 3))
    caption = f"Outcomes against {key}" + (f", at {', '.join(held)}." if held else ".")
    if "stranded_vehicles" in outcomes:
        caption += STRANDING_REMARK
    return Picture.of(f"outcomes_{name}", caption, drawing)


def _label_x(ax: Axes, labels: list[Any], numeric: bool) -> None:
    if not numeric:
        ticks = evenly(range(len(labels)), _MOST_TICKS)
        names = [literal(show(labels[k]), 24) for k in ticks]
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(names)) > 22 else {}
        ax.set_xticks(ticks, names, **tilt)
        ax.set_xlim(-0.5, len(labels) - 0.5)
    elif labels[0] > 0 and labels[-1] > 30 * labels[0]:
        log_axis(ax, "x")
    elif len(labels) <= 5:
        ax.set_xticks(labels, [show(label) for label in labels])
