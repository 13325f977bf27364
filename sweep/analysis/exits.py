"""Who leaves by which exit, and when exits are full."""

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.traffic import Array, Traffic
from sweep.analysis.windows import Windows
from sweep.errors import SweepError


def exit_counts(traffic: Traffic, weights: Array, clock: Array) -> Array:
    """By clock time and exit, how many have left of a group of origins; see `groups`."""
    if not traffic.way_back.has_exits:
        raise SweepError("the run has no exits; see demand.exits")
    links = traffic.way_back.exit_links
    counts = np.zeros((len(clock), len(links)))
    classes = traffic.by_departure
    for column, link in enumerate(links.tolist()):
        leaving = (traffic.joining(link) + traffic.w[:, :, link])[classes]
        vehicles = traffic.ds * traffic.y[classes, :, link] * weights[traffic.roots[classes], None]
        counts[:, column] = Windows.between_steps(leaving, vehicles).count_by(clock)
    steps = traffic.arrival_steps
    if steps is not None:
        batches, columns = steps.batches_on(links)
        windows = steps.leaving_queue.take(batches)
        if not (weights[steps.origins] == 1).all():
            windows = windows._replace(vehicles=windows.vehicles * steps.share_of(weights)[batches])
        counts += windows.count_at_places(clock, columns, len(links))
    return counts


def exit_names(run: xr.Dataset, traffic: Traffic) -> Array:
    """What the user calls each exit; empty where it has only its node's id."""
    links = traffic.way_back.exit_links
    if "link_name" not in run:
        return np.full(len(links), "", dtype=object)
    return np.array(run["link_name"].to_numpy()[links].tolist(), dtype=object)


def exit_table(run: xr.Dataset, traffic: Traffic, weights: Array) -> pd.DataFrame:
    """One row per exit, with the vehicles of a group of origins that it takes."""
    vehicles = exit_counts(traffic, weights, np.array([np.inf]))[0]
    links = traffic.way_back.exit_links
    columns = {
        "exit": run["node"].to_numpy()[traffic.way_back.exits],
        "name": exit_names(run, traffic),
        "vehicles": vehicles,
        "spaces": run["spaces"].to_numpy()[links] if "spaces" in run else np.inf,
        "full_from": [traffic.full_from.get(link, np.nan) for link in links.tolist()],
    }
    return pd.DataFrame(columns)
