"""What the vehicles of an equilibrium experience.

A step's vehicles leave evenly, and their travel time runs from π at its start to π at its end.
"""

import numpy as np

from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats

# A link counts as congested if its delay ever exceeds this many minutes.
CONGESTED = 1e-6


def outcomes(
    ds: float, w: Floats, pi: Floats, q: Floats, y: Floats | None = None, free: Floats | None = None
) -> dict[str, float]:
    """Sum up a run's traffic. Means and arrival times are left out if nobody travels.

    Under incidents or with several origins, a step may have a wait without traffic, even step 0.
    Then `y` and the `free` travel times must be given.
    """
    if pi.ndim == 2:
        w, pi, q, y, free = (a if a is None else a[None] for a in (w, pi, q, y, free))  # type: ignore[assignment]
    vehicles, travel, delay, half, most, last, longest, congested = _sum_up(
        float(ds),
        w,
        w if y is None else y,
        pi,
        q,
        pi[:, 0].copy() if free is None else free,
        np.empty((3, np.count_nonzero(q))),
        np.zeros(w.shape[2]),
    )
    found = {
        "vehicles": vehicles,
        "total_travel_time": travel,
        "total_delay": delay,
        "congested_share": congested,
        "max_travel_time": longest,
    }
    if vehicles:
        found["mean_travel_time"], found["last_arrival_time"] = travel / vehicles, last
        found["arrival_time_50"], found["arrival_time_90"] = round(half, 9), round(most, 9)
    return found


@kernel
def _sum_up(
    ds: float,
    w: Floats,
    y: Floats,
    pi: Floats,
    q: Floats,
    free: Floats,
    arrivals: Floats,
    longest_wait: Floats,
) -> tuple[float, ...]:
    """`arrivals` gets each group's first and last arrival and its size, by origin, step, node."""
    vehicles = travel = delay = last = longest = 0.0
    count = 0
    for o in range(len(q)):
        for k in range(q.shape[1]):
            for e in range(w.shape[2]):
                longest_wait[e] = max(longest_wait[e], w[o, k, e] if y[o, k, e] > 0 else 0.0)
            now, before = pi[o, k], pi[o, k - 1]
            for j in range(q.shape[2]):
                longest = max(longest, now[j] if now[j] < np.inf else 0.0)
                if q[o, k, j] != 0:
                    size, trip = q[o, k, j] * ds, (before[j] + now[j]) / 2
                    vehicles += size
                    travel += size * trip
                    delay += size * (trip - free[o, j])
                    arrivals[0, count] = (k - 1) * ds + before[j]
                    arrivals[1, count], arrivals[2, count] = k * ds + now[j], size
                    last = max(last, arrivals[1, count])
                    count += 1
    congested = 0
    for wait in longest_wait:
        congested += wait > CONGESTED
    half, most = _time_of(0.5 * vehicles, arrivals, last), _time_of(0.9 * vehicles, arrivals, last)
    return vehicles, travel, delay, half, most, last, longest, congested / len(longest_wait)


@subkernel
def _time_of(count: float, arrivals: Floats, last: float) -> float:
    """When `count` vehicles have arrived, by bisection until few groups are in doubt."""
    begin, end, size = arrivals[0], arrivals[1], arrivals[2]
    low, high, active, before = 0.0, last, len(size), 0.0
    while high - low > 1e-13 * last:
        time, arrived, g = (low + high) / 2, 0.0, 0
        while g < active:
            if end[g] <= low or begin[g] >= high:  # settled: move it behind the others
                before += size[g] if end[g] <= low else 0.0
                active -= 1
                for row in range(3):
                    arrivals[row, g], arrivals[row, active] = (
                        arrivals[row, active],
                        arrivals[row, g],
                    )
                continue
            span = max(end[g] - begin[g], 1e-300)
            arrived += size[g] * (min(max(time - begin[g], 0.0), span) / span)
            g += 1
        # Rounding must not carry the answer across a pause in which nobody arrives.
        low, high = (low, time) if before + arrived >= count * (1 - 1e-12) else (time, high)
    return high
