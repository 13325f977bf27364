"""The figures that sum up a run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

if TYPE_CHECKING:
    from due_core import Solution

# Raised whenever a figure's definition is corrected. Stores that lack it have version 1, which
# charged every vehicle the travel time of the last one in its step. Version 2 left the stranded
# vehicles out of the shares that have arrived. Adding a figure needs no new version.
FIGURES_VERSION = 3

CERTIFICATE = ("gap", "conservation_error", "residual_w", "residual_y", "residual_pi")


# What a cube has of every converged run, with units and long names.
VARIABLES = {
    "cpu_time": ("s", "CPU time"),
    "wall_time": ("s", "wall time"),
    "peak_memory": ("B", "peak memory"),
    "nodes": ("1", "nodes"),
    "links": ("1", "links"),
    "iterations": ("1", "iterations"),
    "gap": ("1", "largest relative gap"),
    "tolerance": ("1", "gap asked for"),
    "timing_error": ("1", "timing error"),
    "conservation_error": ("1", "largest conservation error"),
    "residual_w": ("veh", "largest E_w"),
    "residual_y": ("veh", "largest E_y"),
    "residual_pi": ("veh", "largest E_pi"),
    "vehicles": ("veh", "vehicles"),
    "stranded_vehicles": ("veh", "stranded vehicles"),
    "mean_travel_time": ("min", "mean travel time"),
    "max_travel_time": ("min", "longest travel time to any node"),
    "total_travel_time": ("veh min", "total travel time"),
    "total_delay": ("veh min", "total delay"),
    "congested_share": ("1", "congested share of links"),
    "overflowing_links": ("1", "links whose queue would not fit"),
    "arrival_time_50": ("min", "time by which 50 % have arrived"),
    "arrival_time_90": ("min", "time by which 90 % have arrived"),
    "last_arrival_time": ("min", "last arrival time"),
}


# With background traffic those of its vehicles have a prefix, and the others are the event's.
BACKGROUND = {
    f"background_{name}": (VARIABLES[name][0], f"background: {VARIABLES[name][1]}")
    for name in (
        *("vehicles", "stranded_vehicles", "mean_travel_time", "total_travel_time", "total_delay"),
        *("arrival_time_50", "arrival_time_90", "last_arrival_time"),
    )
}
VARIABLES |= BACKGROUND
FIGURES = tuple(VARIABLES)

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

# A run with exits also has a figure for each: this, and the exit's id as a URL would spell it.
EXIT = "exit:"


def present(figures: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """`VARIABLES`, without those that only some kinds of run have, if there is no such run."""
    signs = {name: name for name in ("timing_error", "overflowing_links")}
    signs |= dict.fromkeys(BACKGROUND, "background_vehicles")
    absent = {sign for sign in set(signs.values()) if not np.isfinite(figures[sign]).any()}
    return {name: meaning for name, meaning in VARIABLES.items() if signs.get(name) not in absent}


def figures(solution: "Solution") -> dict[str, float]:
    """All that a cube shows of a run, except its wall time and memory."""
    from due_core.equilibrium.summary import traffic_figures  # numba, which a cube can spare

    steps, sweeps = solution.steps, solution.sweeps
    errors = {name: float(steps[name].max()) for name in CERTIFICATE[: 2 if len(sweeps) else None]}
    errors |= {"timing_error": float(sweeps["timing_error"][-1])} if len(sweeps) else {}
    return {
        "tolerance": solution.tolerance,
        "cpu_time": solution.cpu_time,
        "nodes": solution.network.n_nodes,
        "links": solution.network.n_links,
        "stranded_vehicles": solution.stranded_vehicles,
        "iterations": int(sweeps["number"][-1] if len(sweeps) else steps["iterations"].sum()),
        **errors,
        **traffic_figures(solution),
        **{EXIT + quote(str(name)): count for name, count in solution.exit_vehicles.items()},
    }
