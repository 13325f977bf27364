"""The section "By zone": when each zone is out, in one run and across the scenarios."""

import math

import numpy as np
import pandas as pd

from sweep.analysis.clearance import SHARES, clearance_of, hours_and_minutes, region_dim
from sweep.analysis.selection import Selection
from sweep.analysis.whole import whole_vehicles
from sweep.report.parts import Section, Table
from sweep.storage.indicators import ZONE_FIGURES

# A table with more scenarios than this does not fit on a printed page.
_MOST_SCENARIOS = 12


def by_zone(selection: Selection, featured_rows: list[int]) -> Section:
    """Tabulate the zones of the featured runs, and regions or zones against scenarios.

    Only figures are used, so the section is there even if no tensors were kept.
    """
    section = Section("By zone")
    if not selection.catalog.zones:
        return section
    section.parts.append(
        "Times are in hours and minutes from minute 0. They count the stranded as never getting "
        "out, so a share that they keep from being reached reads “never”."
    )
    if len(selection.catalog) == 1:
        featured_rows = [0]
    for number, row in enumerate(featured_rows, 1):
        section.parts += _zones_of_run(
            selection, row, "zones" if number == 1 else f"zones_{number}"
        )
    if selection.dims:
        section.parts += _against_scenarios(selection)
    return section


def _zones_of_run(selection: Selection, row: int, name: str) -> list[Table]:
    """One run's zones, the slowest first. A run without zones has no table."""
    zones = selection.catalog.take(np.array([row])).zones
    if not zones:
        return []
    columns = {name: [figures[name][0] for figures in zones.values()] for name in ZONE_FIGURES}
    frame = pd.DataFrame({"zone": list(zones), **columns})
    slowest_first = ["zone_stranded_vehicles", "zone_arrival_time_90"]
    frame = frame.sort_values(slowest_first, ascending=False, kind="stable")
    out = whole_vehicles(frame["zone_vehicles"])
    exact = frame["zone_stranded_vehicles"].to_numpy()
    stranded = whole_vehicles(exact)
    # A part of a vehicle must not read as none, beside a time that says "never".
    is_part = (stranded == 0) & (exact > 0)
    shown = {
        "Zone": frame["zone"].to_numpy(),
        "Vehicles that get out": [f"{count:,}" for count in out],
        "Stranded": np.where(is_part, "<1", [f"{count:,}" for count in stranded]),
        "90 % are out": list(map(hours_and_minutes, frame["zone_arrival_time_90"])),
        "All are out": list(map(hours_and_minutes, frame["zone_last_arrival_time"])),
    }
    caption = "The zones"
    if selection.dims:
        caption += f" of the run {selection.axes.describe(row)}"
    caption += ": those with stranded vehicles first, and then the slowest"
    return [Table(name, caption, frame, pd.DataFrame(shown))]


def _against_scenarios(selection: Selection) -> list[str | Table]:
    """A table for each share, if the scenarios are few enough to be its columns."""
    regions = region_dim(selection)
    sizes = dict(zip(selection.dims, selection.shape, strict=True))
    n_scenarios = math.prod(size for dim, size in sizes.items() if dim != regions)
    if n_scenarios > _MOST_SCENARIOS:
        return [
            f"The {n_scenarios:,} scenarios are too many for one table. For every zone of every "
            "run, use due-sweep export with --layer zones."
        ]
    table = clearance_of(selection)
    kind = str(table.index.name)
    parts: list[str | Table] = []
    if regions is not None:
        parts.append(
            "A region is a set of zones that is ordered out. Its times are those of everyone who "
            "then leaves, including any who leave other zones without an order."
        )
    for share in SHARES:
        frame = table[share].rename(columns={"": "Time"})
        frame.insert(0, kind.capitalize(), frame.index)
        caption = f"When {share} of the vehicles are out, by {kind} and scenario (h:mm)"
        parts.append(Table(f"clearance_{share.split()[0]}", caption, frame))
    return parts
