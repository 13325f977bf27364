"""Hazards from a GIS layer: polygons with their times."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.hazards import Hazards, fault_of
from due_core.notes import Caution
from due_core.readers.changes import (
    TIMED_COLUMNS,
    Schedule,
    read_factors,
    timed_suspicions,
    windows_from_minute_0,
    with_durations,
)
from due_core.readers.clock import Window
from due_core.readers.delimited import TableReader
from due_core.readers.layers import read_layer
from due_core.readers.notes import logged
from due_core.readers.polygons import sound_polygon
from due_core.readers.table import Table
from due_core.readers.times import Notation, has_bare_numbers, read_times
from due_core.readers.unread import note_unread, words_of

if TYPE_CHECKING:
    from due_core.model.network import Network

# The name only labels a polygon in the user's GIS, and is asked for so that it draws no remark.
_COLUMNS = {**TIMED_COLUMNS, "name": ""}

# Words in the header of a column that may say that a polygon does not close its roads.
_GRADES = re.compile(r"\b(capacity|lanes?|speed|reduction|depth|severity|intensity|probability)\b")

# A time of day that is this many minutes before minute 0 may be meant for the next day.
_LONG_BEFORE = 6 * 60.0


class HazardLayer(NamedTuple):
    """A layer's hazards, before it is known which time is minute 0."""

    path: Path
    polygons: list[Any]
    capacity_factor: Floats
    schedule: Schedule
    notes: tuple[str, ...]


def read_hazards(
    path: str | os.PathLike[str],
    network: Network,
    *,
    layer: str | None = None,
    clock_zero: str | None = None,
) -> Hazards:
    """Read polygons with a start, and perhaps an end or a duration, and a capacity_factor.

    Parameters
    ----------
    path : path-like
        Any format that GDAL reads, in any coordinate system.
    network : Network
        The polygons are converted to its coordinates.
    layer : str, optional
        Chooses among several layers.
    clock_zero : str, optional
        For times of day or dates, the time that is minute 0.

    Returns
    -------
    Hazards
    """
    notes: list[str] = []
    hazards = from_minute_0(read_hazard_layer(Path(path), network, layer), clock_zero, notes)
    logged(Path(path), notes)
    return hazards


def read_hazard_layer(path: Path, network: Network, name: str | None) -> HazardLayer:
    """Read a file's only layer, or the one with this name."""
    notes: list[str] = []
    layer = read_layer(path, network, notes, name=name, name_key="network.hazard_layer")
    table = layer.table(TableReader(notes, "network.hazard_"), _COLUMNS, judges_unread=False)
    advice = "a hazard is a polygon, so give it a buffer"
    polygons = [
        sound_polygon(shape, table.where(row), advice, notes)
        for row, shape in enumerate(layer.geometries)
    ]
    table, factors = read_factors(table, notes)
    capacity_factor = np.array([factor or 0.0 for factor in factors])
    times = with_durations(table, read_times(table, notes))
    suspicions = timed_suspicions(times, table.unread, "polygon", _may_grade_the_hazard)
    note_unread(path, table.unread, notes, suspicions)

    windows = []
    for row, (start, end) in enumerate(zip(times.start.tolist(), times.end.tolist(), strict=True)):
        window = Window(None if math.isnan(start) else start, None if math.isnan(end) else end)
        # An end past midnight is before its start until the window is placed.
        is_overnight = times.notation is Notation.CLOCK and end < start
        if window.start is None or window.end is None or is_overnight:
            fault = fault_of(0.0, math.inf, capacity_factor[row])
        else:
            fault = fault_of(start, end, capacity_factor[row])
        if fault:
            raise InputError(f"{table.where(row)}: {fault}")
        windows.append(window)
    _warn_of_blank_starts(table, windows, notes)
    schedule = Schedule(windows, times.notation, times.utc_offset, has_bare_numbers(table, times))
    return HazardLayer(path, polygons, capacity_factor, schedule, logged(path, notes))


def from_minute_0(
    layer: HazardLayer, clock_zero: str | None, notes: list[str], last_departure: float = 0.0
) -> Hazards:
    """The hazards, with their times counted from the time `clock_zero`."""
    windows = windows_from_minute_0(
        layer.schedule, layer.path, "the hazard", clock_zero, notes, last_departure
    )
    end = np.array([math.inf if window.end is None else window.end for window in windows])
    start = np.array([window.start or 0.0 for window in windows])
    # A polygon without a start may be over by minute 0, and must still start before its end.
    start = np.where(start < end, start, end - 1)
    long_before = start[(start < -_LONG_BEFORE) & (end > 0)]
    if layer.schedule.notation is Notation.CLOCK and len(long_before):
        notes.append(
            Caution(
                f"{layer.path.name}: took a start for {-long_before.min() / 60:.3g} h before "
                "minute 0, so it holds from the beginning; if it is on the next day, give dates"
            )
        )
    return Hazards.from_polygons(layer.polygons, start, end, layer.capacity_factor)


def _may_grade_the_hazard(header: str, values: Sequence[str]) -> str | None:
    if values and _GRADES.search(words_of(header)):
        return "which seems to grade the hazard; only capacity_factor keeps a polygon's roads open"
    return None


def _warn_of_blank_starts(table: Table, windows: list[Window], notes: list[str]) -> None:
    blank = [row for row, window in enumerate(windows) if window.start is None]
    if not blank:
        return
    others = f" (and {len(blank) - 1:,} more)" if len(blank) > 1 else ""
    notes.append(Caution(f"{table.where(blank[0])}{others} has no start; took minute 0"))
