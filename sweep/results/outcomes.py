"""The figures that sum up a run's traffic."""

import numpy as np

from due_core import Solution

# A link counts as congested if its delay ever exceeds this many minutes.
CONGESTED = 1e-6


def outcomes(solution: Solution) -> dict[str, float]:
    """Sum up a run. Means and last times are left out if nobody travels."""
    vehicles = travel = delay = last = 0.0
    for time, pi, q in zip(solution.time, solution.pi, solution.q, strict=True):
        if (bound := np.flatnonzero(q)).size:
            leaving = q[bound] * solution.ds
            vehicles += float(leaving.sum())
            travel += float(leaving @ pi[bound])
            delay += float(leaving @ (pi[bound] - solution.pi[0, bound]))
            last = max(last, float(time + pi[bound].max()))
    figures = {
        "vehicles": vehicles,
        "total_travel_time": travel,
        "total_delay": delay,
        "congested_share": float((solution.w.max(axis=0) > CONGESTED).mean()),
        "max_travel_time": float(solution.pi.max(axis=0)[solution.network.reachable].max()),
    }
    if vehicles:
        figures |= {"mean_travel_time": travel / vehicles, "last_arrival_time": last}
    return figures
