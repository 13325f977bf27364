"""What the vehicles of an equilibrium experience.

A step's vehicles leave evenly, and their travel time runs from π at its start to π at its end.
"""

import math

import numpy as np

from due_core.jit import kernel
from due_core.model.arrays import Floats
from due_core.model.arrivals import ARRIVAL_SHARES, is_reached
from due_core.model.queues import CONGESTED

# Bisection finds an arrival time to this share of the last one. It is then rounded.
_BISECTION_TOLERANCE = 1e-13
_DECIMALS = 9

# A count is taken as reached when it is short by no more than this share. Otherwise rounding could
# carry an arrival time across a pause in which nobody arrives.
_COUNT_ROUNDING = 1e-12

# The least time over which a group arrives, so that one that arrives all at once divides by no 0.
_MIN_SPAN = 1e-300


def outcomes(
    ds: float,
    w: Floats,
    pi: Floats,
    q: Floats,
    y: Floats | None = None,
    free: Floats | None = None,
    stranded: float = 0.0,
) -> dict[str, float]:
    """Sum up a run's traffic. Means and arrival times are left out if nobody wants to travel.

    Under incidents or with several origins, a step may have a wait without traffic, even step 0.
    Then `y` and the `free` travel times must be given. `stranded` vehicles are not in `q`.
    """
    w = _by_origin(w)
    pi = _by_origin(pi)
    q = _by_origin(q)
    free_flow = pi[:, 0].copy() if free is None else np.atleast_2d(free)
    # Without `y`, a link has traffic wherever it has a wait.
    traffic = w if y is None else _by_origin(y)
    vehicles, travel_time, delay, longest_time = _totals(float(ds), pi, q, free_flow)
    longest_wait = np.zeros(w.shape[2])
    _find_longest_waits(w, traffic, longest_wait)
    indicators = {
        "vehicles": vehicles,
        "total_travel_time": travel_time,
        "total_delay": delay,
        "congested_share": np.count_nonzero(longest_wait > CONGESTED) / len(longest_wait),
        "max_travel_time": longest_time,
    }
    if vehicles:
        indicators["mean_travel_time"] = travel_time / vehicles
    return indicators | arrival_times(ds, pi, q, stranded)


def arrival_times(ds: float, pi: Floats, q: Floats, stranded: float) -> dict[str, float]:
    """When each of `ARRIVAL_SHARES` of everyone has arrived. The `stranded` never do."""
    n_groups = np.count_nonzero(q)
    if not n_groups and not stranded:
        return {}
    first = np.empty(n_groups)
    last = np.empty(n_groups)
    size = np.empty(n_groups)
    arrived = _list_groups(float(ds), _by_origin(pi), _by_origin(q), first, last, size)
    end = float(last.max(initial=0.0))
    times = {}
    for name, share in ARRIVAL_SHARES.items():
        if not is_reached(share, arrived, stranded):
            times[name] = math.inf
        elif share == 1:
            times[name] = end
        else:
            time = _time_of_count(share * (arrived + stranded), first, last, size, end)
            times[name] = round(time, _DECIMALS)
    return times


def _by_origin(tensor: Floats) -> Floats:
    """Give the tensor of a run with one origin the leading dimension that several have."""
    return tensor.reshape(-1, *tensor.shape[-2:])


@kernel
def _totals(
    ds: float, pi: Floats, q: Floats, free_flow: Floats
) -> tuple[float, float, float, float]:
    """Return the vehicles, their travel time, their delay, and the largest finite π."""
    vehicles = 0.0
    travel_time = 0.0
    delay = 0.0
    longest_time = 0.0
    for origin in range(len(q)):
        for step in range(q.shape[1]):
            for node in range(q.shape[2]):
                if pi[origin, step, node] < np.inf:
                    longest_time = max(longest_time, pi[origin, step, node])
                if q[origin, step, node] != 0:
                    size = q[origin, step, node] * ds
                    trip = (pi[origin, step - 1, node] + pi[origin, step, node]) / 2
                    vehicles += size
                    travel_time += size * trip
                    delay += size * (trip - free_flow[origin, node])
    return vehicles, travel_time, delay, longest_time


@kernel
def _find_longest_waits(w: Floats, y: Floats, longest_wait: Floats) -> None:
    """Raise each link's `longest_wait` to the delay of every step with traffic on it."""
    for origin in range(len(w)):
        for step in range(w.shape[1]):
            for link in range(w.shape[2]):
                wait = w[origin, step, link] if y[origin, step, link] > 0 else 0.0
                longest_wait[link] = max(longest_wait[link], wait)


@kernel
def _list_groups(
    ds: float, pi: Floats, q: Floats, first: Floats, last: Floats, size: Floats
) -> float:
    """Fill in when each group's first and last vehicle arrives, and return the sum of the sizes.

    A group is the vehicles of one origin, step and destination.
    """
    group = 0
    vehicles = 0.0
    for origin in range(len(q)):
        for step in range(q.shape[1]):
            for node in range(q.shape[2]):
                if q[origin, step, node] != 0:
                    first[group] = (step - 1) * ds + pi[origin, step - 1, node]
                    last[group] = step * ds + pi[origin, step, node]
                    size[group] = q[origin, step, node] * ds
                    vehicles += size[group]
                    group += 1
    return vehicles


@kernel
def _time_of_count(count: float, first: Floats, last: Floats, size: Floats, end: float) -> float:
    """Find by bisection when `count` vehicles have arrived. The groups are reordered.

    A group that lies wholly before or after the interval left is moved behind the others, and
    not looked at again.
    """
    low = 0.0
    high = end
    n_undecided = len(size)
    arrived_before = 0.0
    while high - low > _BISECTION_TOLERANCE * end:
        time = (low + high) / 2
        arrived = 0.0
        group = 0
        while group < n_undecided:
            if last[group] <= low or first[group] >= high:
                if last[group] <= low:
                    arrived_before += size[group]
                n_undecided -= 1
                first[group], first[n_undecided] = first[n_undecided], first[group]
                last[group], last[n_undecided] = last[n_undecided], last[group]
                size[group], size[n_undecided] = size[n_undecided], size[group]
                continue
            span = max(last[group] - first[group], _MIN_SPAN)
            arrived += size[group] * (min(max(time - first[group], 0.0), span) / span)
            group += 1
        if arrived_before + arrived >= count * (1 - _COUNT_ROUNDING):
            high = time
        else:
            low = time
    return high
