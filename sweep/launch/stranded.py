"""What the terminal says of the vehicles that a hazard strands."""

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.names import place_names
from sweep.analysis.selection import Selection
from sweep.analysis.tensors import whole_runs
from sweep.analysis.whole import vehicles_text, whole_vehicles
from sweep.analysis.zones import stranded_homes
from sweep.config.columns import ABSENT
from sweep.config.keys import HAZARD
from sweep.console import say
from sweep.errors import SweepError
from sweep.storage.outcome import Status

_MOST_NAMED = 6


def show_stranded(chosen: Selection) -> None:
    """Say how many a hazard strands, and where they start, in the run where they are most."""
    catalog = chosen.catalog
    has_hazard = np.zeros(len(catalog), bool)
    paths = catalog.names.key(HAZARD)
    for code, path in enumerate(paths.values):
        if path is not None and path is not ABSENT:
            has_hazard |= paths.codes == code
    rows = np.flatnonzero(has_hazard & catalog.has(Status.CONVERGED))
    if not len(rows):
        return
    stranded = catalog.figures["stranded_vehicles"]
    if not stranded[rows].any():
        if not np.nansum(catalog.figures["background_stranded_vehicles"][rows]):
            say("The hazard strands nobody.")
        return

    worst = rows[np.argmax(stranded[rows])]
    everyone = stranded[worst] + catalog.figures["vehicles"][worst]
    count = f"{vehicles_text(stranded[worst])} of {vehicles_text(everyone)} vehicles are stranded"
    if len(catalog) > 1:
        n_stranding = np.count_nonzero(stranded[rows])
        count = (
            f"Vehicles are stranded in {n_stranding:,} of the {len(rows):,} runs with a hazard. "
            f"At worst, with {chosen.axes.describe(worst)}, {count}"
        )
    say(f"{count}.", "yellow")
    if stranded[worst] < 1:  # too few to tell where
        return
    try:
        lines = _where_they_start(next(whole_runs(chosen, np.array([worst]), lazy=False)))
    except SweepError as error:  # as when only the figures were kept
        lines = [f"Where they start cannot be told: {error}"]
    for line in lines:
        say(line)


def _where_they_start(run: xr.Dataset) -> list[str]:
    lines = []
    if "zone" in run.dims:  # such a run has stored who is stranded, so no tensor need be read
        origins = stranded_homes(run).rename(columns={"node": "origin"})
        by_zone = origins.groupby("zone")["stranded_vehicles"].sum()
        lines.append(f"Stranded by zone. {_largest(by_zone)}")
    else:
        origins = run.due.origin_frame()
    stranded = origins["stranded_vehicles"]
    if stranded.isna().any() or not stranded.any():
        return ["With several origins, only steps_by=arrival tells where they start."]
    names = place_names(run)
    nodes = run.indexes["node"].get_indexer(origins["origin"].to_numpy())
    places = [names.address(node) for node in nodes.tolist()]
    by_place = stranded.groupby(np.array(places)).sum()
    return [*lines, f"Stranded by where they start. {_largest(by_place)}"]


def _largest(vehicles: pd.Series) -> str:
    """List the places with the most vehicles, and sum up the others."""
    vehicles = vehicles[vehicles > 0].sort_values(ascending=False, kind="stable")
    places = vehicles.index[:_MOST_NAMED].tolist()
    counts = vehicles.iloc[:_MOST_NAMED].tolist()
    others = vehicles.iloc[_MOST_NAMED:]
    if len(others):
        places.append(f"{len(others):,} more")
        counts.append(others.sum())
    listed = zip(places, whole_vehicles(counts), strict=True)
    return "; ".join(f"{place}: {count:,}" for place, count in listed if count) or "under 1"
