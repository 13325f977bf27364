"""The trips of a group of origins, whatever the run's model.

A group is given by `weights`: for each node, the share of its vehicles that belongs to the group.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from due_core.model.arrivals import ARRIVAL_SHARES, is_reached
from sweep.analysis.arrival_steps import ArrivalSteps
from sweep.analysis.traffic import Array, Traffic
from sweep.analysis.windows import Windows
from sweep.errors import SweepError

Origins: TypeAlias = int | str | Iterable[int | str] | Mapping[Any, float]

_FIGURES = [
    "vehicles",
    "stranded_vehicles",
    "mean_travel_time",
    "first_departure_time",
    "last_departure_time",
    "last_arrival_time",
]

# Rounding by this share of a count must not carry a time across a pause in the arrivals.
_ROUNDING = 1e-10


def weights_of(traffic: Traffic, origins: Origins | None) -> Array:
    """Turn an id, several ids, or ids with their shares into weights. None means all origins."""
    if origins is None:
        return np.ones(len(traffic.ids))
    shares: dict[Any, float]
    if isinstance(origins, Mapping | pd.Series):
        shares = dict(origins.items())
    elif isinstance(origins, Iterable) and not isinstance(origins, str):
        shares = dict.fromkeys(origins, 1.0)
    else:
        shares = {origins: 1.0}
    if not shares:
        raise SweepError("origins is empty")
    known = set(traffic.origins.tolist())
    weights = np.zeros(len(traffic.ids))
    for name, share in shares.items():
        node = traffic.node(name)
        if node not in known:
            raise SweepError(f"no trips start at node {name}")
        if not 0 <= share <= 1:
            raise SweepError(f"the share of origin {name} must be from 0 to 1, not {share}")
        weights[node] = share
    return weights


def trip_windows(
    traffic: Traffic, weights: Array, of: str, destination: int
) -> tuple[Windows, Windows]:
    """When a group's vehicles leave for a destination, and when they arrive there."""
    classes = traffic.by_departure
    vehicles = traffic.ds * traffic.demand(of)[classes, :, destination]
    vehicles = vehicles * weights[traffic.roots[classes], None]
    leaving = [Windows.between_steps(traffic.time[None], vehicles.sum(axis=0)[None])]
    arriving = [Windows.between_steps(traffic.passing(destination)[classes], vehicles)]
    steps = traffic.arrival_steps
    if steps is not None and destination == steps.destination and of != "background":
        leaving.append(steps.leaving(weights))
        arriving.append(_arriving_by_step(steps, traffic.ds, weights))
    return Windows.joined(leaving), Windows.joined(arriving)


def _arriving_by_step(steps: ArrivalSteps, ds: float, weights: Array) -> Windows:
    """When a group arrives within each arrival step. It may take up only a part of the step."""
    first, last, _ = steps.arriving
    vehicles = ds * (steps.q @ weights)
    if not weights[steps.origins].all():
        node, step, leaving = steps.starters
        in_group = weights[node] > 0
        earliest = np.full(len(first), np.inf)
        arrival = leaving.first + steps.shortest_trip[node]
        np.minimum.at(earliest, step[in_group], arrival[in_group])
        latest = np.zeros(len(first))
        np.maximum.at(latest, step[in_group], steps.origin_last_arrival[node[in_group]])
        last = np.minimum(last, latest)
        first = np.minimum(np.maximum(first, earliest), last)
        vehicles = np.where(np.isfinite(earliest), vehicles, 0.0)
    return Windows(first, last, vehicles).take(vehicles > 0)


def origin_figures(traffic: Traffic) -> pd.DataFrame:
    """One row for each of the event's origins, indexed by its position.

    With departure steps, a run does not say which of several origins its stranded vehicles have.
    """
    steps = traffic.arrival_steps
    if steps is None:
        frame = _figures_by_departure(traffic)
    else:
        node, _, leaving = steps.starters
        first = np.full(len(traffic.ids), np.nan)
        last = first.copy()
        np.fmin.at(first, node, leaving.first)
        np.fmax.at(last, node, leaving.last)
        columns = {
            "vehicles": steps.arrived,
            "stranded_vehicles": steps.stranded,
            "mean_travel_time": steps.mean_trip,
            "first_departure_time": first,
            "last_departure_time": last,
            "last_arrival_time": steps.origin_last_arrival,
        }
        frame = pd.DataFrame(columns).iloc[steps.origins].copy()
    frame.loc[frame["vehicles"] == 0, "mean_travel_time":] = np.nan
    frame.loc[frame["stranded_vehicles"] > 0, "last_arrival_time"] = np.inf
    return frame


def _figures_by_departure(traffic: Traffic) -> pd.DataFrame:
    origins = traffic.event_origins
    stranded = traffic.stranded
    if stranded and not (len(origins) == 1 and traffic.is_whole):
        stranded = math.nan
    demand = traffic.demand("event")
    rows = []
    for of_class in np.flatnonzero(np.isin(traffic.roots, origins)):
        step, node = np.nonzero(demand[of_class])
        vehicles = traffic.ds * demand[of_class, step, node]
        trip = traffic.offset[of_class, step, node]
        mean_trip = (trip + traffic.offset[of_class, step - 1, node]) / 2
        time = traffic.time[step]
        row = {
            "vehicles": vehicles.sum(),
            "stranded_vehicles": stranded,
            "mean_travel_time": vehicles @ mean_trip / (vehicles.sum() or 1.0),
            "first_departure_time": time.min(initial=np.inf) - traffic.ds,
            "last_departure_time": time.max(initial=0.0),
            "last_arrival_time": (time + trip).max(initial=0.0),
        }
        rows.append(row)
    return pd.DataFrame(rows, origins, _FIGURES, dtype=np.float64)


def group_figures(traffic: Traffic, weights: Array) -> dict[str, float]:
    """Sum up the event's trips from a group of origins. Names are those of the indicators."""
    origins = origin_figures(traffic)
    origins = origins[weights[origins.index] > 0]
    share = weights[origins.index]
    vehicles = share * origins["vehicles"]
    arrived = float(vehicles.sum())
    stranded = float(share @ origins["stranded_vehicles"].to_numpy())
    figures = {
        "vehicles": arrived,
        "stranded_vehicles": stranded,
        "mean_travel_time": (vehicles * origins["mean_travel_time"]).sum() / (arrived or math.nan),
        "first_departure_time": origins["first_departure_time"].min(),
        "last_departure_time": origins["last_departure_time"].max(),
    }
    figures |= dict.fromkeys(ARRIVAL_SHARES, math.inf if stranded > 0 else math.nan)
    if arrived and not math.isnan(stranded):
        nodes = traffic.destinations("event")
        arriving = [trip_windows(traffic, weights, "event", node)[1] for node in nodes]
        figures |= _arrival_times(Windows.joined(arriving), stranded)
    return {name: float(value) for name, value in figures.items()}


def _arrival_times(arriving: Windows, stranded: float) -> dict[str, float]:
    """When each of `ARRIVAL_SHARES` of everyone has arrived, if it ever does."""
    times, counts = arriving.curve()
    arrived = arriving.vehicles.sum()
    found = {}
    for name, share in ARRIVAL_SHARES.items():
        if is_reached(share, arrived, stranded):
            count = min(share * (arrived + stranded), counts[-1])
            corner = int(np.argmax(counts >= count * (1 - _ROUNDING)))
            around = slice(corner - 1, corner + 1)
            found[name] = float(np.interp(count, counts[around], times[around]))
    return found
