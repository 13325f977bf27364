"""The section "Traffic": outcomes against each key that was swept."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sweep.analysis.table import RunTable
from sweep.config.keys import show
from sweep.plots.style import PLAIN_NUMBERS, literal, log_axis, pick_evenly, series_style
from sweep.report.outcomes import STRANDED, STRANDING_REMARK, Outcome, key_with_unit, outcomes_of
from sweep.report.parts import Picture, Section, panels

_MAX_LINES = 6
_MAX_TICKS = 12
_MARKERS_PER_LINE = 25
_MAX_LEVEL_LETTERS = 22  # tick labels with more letters in all are tilted, lest they overlap


class _Line(NamedTuple):
    """The runs that make one line of a panel."""

    label: str | None
    runs: pd.DataFrame


class _XAxis(NamedTuple):
    """The swept key along the x axis of a figure."""

    dim: str
    key: str
    labels: list[Any]

    @property
    def is_numeric(self) -> bool:
        # A node's id may be a number, but it is no quantity.
        return self.key != "network.origin" and not isinstance(self.labels[0], str | bool)

    @property
    def is_ordered(self) -> bool:
        """Whether it makes sense to join the points by a line."""
        return self.is_numeric or self.key == "demand.level"

    def positions(self, runs: pd.DataFrame) -> pd.Series:
        """Return each run's x. Names stand at 0, 1, 2 and so on."""
        if self.is_numeric:
            return runs[self.dim].astype(float)
        position_of = {label: position for position, label in enumerate(self.labels)}
        return runs[self.dim].map(position_of).astype(float)


def traffic(table: RunTable) -> Section:
    """Draw a figure for each key, with a line for each value of the next key.

    All further keys are held at one value, which the caption gives.
    """
    section = Section("Traffic")
    scenarios = _one_run_per_scenario(table)
    dims = []
    held_in_all = []
    for dim in [dim for dim in table.scenario_dims if scenarios[dim].nunique() > 1]:
        labels = table.axes.values[dim]
        if len(labels) > _MAX_TICKS and isinstance(labels[0], str):
            # So many names cannot be written along an axis. The ranking shows them instead.
            scenarios = _held_at(scenarios, dim, labels[0])
            held_in_all.append(f"{dim}={labels[0]}")
        else:
            dims.append(dim)

    for position, x_dim in enumerate(dims):
        other_dims = dims[position + 1 :] + dims[:position]
        runs = scenarios[scenarios[x_dim].notna()]
        line_dim = _choose_line_dim(runs, x_dim, other_dims)
        dims_to_hold = [dim for dim in other_dims if dim != line_dim]
        runs, held = _hold_dims(table, runs, x_dim, dims_to_hold)
        if runs[x_dim].nunique() > 1:
            section.parts.append(_picture(table, runs, x_dim, line_dim, held + held_in_all))
    return section


def _one_run_per_scenario(table: RunTable) -> pd.DataFrame:
    """Take each scenario from the most exact solver that converged, since solvers agree."""
    runs = table.converged.sort_values("tolerance", kind="stable")
    if not table.scenario_dims:
        return runs
    return runs.drop_duplicates(table.scenario_dims).sort_index()


def _held_at(runs: pd.DataFrame, dim: str, label: Any) -> pd.DataFrame:
    """Keep the runs that have one value of a key, and those to which the key does not apply."""
    return runs[runs[dim].isna() | (runs[dim] == label)]


def _choose_line_dim(runs: pd.DataFrame, x_dim: str, other_dims: list[str]) -> str | None:
    """Choose the key that gets a line for each of its values: the first that varies."""
    for dim in other_dims:
        if runs[dim].nunique() > 1:
            points_per_line = runs.groupby(dim)[x_dim].nunique()
            if points_per_line.max() == 1:
                return None  # the two keys change together, so each line would be one point
            return dim
    return None


def _hold_dims(
    table: RunTable, runs: pd.DataFrame, x_dim: str, dims: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Hold each of `dims` at a value that leaves the most points along the x axis.

    Return the remaining runs, and each choice as "key=value".
    """
    held = []
    for dim in dims:
        points = runs.groupby(dim)[x_dim].nunique()
        if len(points) <= 1 or points.max() <= 1:
            continue
        best = [label for label in table.axes.values[dim] if points.get(label) == points.max()]
        # The baseline is the most telling value. Without one, the middle is the most typical.
        label = best[len(best) // 2]
        if best[0] in ("none", "default"):
            label = best[0]
        runs = _held_at(runs, dim, label)
        held.append(f"{dim}={show(label)}")
    return runs, held


def _split_into_lines(table: RunTable, runs: pd.DataFrame, line_dim: str | None) -> list[_Line]:
    if line_dim is None:
        return [_Line(label=None, runs=runs)]
    lines = []
    for label in table.axes.values[line_dim]:
        line_runs = runs[runs[line_dim] == label]
        if len(line_runs):
            lines.append(_Line(f"{line_dim} = {show(label)}", line_runs))
    lines = pick_evenly(lines, _MAX_LINES)
    runs_without_key = runs[runs[line_dim].isna()]
    if len(runs_without_key):
        lines.append(_Line(f"no {line_dim}", runs_without_key))
    return lines


def _picture(
    table: RunTable, runs: pd.DataFrame, x_dim: str, line_dim: str | None, held: list[str]
) -> Picture:
    """Draw a panel for each outcome against one key."""
    present = set(runs[x_dim])
    labels = [label for label in table.axes.values[x_dim] if label in present]
    x_axis = _XAxis(dim=x_dim, key=table.axes.keys[x_dim], labels=labels)
    lines = _split_into_lines(table, runs, line_dim)
    outcomes = outcomes_of(runs)

    figure, axes = panels(len(outcomes), columns=3)
    figure.set_size_inches(9.5, 2.3 * math.ceil(len(outcomes) / 3) + 0.4)
    for ax, outcome in zip(axes, outcomes, strict=True):
        _draw_lines(ax, x_axis, lines, outcome)
        ax.set(xlabel=key_with_unit(x_axis.key), ylabel=outcome.title)
        top = 1.06 * float(_finite_values(runs, outcome).max()) * outcome.scale
        ax.set_ylim(0, top or 1)
        ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
        _set_x_ticks(ax, x_axis)
    if line_dim is not None:
        handles, _ = axes[0].get_legend_handles_labels()
        figure.legend(handles=handles, loc="outside upper center", ncols=min(len(lines), 3))

    caption = f"Outcomes against {x_axis.key}"
    if held:
        caption += f", at {', '.join(held)}"
    caption += "."
    if STRANDED in outcomes:
        caption += STRANDING_REMARK
    return Picture.of(f"outcomes_{x_dim}", caption, figure)


def _finite_values(runs: pd.DataFrame, outcome: Outcome) -> pd.Series:
    """Return an outcome's values, with gaps for the times that never come."""
    return runs[outcome.column].replace(np.inf, np.nan)


def _draw_lines(ax: Axes, x_axis: _XAxis, lines: list[_Line], outcome: Outcome) -> None:
    for index, line in enumerate(lines):
        points = line.runs.assign(x_position=x_axis.positions(line.runs)).sort_values("x_position")
        x = points["x_position"]
        style = series_style(index)
        if x_axis.is_ordered:
            style.update(linestyle="-", markevery=max(len(points) // _MARKERS_PER_LINE, 1))
        else:
            style.update(linestyle="", markevery=1)
            # Set the markers side by side, so that equal values do not hide each other.
            x = x + 0.5 * ((index + 0.5) / len(lines) - 0.5)
        y = _finite_values(points, outcome) * outcome.scale
        ax.plot(x, y, clip_on=False, label=literal(line.label, 40), **style)


def _set_x_ticks(ax: Axes, x_axis: _XAxis) -> None:
    labels = x_axis.labels
    if not x_axis.is_numeric:
        ticks = pick_evenly(range(len(labels)), _MAX_TICKS)
        names = [literal(show(labels[tick]), 24) for tick in ticks]
        if len("".join(names)) > _MAX_LEVEL_LETTERS:
            ax.set_xticks(ticks, names, rotation=30, ha="right")
        else:
            ax.set_xticks(ticks, names)
        ax.set_xlim(-0.5, len(labels) - 0.5)
    elif labels[0] > 0 and labels[-1] > 30 * labels[0]:
        log_axis(ax, "x")
    elif len(labels) <= 5:
        ax.set_xticks(labels, [show(label) for label in labels])
