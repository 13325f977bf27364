"""One run's figures by link, as maps and exports have them."""

import numpy as np
import xarray as xr

from sweep.analysis.clock import Array
from sweep.analysis.overflow import has_room, room_of
from sweep.analysis.ranking import Ranking
from sweep.analysis.selection import Selection
from sweep.config.keys import CLOSURE
from sweep.config.scan import closure_labels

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


def link_figures(run: xr.Dataset) -> dict[str, Array]:
    """What each link is, and what happens on it, in `UNITS`. A closed one has no capacity."""
    traffic = run.due.traffic
    names = {"from_node": "from_node", "to_node": "to_node", "link_name": "name"}
    names |= {"length": "length", "lanes": "lanes", "free_flow_time": "free_flow_time"}
    found = {title: run[name].to_numpy() for name, title in names.items() if name in run.variables}
    found["capacity"] = 60 * traffic.capacity * np.isfinite(traffic.free_flow_time)
    found |= {name: getattr(traffic, name) for name in ("vehicles", "peak_queue", "peak_delay")}
    found["total_delay"] = traffic.delay
    return found | ({"overflows": traffic.peak_queue > room_of(run)} if has_room(run) else {})


def link_harm(
    selection: Selection, ranking: Ranking, row: int, run: xr.Dataset
) -> dict[str, Array]:
    """For a scan's baseline: by link, the most travel time and vehicles that losing it costs."""
    name = ranking.what_if
    if name is None or selection.axes.keys[name] != CLOSURE or ranking.baseline[row] != row:
        return {}
    closure, own = selection.axes.labels[name], np.flatnonzero(ranking.baseline == row)
    labels = closure_labels(run["from_node"].to_numpy(), run["to_node"].to_numpy())
    place = {label: k for k, label in enumerate(closure.values)}
    codes, found = [place.get(label, -1) for label in labels], {}
    for title, values in (("harm", ranking.harm), ("cut_off", ranking.cut_off)):
        worst = np.full(len(place) + 1, np.nan)
        np.fmax.at(worst, closure.codes[own], values[own])
        found[title] = worst[codes]
    return found
