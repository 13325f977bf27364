"""The sentence with which the report opens."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.ranking import Ranking, is_about_speed
from sweep.analysis.selection import Selection
from sweep.analysis.spread import quantiles
from sweep.analysis.table import RunTable
from sweep.analysis.whole import vehicles_text
from sweep.config.keys import CLOSURE
from sweep.console import figure as format_number
from sweep.report.comparison import ScenarioNames

# A time this little above a whole minute is that minute, but for rounding.
_ROUNDING = 1e-6
_LONGEST_IN_MINUTES = 120  # longer times read better in hours


def headline(
    table: RunTable,
    selection: Selection,
    ranking: Ranking | None,
    opened_runs: dict[int, xr.Dataset],
) -> str:
    """Give the answer in a sentence. A study of the solvers has none, nor one without traffic."""
    runs = table.converged
    runs = runs[runs["vehicles"] + runs["stranded_vehicles"] > 0]
    if runs.empty or is_about_speed(selection):
        return ""
    verb = "are out" if selection.catalog.exits else "have arrived"
    names = ScenarioNames(selection, opened_runs.values())

    def of_run(row: int) -> str:
        return _of_one_run(runs.loc[row], opened_runs.get(row), verb)

    if len(runs) == 1:
        sentence = of_run(runs.index[0])
        if selection.dims:
            sentence = f"with {names.full(runs.index[0])}, {sentence}"
    elif ranking is None:
        sentence = _of_samples(runs, verb)
    else:
        baselines = np.unique(ranking.baseline[runs.index])
        if ranking.what_if and len(baselines) == 1 and baselines[0] in runs.index:
            is_scan = selection.axes.keys[ranking.what_if] == CLOSURE
            opening = "with all roads open" if is_scan else "without any change"
            sentence = f"{opening}, {of_run(int(baselines[0]))}"
        else:
            sentence = _of_scenarios(runs, verb)
        sentence += f"; {_the_worst(runs, names, ranking)}"
    return f"{sentence[0].upper()}{sentence[1:]}."


def duration_text(minutes: float) -> str:
    """Spell a time within which something is done, and so round it up."""
    whole = math.ceil(minutes - _ROUNDING)
    if whole == 1:
        return "1 minute"
    if whole <= _LONGEST_IN_MINUTES:
        return f"{whole} minutes"
    hours, rest = divmod(whole, 60)
    if rest == 0:
        return f"{hours} hours"
    return f"{hours} h {rest} min"


def _of_one_run(indicators: pd.Series, run: xr.Dataset | None, verb: str) -> str:
    stranded = indicators["stranded_vehicles"]
    everyone = vehicles_text(indicators["vehicles"] + stranded)
    most_by = indicators["arrival_time_90"]
    if stranded == 0:
        all_by = duration_text(indicators["last_arrival_time"])
        sentence = f"all {everyone} vehicles {verb} within {all_by}"
        if np.isfinite(most_by):
            sentence += f", and 90 % of them within {duration_text(most_by)}"
        return sentence
    if indicators["vehicles"] == 0:
        return f"all {everyone} vehicles are stranded, with no way through"
    sentence = f"{vehicles_text(stranded)} of {everyone} vehicles are stranded, with no way through"
    # The last arrival of a run with background traffic may be none of the event's.
    if run is not None and not indicators["background_vehicles"] > 0:
        return f"{sentence}, and the others {verb} within {duration_text(run.due.traffic.end)}"
    if np.isfinite(most_by):
        return f"{sentence}, and 90 % of all {verb} within {duration_text(most_by)}"
    return sentence


def _of_samples(runs: pd.DataFrame, verb: str) -> str:
    median, high = quantiles(runs["arrival_time_90"], (0.5, 0.95))
    stranding = int((runs["stranded_vehicles"] > 0).sum())
    if np.isinf(median):
        return f"half or more of {len(runs):,} samples strand over a tenth of the vehicles"
    if np.isnan(median):
        return f"the mean trip of {len(runs):,} samples takes {_mean_trips(runs)}"
    sentence = (
        f"in half of the {len(runs):,} samples, 90 % of the vehicles {verb} "
        f"within {duration_text(median)}"
    )
    if np.isfinite(high):
        sentence += f", and in 19 samples out of 20 within {duration_text(high)}"
    if stranding:
        sentence += f"; vehicles are stranded in {stranding:,} of the samples"
    return sentence


def _mean_trips(runs: pd.DataFrame) -> str:
    trips = runs["mean_travel_time"]
    return f"{format_number(trips.min())} to {format_number(trips.max())} minutes"


def _of_scenarios(runs: pd.DataFrame, verb: str) -> str:
    times = runs["arrival_time_90"]
    reached = times[np.isfinite(times)]
    if np.isinf(times).all():
        return f"over a tenth of the vehicles are stranded in all {len(runs):,} scenarios"
    if reached.empty:
        return f"the mean trip in the {len(runs):,} scenarios takes {_mean_trips(runs)}"
    which = f"the {len(runs):,}"
    if len(reached) < len(runs):
        which = f"{len(reached):,} of the {len(runs):,}"
    span = duration_text(reached.max())
    if duration_text(reached.min()) != span:
        span = f"{duration_text(reached.min())} at best and {span} at worst"
    return f"in {which} scenarios, 90 % of the vehicles {verb} within {span}"


def _the_worst(runs: pd.DataFrame, names: ScenarioNames, ranking: Ranking) -> str:
    """Name the scenario that ranks first, and say why it does."""
    row = runs.index[0]
    criterion = ranking.criterion
    if ranking.cut_off[row] > 0:
        stranded = f"{vehicles_text(ranking.cut_off[row])} vehicles"
        if runs["stranded_vehicles"].get(ranking.baseline[row], 0) > 0:
            stranded += " more than its baseline"
        return f"the worst case, {names.full(row)}, strands {stranded}"
    losses = ranking.loss[runs.index]
    if not ranking.what_if and (np.abs(losses) > 0).any():
        return f"the worst case is {names.full(row)}"
    if not ranking.loss[row] > 0:
        return f"no scenario is worse than its baseline in {criterion.words}"
    change = format_number(abs(ranking.change[row]))
    if criterion.units != "1":
        change += f" {criterion.units}"
    direction = "lowers" if criterion.more_is_better else "raises"
    return f"the worst case, {names.full(row)}, {direction} {criterion.words} by {change}"
