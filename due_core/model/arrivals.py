"""The shares of the vehicles whose arrival times sum up a run."""

from typing import Any

# Each indicator, and the share of everyone who wanted to go that has arrived by that time.
ARRIVAL_SHARES = {"arrival_time_50": 0.5, "arrival_time_90": 0.9, "last_arrival_time": 1.0}

# If exactly a tenth is stranded, rounding must not decide that 90 % never arrive.
_ROUNDING = 1e-12


def is_reached(share: float, arrived: Any, stranded: Any) -> Any:
    """Whether a share of all vehicles, stranded ones included, arrives. Counts may be arrays."""
    if share == 1:
        return stranded == 0
    return arrived >= share * (arrived + stranded) * (1 - _ROUNDING)
