"""Where the model stops being true: queues that would not fit on their roads."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from due_core.model.queues import queue_met, room_for_queues
from due_core.model.way_back import NOWHERE
from sweep.analysis.clock import link_counts
from sweep.analysis.traffic import Array, Traffic
from sweep.errors import SweepError

_COLUMNS = ["link", "from_node", "to_node", "name", "room", "peak_queue", "first", "last"]

# The worst moment is sought at every half step, or else among this many clock times.
_MAX_MOMENTS = 400


class Overflow(NamedTuple):
    """The queues that would not fit at one clock time."""

    clock: float
    links: int
    queued: float  # the vehicles in those queues
    excess: float  # those of them that have no room


def has_room(run: xr.Dataset) -> bool:
    """Whether a run knows how much room its roads have."""
    return "length" in run and "lanes" in run


def room_of(run: xr.Dataset) -> Array:
    """By link, how many vehicles can stand on it."""
    lengths = run["length"].to_numpy()
    lanes = run["lanes"].to_numpy()
    return room_for_queues(lengths, lanes, run.attrs.get("jam_density"))


def is_overflowing(run: xr.Dataset, traffic: Traffic) -> Array:
    """By link as solved, whether it is a road, or a strand of one, whose queue would not fit."""
    way_back = traffic.way_back
    is_on_a_road = (way_back.user_link != NOWHERE) & way_back.is_road[way_back.user_link]
    return np.asarray((traffic.peak_queue > room_of(run)) & is_on_a_road)


def worst_overflow(run: xr.Dataset, traffic: Traffic) -> Overflow | None:
    """The moment at which the most queued vehicles lack room; None if all have it."""
    room = room_of(run)
    links = np.flatnonzero(is_overflowing(run, traffic))
    if not len(links):
        return None
    spacing = max(traffic.ds / 2, traffic.end / _MAX_MOMENTS)
    clock = np.arange(0, traffic.end + spacing, spacing)
    joined, left = link_counts(traffic, links, clock)
    queue = (joined - left).clip(min=0.0)
    excess = (queue - room[links]).clip(min=0.0)
    worst = int(excess.sum(axis=1).argmax())
    is_too_long = excess[worst] > 0
    if not is_too_long.any():
        return None
    return Overflow(
        clock=float(clock[worst]),
        links=len(np.unique(traffic.way_back.user_link[links[is_too_long]])),
        queued=float(queue[worst, is_too_long].sum()),
        excess=float(excess[worst].sum()),
    )


def overflows(run: xr.Dataset, traffic: Traffic) -> pd.DataFrame:
    """One row per link whose queue exceeds its room, by the most first."""
    if not has_room(run):
        raise SweepError("the run's network has no lengths and lanes, so its room is unknown")
    room = room_of(run)
    names = run["link_name"].to_numpy() if "link_name" in run else np.full(len(room), "")
    ids = run["node"].to_numpy()
    peak = traffic.peak_queue
    links = np.flatnonzero(is_overflowing(run, traffic))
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
        ends = (ids[traffic.way_back.tail[link]], ids[traffic.way_back.head[link]])
        road = int(traffic.way_back.user_link[link])
        rows.append((road, *ends, names[link], room[link], peak[link], first, last))
    # A road with several strands is listed with its worst.
    return pd.DataFrame(rows, columns=_COLUMNS).drop_duplicates("link", ignore_index=True)
