"""Where the model stops being true: queues that would not fit on their roads."""

import numpy as np
import pandas as pd
import xarray as xr

from due_core.model.queues import queue_met, room_for_queues
from sweep.analysis.traffic import Array, Traffic
from sweep.errors import SweepError

_COLUMNS = ["link", "from_node", "to_node", "name", "room", "peak_queue", "first", "last"]


def has_room(run: xr.Dataset) -> bool:
    """Whether a run knows how much room its roads have."""
    return "length" in run and "lanes" in run


def room_of(run: xr.Dataset) -> Array:
    """By link, how many vehicles can stand on it."""
    lengths = run["length"].to_numpy()
    lanes = run["lanes"].to_numpy()
    return room_for_queues(lengths, lanes, run.attrs.get("jam_density"))


def overflows(run: xr.Dataset, traffic: Traffic) -> pd.DataFrame:
    """One row per link whose queue exceeds its room, by the most first."""
    if not has_room(run):
        raise SweepError("the run's network has no lengths and lanes, so its room is unknown")
    room = room_of(run)
    names = run["link_name"].to_numpy() if "link_name" in run else np.full(len(room), "")
    ids = run["node"].to_numpy()
    peak = traffic.peak_queue
    links = np.flatnonzero((peak > room) & traffic.way_back.is_road)
    rows = []
    for link in links[np.argsort((room - peak)[links], kind="stable")].tolist():
        joining = traffic.joining(link)
        service = traffic.service(link)
        queue = queue_met(joining, traffic.wait[:, :, link], service)
        too_long = queue >= min(room[link], queue.max())
        first = joining[too_long].min()
        # It lasts at least until those who found it too long have moved up onto the road.
        ahead = service.served_by(joining[too_long]) + queue[too_long] - room[link]
        last = float(service.time_to_serve(ahead.max()))
        ends = (ids[traffic.tail[link]], ids[traffic.head[link]])
        rows.append((link, *ends, names[link], room[link], peak[link], first, last))
    return pd.DataFrame(rows, columns=_COLUMNS)
