"""The shares of the vehicles whose arrival times sum up a run."""

import math
from typing import Any

import numpy as np

from due_core.model.arrays import Floats

# Each indicator, and the share of everyone who wanted to go that has arrived by that time.
ARRIVAL_SHARES = {"arrival_time_50": 0.5, "arrival_time_90": 0.9, "last_arrival_time": 1.0}

# If exactly a tenth is stranded, rounding must not decide that 90 % never arrive.
_ROUNDING = 1e-12

# Arrival times are rounded to so many decimals, which is what the certificate vouches for.
_DECIMALS = 9


def is_reached(share: float, arrived: Any, stranded: Any) -> Any:
    """Whether a share of all vehicles, stranded ones included, arrives. Counts may be arrays."""
    if share == 1:
        return stranded == 0
    return arrived >= share * (arrived + stranded) * (1 - _ROUNDING)


def arrival_times_of_windows(
    first: Floats, last: Floats, vehicles: Floats, stranded: float
) -> dict[str, float]:
    """When each of `ARRIVAL_SHARES` of everyone has arrived. The `stranded` never do.

    Groups of `vehicles` arrive one after another, each evenly from its `first` to its `last` time.
    """
    arrived = np.cumsum(vehicles)
    if not arrived[-1] and not stranded:
        return {}
    times = {}
    for name, share in ARRIVAL_SHARES.items():
        if not is_reached(share, arrived[-1], stranded):
            times[name] = math.inf
            continue
        count = min(share * (arrived[-1] + stranded), arrived[-1])
        # Rounding must not carry the time across a pause in which nobody arrives.
        group = np.searchsorted(arrived, count * (1 - _ROUNDING))
        share_after = 0.0
        if share < 1:
            share_after = max(arrived[group] - count, 0.0) / vehicles[group]
        time = last[group] - share_after * (last[group] - first[group])
        times[name] = round(float(time), _DECIMALS)
    return times
