"""The indicators as a sweep keeps them: those of `due_core`, and what the sweep measures."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import numpy as np

from due_core.assignment.by_zone import NEEDED_ARRAYS, ZoneResults
from due_core.assignment.indicators import INDICATORS, Indicator, indicators

if TYPE_CHECKING:
    from due_core import Solution

# Raised whenever an indicator's definition is corrected; sweep.compat corrects earlier versions as
# they are read. Adding an indicator needs no new version.
FIGURES_VERSION = 3

# A solution does not know these. The process that solved it does.
_OF_THE_PROCESS = (
    Indicator("wall_time", "s", "wall time", lambda run: None),
    Indicator("peak_memory", "B", "peak memory", lambda run: None, is_count=True),
)
_DECLARED = (INDICATORS[0], *_OF_THE_PROCESS, *INDICATORS[1:])  # beside the CPU time

# What a cube has of every converged run, with units and long names.
VARIABLES = {each.name: (each.units, each.long_name) for each in _DECLARED}
FIGURES = tuple(VARIABLES)
COUNTS = frozenset(each.name for each in _DECLARED if each.is_count)

# The names that a user's metric may not have. Never add one: somebody's metric may have it already.
# In a cube, such a metric takes the place of the newer figure.
RESERVED_NAMES = frozenset(
    """status run_id cpu_time wall_time peak_memory nodes links iterations gap tolerance
    timing_error conservation_error residual_w residual_y residual_pi vehicles stranded_vehicles
    mean_travel_time max_travel_time total_travel_time total_delay congested_share
    overflowing_links arrival_time_50 arrival_time_90 last_arrival_time background_vehicles
    background_stranded_vehicles background_mean_travel_time background_total_travel_time
    background_total_delay background_arrival_time_50 background_arrival_time_90
    background_last_arrival_time""".split()  # noqa: SIM905
)

# Scenarios can also be ranked by this sum of the event's and the background's total travel time.
ALL_TRAFFIC = "all_travel_time"

# A run with exits also has a figure for each: this, and its name or id as a URL would spell it.
EXIT = "exit:"

# A run with zones has these figures for each, with a colon and its name as a URL would spell it.
_ZONE_TIMES = ("zone_arrival_time_90", "zone_last_arrival_time")
ZONE_FIGURES = ("zone_vehicles", "zone_stranded_vehicles", *_ZONE_TIMES)
ZONE_VARIABLES = {name: VARIABLES[name.removeprefix("zone_")] for name in ZONE_FIGURES}


def zone_figure(name: str) -> tuple[str, str] | None:
    """Which of `ZONE_FIGURES` a stored figure is, and of which zone; None if it is another."""
    figure, colon, zone = name.partition(":")
    if colon and figure in ZONE_FIGURES:
        return figure, unquote(zone)
    return None


def with_zones_never_out(attributes: dict[str, Any]) -> dict[str, Any]:
    """Put back the zones' infinite times, which a store's attributes cannot hold."""
    never: dict[str, float] = {}
    for name, value in attributes.items():
        figure, _, zone = name.partition(":")
        if figure == "zone_stranded_vehicles" and zone_figure(name) and value > 0:
            never |= {f"{time}:{zone}": math.inf for time in _ZONE_TIMES}
    return attributes | {name: time for name, time in never.items() if name not in attributes}


def present(values: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """`VARIABLES`, without those that only some kinds of run have, if there is no such run."""
    needed = {each.needs for each in _DECLARED if each.needs}
    absent = {name for name in needed if not np.isfinite(values[name]).any()}
    return {each.name: VARIABLES[each.name] for each in _DECLARED if each.needs not in absent}


def figures(solution: "Solution") -> dict[str, float]:
    """All that a cube shows of a run, except its wall time and memory."""
    values = indicators(solution)
    if solution.network.outside is not None:
        from due_core.model.exits import exit_labels

        counts = zip(exit_labels(solution.network), solution.exit_vehicles.values(), strict=True)
        values |= {EXIT + quote(label): count for label, count in counts}
    return values | _zone_figures(solution)


def _zone_figures(solution: "Solution") -> dict[str, float]:
    """The figures of a run's zones. One without vehicles has no times."""
    if solution.homes is None:
        return {}
    arrays = {name: getattr(solution, name) for name in NEEDED_ARRAYS}
    columns = ZoneResults(solution.homes, solution.ds, arrays).indicators()
    values = {}
    for figure in ZONE_FIGURES:
        column = columns[figure.removeprefix("zone_")].tolist()
        for zone, value in zip(solution.homes.zone.tolist(), column, strict=True):
            if not math.isnan(value):
                values[f"{figure}:{quote(zone)}"] = value
    return values
