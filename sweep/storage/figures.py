"""The figures that sum up a run, from its arrays alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# Raised whenever a figure's definition is corrected. Stores that lack it have version 1, which
# charged every vehicle the travel time of the last one in its step.
FIGURES_VERSION = 2

# A link counts as congested if its delay ever exceeds this many minutes.
CONGESTED = 1e-6

CERTIFICATE = ("gap", "conservation_error", "residual_w", "residual_y", "residual_pi")
_SHARES = (50, 90)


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
    "mean_travel_time": ("min", "mean travel time"),
    "max_travel_time": ("min", "longest travel time to any node"),
    "total_travel_time": ("veh min", "total travel time"),
    "total_delay": ("veh min", "total delay"),
    "congested_share": ("1", "congested share of links"),
    "arrival_time_50": ("min", "time by which 50 % have arrived"),
    "arrival_time_90": ("min", "time by which 90 % have arrived"),
    "last_arrival_time": ("min", "last arrival time"),
}


def figures(arrays: Mapping[str, Any], ds: float) -> dict[str, float]:
    """All that a cube shows of a run, except what it cost. `arrays` are named as in a store."""
    return {
        "nodes": arrays["pi"].shape[1],
        "links": arrays["w"].shape[1],
        "iterations": int(arrays["step_iterations"].sum()),
        **{name: float(arrays[f"step_{name}"].max()) for name in CERTIFICATE},
        **outcomes(ds, arrays["w"], arrays["pi"], arrays["q"]),
    }


def outcomes(ds: float, w: Any, pi: Any, q: Any) -> dict[str, float]:
    """Sum up the traffic. Means and arrival times are left out if nobody travels.

    A step's vehicles leave evenly, and their travel time runs from π at its start to π at its end.
    """
    step, node = np.nonzero(q)
    leaving, first, last = q[step, node] * ds, pi[step - 1, node], pi[step, node]
    vehicles, trip = float(leaving.sum()), (first + last) / 2
    found = {
        "vehicles": vehicles,
        "total_travel_time": float((leaving * trip).sum()),
        "total_delay": float((leaving * (trip - pi[0, node])).sum()),
        "congested_share": float((w.max(axis=0) > CONGESTED).mean()),
        "max_travel_time": float(pi.max(axis=0)[np.isfinite(pi[0])].max()),
    }
    if vehicles:
        begin, end = first + (step - 1) * ds, last + step * ds
        found["mean_travel_time"] = found["total_travel_time"] / vehicles
        found["last_arrival_time"] = float(end.max())
        for share in _SHARES:
            found[f"arrival_time_{share}"] = _time_of(share / 100 * vehicles, begin, end, leaving)
    return found


def _time_of(count: float, begin: Any, end: Any, vehicles: Any) -> float:
    """When `count` have arrived, of groups that each arrive evenly between two times."""
    corners, span = np.sort(np.concatenate((begin, end))), np.maximum(end - begin, 1e-300)

    def arrived(corner: int) -> float:
        return float((vehicles * (np.clip(corners[corner] - begin, 0, span) / span)).sum())

    low, high = 0, len(corners) - 1
    while high - low > 1:
        middle = (low + high) // 2
        # Rounding must not carry the answer across a pause in which nobody arrives.
        low, high = (low, middle) if arrived(middle) >= count * (1 - 1e-12) else (middle, high)
    return float(np.interp(count, (arrived(low), arrived(high)), corners[[low, high]]))
