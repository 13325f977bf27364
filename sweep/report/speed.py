"""The section "CPU time": how it grows with size, and how the solvers compare."""

import pandas as pd

from sweep.analysis.table import RunTable
from sweep.analysis.timing import SHORTEST_FITTED, Curve, curves, speed_ups
from sweep.config.keys import show
from sweep.console import figure as format_number
from sweep.plots.scaling import draw_curves, legend_entries
from sweep.plots.style import literal, pick_evenly
from sweep.report.parts import Picture, Section, Table, panels

_MAX_LEVELS = 3  # one row of panels
_MAX_LINE_STYLES = 4  # there are four kinds of dashes

# Each measure of size, and what the names of its files end in.
_FILE_SUFFIXES = {"links": "links", "1/ds": "ds"}


def speed(table: RunTable) -> Section:
    """Show the scaling curves with their exponents, and the solvers side by side."""
    section = Section("CPU time")
    for against in _FILE_SUFFIXES:
        all_curves = curves(table, against)
        if all_curves:
            section.parts.append(_scaling_picture(table, all_curves, against))
            section.parts.append(_exponents(all_curves, against))

    if len(table.variants) > 1:
        ratios = speed_ups(table)
        if len(ratios):
            caption = "Median CPU time and speed-up; > marks a lower bound from a timeout"
            shown = _merge_lower_bounds(table, ratios)
            section.parts.append(Table("speed_up", caption, ratios, shown=shown))

    if "repeat" in table.axes.keys and len(table.converged):
        section.parts.append(_repeats(table))

    # Times from different machines or libraries cannot be compared.
    cpus = sorted(set(table.converged["cpu_model"]))
    if len(cpus) > 1:
        section.warnings.append(f"Timings come from different CPUs: {' | '.join(cpus)}.")
    elif cpus and section.parts:
        section.parts.append(f"Times are for the solve alone, on one core of {cpus[0]}.")
    versions = sorted(set(table.converged["versions"]))
    if len(versions) > 1:
        listed = " | ".join(versions)
        section.warnings.append(f"Timings come from different package versions: {listed}.")
    return section


def _repeats(table: RunTable) -> Table:
    groups = table.converged.groupby([*table.scenario_dims, "variant"], sort=False, dropna=False)
    spread = groups["cpu_time"].agg(["count", "min", "median", "max"]).reset_index()
    return Table("repeats", "CPU time (s) over repeats", spread)


def _scaling_picture(table: RunTable, all_curves: list[Curve], against: str) -> Picture:
    """Draw a panel for each demand level, with as many curves as can be told apart."""
    levels = pick_evenly(_levels_in_order(table, all_curves), _MAX_LEVELS)
    fixed_sizes = pick_evenly(sorted({curve.other for curve in all_curves}), _MAX_LINE_STYLES)
    shown = [curve for curve in all_curves if curve.level in levels and curve.other in fixed_sizes]
    if not shown:
        shown = all_curves[:1]
    levels = [level for level in levels if any(curve.level == level for curve in shown)]

    figure, axes = panels(len(levels), sharex=True, sharey=True)
    for ax, level in zip(axes, levels, strict=True):
        panel_curves = [curve for curve in shown if curve.level == level]
        draw_curves(ax, panel_curves, shown, against, table.variants)
        ax.set_title(f"demand level {literal(show(level))}")
        ax.label_outer()
    # Line styles mean the same in every panel, so the last panel's legend serves them all.
    entries = legend_entries(panel_curves, shown, against, table.variants)
    figure.set_figwidth(figure.get_figwidth() + 1.5)
    figure.legend(handles=entries, loc="outside right upper")

    caption = f"CPU time against {against}."
    if any((curve.points["count"] > 1).any() for curve in shown):
        caption += " Points are medians; bars span the repeats and any other swept keys."
    if len(shown) < len(all_curves):
        caption += f" {len(shown)} of {len(all_curves)} curves are drawn; the table has all."
    return Picture.of(f"scaling_{_FILE_SUFFIXES[against]}", caption, figure)


def _levels_in_order(table: RunTable, all_curves: list[Curve]) -> list[object]:
    """List the curves' demand levels, in the sweep's order if they were swept."""
    present = {curve.level for curve in all_curves}
    swept = [level for level in table.axes.values.get("level", ()) if level in present]
    if swept:
        return swept
    return list(present)


def _exponents(all_curves: list[Curve], against: str) -> Table | str:
    """Tabulate each curve's fitted exponent, or say why there is none."""
    fixed_size_heading = "ds (min)" if against == "links" else "links"
    rows = []
    for curve in sorted(all_curves, key=lambda curve: curve.variant):
        exponent, standard_error = curve.fit()
        rows.append(
            {
                "solver": curve.variant,
                "level": show(curve.level),
                fixed_size_heading: curve.other,
                "exponent": exponent,
                "standard error": standard_error,
                "sizes solved": len(curve.points),
            }
        )
    frame = pd.DataFrame(rows).dropna(subset="exponent").dropna(axis=1, how="all")
    too_short = f"solves under {1000 * SHORTEST_FITTED:g} ms, which are mostly overhead"
    if len(frame) == 0:
        return f"No exponent is fitted: that needs two sizes, without timeouts or {too_short}."
    caption = (
        f"Exponent k of a fit of CPU time ∝ ({against})ᵏ; it leaves out timeouts, and {too_short}"
    )
    return Table(f"exponents_{_FILE_SUFFIXES[against]}", caption, frame)


def _merge_lower_bounds(table: RunTable, ratios: pd.DataFrame) -> pd.DataFrame:
    """Write each column "x at least" into the gaps of the column "x", as "> 5"."""
    merged: dict[str, list[str]] = {}
    for column, cells in ratios.items():
        if column in table.scenario_dims:
            texts = [_label_text(cell) for cell in cells]
        elif column.endswith(" at least"):
            texts = [_number_text(cell, prefix="> ") for cell in cells]
        else:
            texts = [_number_text(cell) for cell in cells]
        merged_column = merged.setdefault(column.removesuffix(" at least"), texts)
        for row, text in enumerate(texts):
            if not merged_column[row]:
                merged_column[row] = text
    return pd.DataFrame(merged)


def _label_text(label: object) -> str:
    if label is None:
        return ""
    return show(label)


def _number_text(number: float, prefix: str = "") -> str:
    if pd.isna(number):
        return ""
    return prefix + format_number(number)
