"""The figures that sum up a run."""

from typing import TYPE_CHECKING
from urllib.parse import quote

if TYPE_CHECKING:
    from due_core import Solution

# Raised whenever a figure's definition is corrected. Stores that lack it have version 1, which
# charged every vehicle the travel time of the last one in its step.
FIGURES_VERSION = 2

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


# A pack has these of each run too.
FIGURES = (*VARIABLES, "tolerance")

# A run with exits also has a figure for each: this, and the exit's id as a URL would spell it.
EXIT = "exit:"


def figures(solution: "Solution") -> dict[str, float]:
    """All that a cube shows of a run, except its wall time and memory."""
    from due_core.equilibrium.summary import traffic_figures  # numba, which a cube can spare

    steps = solution.steps
    return {
        "tolerance": solution.tolerance,
        "cpu_time": solution.cpu_time,
        "nodes": solution.network.n_nodes,
        "links": solution.network.n_links,
        "stranded_vehicles": solution.stranded_vehicles,
        "iterations": int(steps["iterations"].sum()),
        **{name: float(steps[name].max()) for name in CERTIFICATE},
        **traffic_figures(solution),
        **{EXIT + quote(str(name)): count for name, count in solution.exit_vehicles.items()},
    }
