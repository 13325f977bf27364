"""What samples show: how outcomes are spread, against which key, and who explains how much."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sweep.analysis.selection import Selection
from sweep.analysis.sobol import indices_of
from sweep.analysis.spread import quantiles
from sweep.analysis.table import RunTable
from sweep.config.keys import SAMPLE, show
from sweep.errors import SweepError
from sweep.plots.style import COLOURS, PLAIN_NUMBERS, evenly, literal, log_axis, series
from sweep.report.parts import Picture, Section, Sheet, panels
from sweep.report.traffic import KEY_UNITS, STRANDING_REMARK, outcomes_of

_MOST_POINTS, _MOST_KEYS, _MOST_GROUPS, _MOST_METRICS = 3000, 6, 6, 3

_MOST_OUTCOMES = 4
_QUANTILES = (0.05, 0.5, 0.95)

Outcomes = dict[str, tuple[str, float]]
Groups = list[tuple[str, pd.DataFrame]]


def samples(table: RunTable, selection: Selection) -> Section:
    """Distributions and scatter plots, coloured by listed scenario, and Sobol indices."""
    section, done = Section("Samples"), table.converged
    outcomes = dict(list(outcomes_of(done).items())[:_MOST_OUTCOMES])
    outcomes |= {name: (literal(name, 30), 1.0) for name in table.metrics[:_MOST_METRICS]}
    outcomes = {name: how for name, how in outcomes.items() if np.isfinite(done[name]).any()}
    if not outcomes:
        return section
    listed = [name for name in table.scenario_dims if name != SAMPLE]
    groups: Groups = [("", done)]
    if listed:
        found = done.groupby(listed, sort=False, dropna=False)
        groups = [
            (
                " ".join(f"{n}={show(v)}" for n, v in zip(listed, labels, strict=True) if v == v),
                rows,
            )
            for labels, rows in found
        ]
    shown = evenly(groups, _MOST_GROUPS)
    if len(shown) < len(groups):
        section.parts.append(f"The figures show {len(shown)} of {len(groups):,} listed scenarios.")
    if "stranded_vehicles" in outcomes:
        section.parts.append(f"Some samples strand vehicles.{STRANDING_REMARK}")
    section.parts += [_distributions(shown, outcomes), _quantiles(groups, outcomes)]
    section.parts.append(_scatter(table, shown, outcomes))
    if any(design["kind"] == "saltelli" for design in selection.catalog.designs.values()):
        # A time that never comes has no variance to explain.
        finite = {name: how for name, how in outcomes.items() if not np.isinf(done[name]).any()}
        try:
            section.parts += list(_indices(selection, finite))
        except SweepError as error:
            section.warnings.append(f"No Sobol indices: {error}.")
    return section


def _legend(drawing: Any, ax: Any, groups: Groups) -> None:
    if len(groups) > 1:
        drawing.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _distributions(groups: Groups, outcomes: Outcomes) -> Picture:
    drawing, axes = panels(len(outcomes))
    for ax, (name, (title, factor)) in zip(axes, outcomes.items(), strict=True):
        values = [factor * rows[name][np.isfinite(rows[name])].to_numpy() for _, rows in groups]
        every = np.concatenate(values)
        spread = max(np.ptp(every), 1e-6 * np.abs(every).max(), 1e-9)
        edges = every.min() + np.linspace(0, spread, int(np.clip(np.sqrt(len(values[0])), 8, 40)))
        for k, ((label, rows), own) in enumerate(zip(groups, values, strict=True)):
            shares = 100 * np.histogram(own.clip(max=edges[-1]), edges)[0] / len(rows)
            ax.stairs(
                shares,
                edges,
                fill=len(groups) == 1,
                color=series(k)["color"],
                lw=1.5,
                label=literal(label),
            )
        ax.set(xlabel=title, ylabel="samples (%)")
        ax.xaxis.set_major_formatter(PLAIN_NUMBERS)
        ax.locator_params("x", nbins=5)
    _legend(drawing, axes[0], groups)
    return Picture.of(
        "sample_distributions", "How the outcomes are spread over the samples.", drawing
    )


def _quantiles(groups: Groups, outcomes: Outcomes) -> Sheet:
    rows = [
        (label, title, factor * own[name].mean(), *(factor * quantiles(own[name], _QUANTILES)))
        for label, own in groups
        for name, (title, factor) in outcomes.items()
    ]
    frame = pd.DataFrame(rows, columns=["scenario", "outcome", "mean", "5 %", "median", "95 %"])
    return Sheet("sample_quantiles", "The outcomes' spread", frame.iloc[:, int(len(groups) == 1) :])


def _scatter(table: RunTable, groups: Groups, outcomes: Outcomes) -> Picture:
    keys = dict(list(table.axes.sampled.items())[:_MOST_KEYS])
    drawing, axes = panels(len(keys) * len(outcomes), columns=len(keys), sharex="col", sharey="row")
    drawing.set_size_inches(min(3.2 * len(keys) + 1, 11), 2.3 * len(outcomes) + 0.5)
    most = _MOST_POINTS // len(groups)
    points = [rows.sample(most, random_state=0) if len(rows) > most else rows for _, rows in groups]
    size = float(np.clip(60 / np.sqrt(sum(map(len, points))), 1.5, 4))
    for ax, (row, column) in zip(axes, np.ndindex(len(outcomes), len(keys)), strict=True):
        (name, key), (outcome, (title, factor)) = (
            list(keys.items())[column],
            list(outcomes.items())[row],
        )
        labels = table.axes.labels[name].values
        is_text = isinstance(labels[0], str)
        for k, ((label, _), own) in enumerate(zip(groups, points, strict=True)):
            own = own[own[name].notna()]
            x = own[name].map(literal) if is_text else own[name].astype(float)
            style: dict[str, Any] = {
                "ms": size,
                "mew": 0,
                "alpha": 0.6,
                "rasterized": True,
                **series(k),
            }
            ax.plot(x, factor * own[outcome], ls="", label=literal(label), **style)
        if not is_text and labels[0] > 0 and labels[len(labels) // 2] < labels[-1] / 4:
            log_axis(ax, "x")
        ax.set(xlabel=f"{key} ({KEY_UNITS[key]})" if key in KEY_UNITS else key, ylabel=title)
        ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
        ax.label_outer()
    _legend(drawing, axes[0], groups)
    caption = "Each outcome against each sampled key."
    if any(len(rows) > most for _, rows in groups):
        caption += f" {most:,} samples are drawn, chosen at random."
    if len(keys) < len(table.axes.sampled):
        caption += f" These are the first {len(keys)} keys."
    return Picture.of("sample_scatter", caption, drawing)


def _indices(selection: Selection, outcomes: Outcomes) -> Iterator[Picture | Sheet]:
    found = {title: indices_of(selection, name) for name, (title, _) in outcomes.items()}
    drawing, axes = panels(len(found), sharey=True, sharex=True)
    held = ""
    for ax, (title, indices) in zip(axes, found.items(), strict=True):
        first = indices.isel({dim: 0 for dim in indices.dims if dim != "key"})
        held = " ".join(f"{n}={show(c.item())}" for n, c in first.coords.items() if n != "key")
        places = np.arange(first.sizes["key"])
        for k, name in enumerate(("first_order", "total_order")):
            half = (first[f"{name}_high"] - first[name]).fillna(0)
            label = name.replace("_", " ")
            ax.barh(
                places + 0.38 * k - 0.19,
                first[name].fillna(0),
                0.36,
                xerr=half,
                color=COLOURS[k],
                label=label,
            )
        ax.set_yticks(places, [literal(key, 30) for key in first["key"].to_numpy()])
        ax.set(title=title, xlabel="share of the variance", ylim=(len(places) - 0.5, -0.5))
    drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    caption = (
        f"Sobol indices with 95 % intervals{f', at {held}' if held else ''}. First order is what a "
        "key explains alone, and total order all in which it has a part."
    )
    yield Picture.of("sobol_indices", caption, drawing)
    frame = pd.concat(
        {title: each.to_dataframe() for title, each in found.items()}, names=["outcome"]
    )
    yield Sheet("sobol_indices", "Sobol indices", frame.reset_index())
