"""One run's indicators by link, as maps and exports have them."""

import numpy as np
import xarray as xr

from sweep.analysis.overflow import has_room, is_overflowing
from sweep.analysis.ranking import Ranking
from sweep.analysis.roads import link_labels, without_turns
from sweep.analysis.selection import Selection
from sweep.analysis.traffic import Array
from sweep.config.keys import CLOSURE

UNITS = {
    "length": "km",
    "free_flow_time": "min",
    "capacity": "veh/h",
    "vehicles": "veh",
    "peak_queue": "veh",
    "peak_delay": "min",
    "total_delay": "veh min",
    "harm": "veh min",
    "cut_off": "veh",
}

# The stored arrays that describe a link, and their titles.
_DESCRIBING = {
    "from_node": "from_node",
    "to_node": "to_node",
    "link_name": "name",
    "length": "length",
    "lanes": "lanes",
    "free_flow_time": "free_flow_time",
}


def link_figures(run: xr.Dataset) -> dict[str, Array]:
    """What each link is, and what happens on it, in `UNITS`. A closed one has no capacity."""
    traffic = run.due.traffic
    by_road = traffic.way_back.by_road
    roads = without_turns(run)
    columns = {
        title: roads[name].to_numpy()
        for name, title in _DESCRIBING.items()
        if name in run.variables
    }
    capacity = np.where(np.isfinite(traffic.free_flow_time), 60 * traffic.capacity, 0.0)
    columns["capacity"] = by_road(capacity)
    columns["vehicles"] = by_road(traffic.vehicles)
    columns["peak_queue"] = by_road(traffic.peak_queue)
    columns["peak_delay"] = by_road(traffic.peak_delay, np.maximum)
    columns["total_delay"] = by_road(traffic.delay)
    if has_room(run):
        columns["overflows"] = by_road(is_overflowing(run, traffic), np.logical_or)
    return columns


def link_harm(
    selection: Selection, ranking: Ranking, row: int, run: xr.Dataset
) -> dict[str, Array]:
    """For a scan's baseline: by link, the most travel time and vehicles that losing it costs."""
    name = ranking.what_if
    if name is None or selection.axes.keys[name] != CLOSURE or ranking.baseline[row] != row:
        return {}
    closure = selection.axes.labels[name]
    scanned = np.flatnonzero(ranking.baseline == row)
    code_of = {label: code for code, label in enumerate(closure.values)}
    labels = link_labels(run)
    codes = [code_of.get(label, -1) for label in labels]
    columns = {}
    for title, values in (("harm", ranking.harm), ("cut_off", ranking.cut_off)):
        worst = np.full(len(code_of) + 1, np.nan)  # the last is for links that were not scanned
        np.fmax.at(worst, closure.codes[scanned], values[scanned])
        columns[title] = worst[codes]
    return columns
