"""What scenarios are ranked by."""

from dataclasses import dataclass

import numpy as np

from due_core.model.arrivals import ARRIVAL_SHARES
from sweep.analysis.cube import named_metrics
from sweep.analysis.selection import Selection
from sweep.config.columns import Array
from sweep.config.keys import CLOSURE
from sweep.storage.indicators import ALL_TRAFFIC, VARIABLES

# A sweep over one of these has scenarios in which people leave at different times.
_DEPARTURE_KEYS = {
    *("demand", "demand.start", "demand.duration", "demand.shape", "demand.path"),
    *("demand.sheet", "demand.clock_zero", "demand.curve", "demand.curve_scale"),
}

_IN_WORDS = {
    "arrival_time_50": "the time by which 50 % have arrived",
    "arrival_time_90": "the time by which 90 % have arrived",
    "last_arrival_time": "the time by which all have arrived",
    "mean_travel_time": "the mean trip",
    ALL_TRAFFIC: "the travel time of all traffic",
}


@dataclass(frozen=True)
class Criterion:
    """An indicator or a metric, with its value for each row of a selection.

    `name` is its column in a table. `remark` says why it is not the one that the user asked for.
    """

    name: str
    values: Array
    units: str
    words: str
    more_is_better: bool = False
    remark: str | None = None

    @property
    def counts_everyone(self) -> bool:
        """Whether it can be compared between runs that strand different numbers of vehicles."""
        return self.name in ARRIVAL_SHARES or self.name.endswith("stranded_vehicles")

    def titled(self, text: str) -> str:
        """Add its unit to a heading."""
        if self.units == "1":
            return text
        return f"{text} ({self.units})"


def criterion_of(selection: Selection, baselines: Array) -> Criterion:
    """What ``report.rank_by`` names, or else what the study is about.

    `baselines` are the rows that the others are compared with.
    """
    figures = selection.catalog.figures
    values = figures | {ALL_TRAFFIC: of_all_traffic(figures, "total_travel_time")}
    metrics = named_metrics(selection)
    asked = selection.catalog.report.get("rank_by")
    remark = None
    if asked:
        name = asked.removeprefix("-")
        more_is_better = asked.startswith("-")
        if name in selection.catalog.metrics:
            column = name if name in metrics else f"metric_{name}"
            return Criterion(
                column, metrics[column], units="1", words=name, more_is_better=more_is_better
            )
        if name in values and not np.isnan(values[name]).all():
            return _of_indicator(name, values[name], more_is_better=more_is_better)
        remark = f"report.rank_by={asked} was not used, as no run has such a figure or metric"
    name = _default_indicator(selection, baselines)
    return _of_indicator(name, values[name], remark=remark)


def of_all_traffic(figures: dict[str, Array], name: str) -> Array:
    """Add up an indicator of the event and of any background traffic."""
    return figures[name] + np.nan_to_num(figures[f"background_{name}"])


def _default_indicator(selection: Selection, baselines: Array) -> str:
    """Choose an arrival time for evacuations and sweeps of departures, and else a travel time.

    Trips get shorter when people leave more slowly, so the mean trip would call the slowest
    evacuation the best.
    """
    figures = selection.catalog.figures
    swept = {selection.axes.keys[name] for name in selection.dims}
    names = selection.catalog.names
    has_exits = any(any(names.key(key).values) for key in ("demand.exits", "demand.exits_path"))
    if has_exits or swept & _DEPARTURE_KEYS:
        for name in ("arrival_time_90", "arrival_time_50"):
            if not np.isinf(figures[name][baselines]).any():
                return name
    if CLOSURE in swept and (figures["background_vehicles"] > 0).any():
        return ALL_TRAFFIC
    return "mean_travel_time"


def _of_indicator(
    name: str, values: Array, more_is_better: bool = False, remark: str | None = None
) -> Criterion:
    """Describe an indicator as a criterion."""
    units, long_name = VARIABLES["total_travel_time" if name == ALL_TRAFFIC else name]
    return Criterion(
        name=name,
        values=values,
        units=units,
        words=_IN_WORDS.get(name, long_name),
        more_is_better=more_is_better,
        remark=remark,
    )
