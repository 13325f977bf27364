"""The indicators that the report plots against swept and sampled keys, and their axis labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep.config.keys import TIMING


class Outcome(NamedTuple):
    """An indicator or a metric, as it is plotted."""

    column: str  # in the table of runs
    title: str
    scale: float = 1.0  # from the column's unit to the title's


STRANDED = Outcome("stranded_vehicles", "stranded vehicles")
STRANDING_REMARK = (
    " Travel times and delays leave out the stranded, and times that never come are not drawn."
)

# The most important come first, since the section on samples has room for only a few.
_OUTCOMES = (
    STRANDED,
    Outcome("arrival_time_90", "90 % have arrived (min)"),
    Outcome("mean_travel_time", "mean travel time (min)"),
    Outcome("total_delay", "total delay (veh min)"),
    Outcome("last_arrival_time", "last arrival (min)"),
    Outcome("congested_share", "links that queue (%)", scale=100.0),
)

_KEYS_IN_MINUTES = ("ds", "horizon", "demand.duration", "demand.start", *TIMING)


def outcomes_of(runs: pd.DataFrame) -> list[Outcome]:
    """List the outcomes for which some runs have anything to show."""
    outcomes = []
    for outcome in _OUTCOMES:
        values = runs[outcome.column]
        if outcome == STRANDED and not values.any():
            continue
        if np.isfinite(values).any():
            outcomes.append(outcome)
    return outcomes


def key_with_unit(key: str) -> str:
    """Return the label of an axis along which a key varies."""
    if key in _KEYS_IN_MINUTES:
        return f"{key} (min)"
    if key == "demand.vehicles":
        return f"{key} (veh)"
    return key
