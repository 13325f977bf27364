"""The report's part on CPU time."""

from collections.abc import Iterator

import pandas as pd

from sweep.analysis.table import RunTable
from sweep.analysis.timing import SHORTEST_FITTED, Curve, curves, speed_ups
from sweep.config.keys import show
from sweep.console import figure
from sweep.plots.scaling import draw_curves, legend_entries
from sweep.plots.style import evenly, literal
from sweep.report.parts import Picture, Section, Sheet, panels

_MOST_LEVELS = 3
_MOST_STYLES = 4


def speed(table: RunTable) -> Section:
    """Scaling curves with their exponents, and the solvers side by side."""
    section = Section("CPU time")
    for against, name in (("links", "links"), ("1/ds", "ds")):
        if found := curves(table, against):
            section.parts.append(_figure(table, found, against, f"scaling_{name}"))
            section.parts += _exponents(found, against, f"exponents_{name}")
    if len(table.variants) > 1 and len(ratios := speed_ups(table)):
        caption = "Median CPU time and speed-up; > marks a lower bound from a timeout"
        section.parts.append(Sheet("speed_up", caption, ratios, _with_bounds(table, ratios)))
    if "repeat" in table.axes.keys and len(table.converged):
        groups = table.converged.groupby(
            [*table.scenario_dims, "variant"], sort=False, dropna=False
        )
        spread = groups["cpu_time"].agg(["count", "min", "median", "max"]).reset_index()
        section.parts.append(Sheet("repeats", "CPU time (s) over repeats", spread))
    for column, what in (("cpu_model", "CPUs"), ("versions", "package versions")):
        if len(kinds := sorted(set(table.converged[column]))) > 1:
            section.warnings.append(f"Timings come from different {what}: {' | '.join(kinds)}.")
        elif kinds and section.parts and column == "cpu_model":
            section.parts.append(f"Times are for the solve alone, on one core of {kinds[0]}.")
    return section


def _figure(table: RunTable, found: list[Curve], against: str, name: str) -> Picture:
    present = {curve.level for curve in found}
    levels = [level for level in table.axes.values.get("level", present) if level in present]
    levels = evenly(levels or list(present), _MOST_LEVELS)
    others = evenly(sorted({curve.other for curve in found}), _MOST_STYLES)
    shown = [curve for curve in found if curve.level in levels and curve.other in others] or found[
        :1
    ]
    levels = [level for level in levels if any(curve.level == level for curve in shown)]
    drawing, axes = panels(len(levels), sharex=True, sharey=True)
    for ax, level in zip(axes, levels, strict=True):
        own = [curve for curve in shown if curve.level == level]
        draw_curves(ax, own, against, table.variants, shown)
        ax.set_title(f"demand level {literal(show(level))}")
        ax.label_outer()
    drawing.set_figwidth(drawing.get_figwidth() + 1.5)
    drawing.legend(
        handles=legend_entries(own, against, table.variants, shown), loc="outside right upper"
    )
    caption = f"CPU time against {against}."
    if any((curve.points["count"] > 1).any() for curve in shown):
        caption += " Points are medians; bars span the repeats and any other swept keys."
    if len(shown) < len(found):
        caption += f" {len(shown)} of {len(found)} curves are drawn; the table has all."
    return Picture.of(name, caption, drawing)


def _exponents(found: list[Curve], against: str, name: str) -> Iterator[Sheet | str]:
    other = "ds (min)" if against == "links" else "links"
    rows = [
        (curve.variant, show(curve.level), curve.other, *curve.fit(), len(curve.points))
        for curve in sorted(found, key=lambda curve: curve.variant)
    ]
    columns = ["solver", "level", other, "exponent", "standard error", "sizes solved"]
    frame = pd.DataFrame(rows, columns=columns).dropna(subset="exponent").dropna(axis=1, how="all")
    brief = f"solves under {1000 * SHORTEST_FITTED:g} ms, which are mostly overhead"
    if len(frame):
        caption = (
            f"Exponent k of a fit of CPU time ∝ ({against})ᵏ; it leaves out timeouts, and {brief}"
        )
        yield Sheet(name, caption, frame)
    else:
        yield f"No exponent is fitted: that needs two sizes, without timeouts or {brief}."


def _with_bounds(table: RunTable, ratios: pd.DataFrame) -> pd.DataFrame:
    """Merge each column of lower bounds into its column of values."""
    merged: dict[str, list[str]] = {}
    for column, cells in ratios.items():
        if column in table.scenario_dims:
            texts = ["" if cell is None else show(cell) for cell in cells]
        else:
            sign = "> " if column.endswith(" at least") else ""
            texts = ["" if pd.isna(cell) else sign + figure(cell) for cell in cells]
        name = column.removesuffix(" at least")
        merged[name] = [a or b for a, b in zip(merged.get(name, texts), texts, strict=True)]
    return pd.DataFrame(merged)
