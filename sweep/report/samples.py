"""The section "Samples": how outcomes are spread, and which sampled keys explain that."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis.selection import Selection
from sweep.analysis.sobol import indices_of
from sweep.analysis.spread import quantiles
from sweep.analysis.table import RunTable
from sweep.config.keys import SAMPLE, show
from sweep.errors import SweepError
from sweep.plots.style import (
    PLAIN_NUMBERS,
    literal,
    log_axis,
    pick_evenly,
    series_colour,
    series_style,
)
from sweep.report.outcomes import STRANDED, STRANDING_REMARK, Outcome, key_with_unit, outcomes_of
from sweep.report.parts import Picture, Section, Table, panels

# How much the figures can show and stay legible.
_MAX_POINTS = 3000
_MAX_KEYS = 6
_MAX_SCENARIOS = 6
_MAX_INDICATORS = 4
_MAX_METRICS = 3

_QUANTILES = (0.05, 0.5, 0.95)

# A histogram needs some width even if all samples agree, to within rounding or exactly.
_MIN_RELATIVE_WIDTH = 1e-6
_MIN_WIDTH = 1e-9


class _Scenario(NamedTuple):
    """The samples that share their values of all keys that were listed, not sampled."""

    label: str
    runs: pd.DataFrame


def samples(table: RunTable, selection: Selection) -> Section:
    """Show histograms and scatter plots, coloured by listed scenario, and Sobol indices."""
    section = Section("Samples")
    outcomes = _outcomes_to_show(table)
    if not outcomes:
        return section
    scenarios = _listed_scenarios(table)
    shown = pick_evenly(scenarios, _MAX_SCENARIOS)
    if len(shown) < len(scenarios):
        section.parts.append(
            f"The figures show {len(shown)} of {len(scenarios):,} listed scenarios."
        )
    if STRANDED in outcomes:
        section.parts.append(f"Some samples strand vehicles.{STRANDING_REMARK}")
    section.parts.append(_histograms(shown, outcomes))
    section.parts.append(_quantile_table(scenarios, outcomes))
    section.parts.append(_scatter_plots(table, shown, outcomes))

    if any(design["kind"] == "saltelli" for design in selection.catalog.designs.values()):
        # A time that never comes has no variance to explain.
        runs = table.converged
        finite = [outcome for outcome in outcomes if not np.isinf(runs[outcome.column]).any()]
        try:
            indices = {outcome.title: indices_of(selection, outcome.column) for outcome in finite}
        except SweepError as error:
            section.warnings.append(f"No Sobol indices: {error}.")
        else:
            section.parts.append(_sobol_picture(indices))
            section.parts.append(_sobol_table(indices))
    return section


def _outcomes_to_show(table: RunTable) -> list[Outcome]:
    """List the first few indicators, and the first few of the user's metrics."""
    runs = table.converged
    outcomes = outcomes_of(runs)[:_MAX_INDICATORS]
    for metric in table.metrics[:_MAX_METRICS]:
        if np.isfinite(runs[metric]).any():
            outcomes.append(Outcome(column=metric, title=literal(metric, 30)))
    return outcomes


def _listed_scenarios(table: RunTable) -> list[_Scenario]:
    dims = [dim for dim in table.scenario_dims if dim != SAMPLE]
    if not dims:
        return [_Scenario(label="", runs=table.converged)]
    scenarios = []
    for labels, runs in table.converged.groupby(dims, sort=False, dropna=False):
        settings = []
        for dim, label in zip(dims, labels, strict=True):
            # pandas gives NaN for a key that does not apply to these runs.
            if not (isinstance(label, float) and np.isnan(label)):
                settings.append(f"{dim}={show(label)}")
        scenarios.append(_Scenario(" ".join(settings), runs))
    return scenarios


def _add_legend(figure: Figure, ax: Axes, columns: int) -> None:
    """Put one panel's legend above the whole figure."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def _histograms(scenarios: list[_Scenario], outcomes: list[Outcome]) -> Picture:
    figure, axes = panels(len(outcomes))
    for ax, outcome in zip(axes, outcomes, strict=True):
        _draw_histogram(ax, scenarios, outcome)
    if len(scenarios) > 1:
        _add_legend(figure, axes[0], columns=3)
    caption = "How the outcomes are spread over the samples."
    return Picture.of("sample_distributions", caption, figure)


def _draw_histogram(ax: Axes, scenarios: list[_Scenario], outcome: Outcome) -> None:
    values_by_scenario = []
    for scenario in scenarios:
        values = scenario.runs[outcome.column].to_numpy()
        values_by_scenario.append(outcome.scale * values[np.isfinite(values)])

    # All scenarios share their bins, so that they can be compared.
    all_values = np.concatenate(values_by_scenario)
    width = max(np.ptp(all_values), _MIN_RELATIVE_WIDTH * np.abs(all_values).max(), _MIN_WIDTH)
    edge_count = int(np.clip(np.sqrt(len(values_by_scenario[0])), 8, 40))
    edges = all_values.min() + np.linspace(0, width, edge_count)

    for index, scenario in enumerate(scenarios):
        # Rounding may leave the largest value just beyond the last edge.
        counts, _ = np.histogram(values_by_scenario[index].clip(max=edges[-1]), edges)
        ax.stairs(
            100 * counts / len(scenario.runs),
            edges,
            fill=len(scenarios) == 1,
            color=series_colour(index),
            linewidth=1.5,
            label=literal(scenario.label),
        )
    ax.set(xlabel=outcome.title, ylabel="samples (%)")
    ax.xaxis.set_major_formatter(PLAIN_NUMBERS)
    ax.locator_params("x", nbins=5)


def _quantile_table(scenarios: list[_Scenario], outcomes: list[Outcome]) -> Table:
    rows = []
    for scenario in scenarios:
        for outcome in outcomes:
            values = scenario.runs[outcome.column]
            low, median, high = outcome.scale * quantiles(values, _QUANTILES)
            rows.append(
                {
                    "scenario": scenario.label,
                    "outcome": outcome.title,
                    "mean": outcome.scale * values.mean(),
                    "5 %": low,
                    "median": median,
                    "95 %": high,
                }
            )
    frame = pd.DataFrame(rows)
    if len(scenarios) == 1:
        frame = frame.drop(columns="scenario")
    return Table("sample_quantiles", "The outcomes' spread", frame)


def _scatter_plots(table: RunTable, scenarios: list[_Scenario], outcomes: list[Outcome]) -> Picture:
    """Draw a grid of panels, with a row for each outcome and a column for each sampled key."""
    dims = list(table.axes.sampled)[:_MAX_KEYS]
    max_points = _MAX_POINTS // len(scenarios)
    thinned = [_thin_out(scenario, max_points) for scenario in scenarios]

    figure, axes = panels(len(dims) * len(outcomes), columns=len(dims), sharex="col", sharey="row")
    figure.set_size_inches(min(3.2 * len(dims) + 1, 11), 2.3 * len(outcomes) + 0.5)
    for row, outcome in enumerate(outcomes):
        for column, dim in enumerate(dims):
            _draw_scatter(axes[row * len(dims) + column], table, thinned, dim, outcome)
    if len(scenarios) > 1:
        _add_legend(figure, axes[0], columns=3)

    caption = "Each outcome against each sampled key."
    if any(len(scenario.runs) > max_points for scenario in scenarios):
        caption += f" {max_points:,} samples are drawn, chosen at random."
    if len(dims) < len(table.axes.sampled):
        caption += f" These are the first {len(dims)} keys."
    return Picture.of("sample_scatter", caption, figure)


def _thin_out(scenario: _Scenario, max_points: int) -> _Scenario:
    if len(scenario.runs) <= max_points:
        return scenario
    # With a fixed seed, the same runs always give the same report.
    return _Scenario(scenario.label, scenario.runs.sample(max_points, random_state=0))


def _draw_scatter(
    ax: Axes, table: RunTable, scenarios: list[_Scenario], dim: str, outcome: Outcome
) -> None:
    sampled_values = table.axes.labels[dim].values  # in rising order
    is_text = isinstance(sampled_values[0], str)
    point_count = sum(len(scenario.runs) for scenario in scenarios)
    marker_size = float(np.clip(60 / np.sqrt(point_count), 1.5, 4))
    for index, scenario in enumerate(scenarios):
        runs = scenario.runs[scenario.runs[dim].notna()]
        x = runs[dim].map(literal) if is_text else runs[dim].astype(float)
        ax.plot(
            x,
            outcome.scale * runs[outcome.column],
            linestyle="",
            markersize=marker_size,
            markeredgewidth=0,
            alpha=0.6,
            rasterized=True,
            label=literal(scenario.label),
            **series_style(index),
        )
    if not is_text and _suits_log_axis(sampled_values):
        log_axis(ax, "x")
    ax.set(xlabel=key_with_unit(table.axes.sampled[dim]), ylabel=outcome.title)
    ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
    ax.label_outer()


def _suits_log_axis(sorted_values: Any) -> bool:
    """Tell whether values are positive, and half of them would crowd an axis's first quarter."""
    median = sorted_values[len(sorted_values) // 2]
    return sorted_values[0] > 0 and median < sorted_values[-1] / 4


def _sobol_picture(indices_by_outcome: dict[str, xr.Dataset]) -> Picture:
    """Draw each outcome's Sobol indices, for the first listed scenario."""
    figure, axes = panels(len(indices_by_outcome), sharey=True, sharex=True)
    for ax, title in zip(axes, indices_by_outcome, strict=True):
        indices = indices_by_outcome[title]
        first_scenario = indices.isel({dim: 0 for dim in indices.dims if dim != "key"})
        _draw_sobol_bars(ax, first_scenario, title)
    _add_legend(figure, axes[0], columns=2)

    held = [
        f"{dim}={show(label.item())}"
        for dim, label in first_scenario.coords.items()
        if dim != "key"
    ]
    caption = "Sobol indices with 95 % intervals"
    if held:
        caption += f", at {' '.join(held)}"
    caption += (
        ". First order is what a key explains alone, and total order all in which it has a part."
    )
    return Picture.of("sobol_indices", caption, figure)


def _draw_sobol_bars(ax: Axes, indices: xr.Dataset, title: str) -> None:
    positions = np.arange(indices.sizes["key"])
    for index, order in enumerate(("first_order", "total_order")):
        half_interval = (indices[f"{order}_high"] - indices[order]).fillna(0)
        ax.barh(
            positions + 0.38 * index - 0.19,  # a key's two bars lie either side of its tick
            indices[order].fillna(0),
            height=0.36,
            xerr=half_interval,
            color=series_colour(index),
            label=order.replace("_", " "),
        )
    ax.set_yticks(positions, [literal(key, 30) for key in indices["key"].to_numpy()])
    ax.set(title=title, xlabel="share of the variance", ylim=(len(positions) - 0.5, -0.5))


def _sobol_table(indices_by_outcome: dict[str, xr.Dataset]) -> Table:
    frames = {title: indices.to_dataframe() for title, indices in indices_by_outcome.items()}
    frame = pd.concat(frames, names=["outcome"]).reset_index()
    return Table("sobol_indices", "Sobol indices", frame)
