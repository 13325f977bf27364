"""The sentence that names the road or the exit which sets the pace."""

import numpy as np

from sweep.analysis.clock import link_counts
from sweep.analysis.selection import Selection
from sweep.analysis.traffic import Array, Traffic
from sweep.analysis.whole import vehicles_text
from sweep.report.comparison import ScenarioNames
from sweep.report.featured import FeaturedRuns
from sweep.report.headline import duration_text

# Shares of the time from the first traffic to the last arrival. A link sets the pace if it works
# at its capacity for so long, if its wait gets so long, and if it is still in use so late.
_BUSY = 0.5
_WAIT = 0.1
_LATE = 0.75


def pace(selection: Selection, featured: FeaturedRuns) -> str:
    """Say which bottleneck the leading run's time comes from. It is empty if none does."""
    row = featured.baseline
    if row is None or row not in featured.opened:
        return ""
    traffic = featured.opened[row].due.traffic
    links = _pace_setters(traffic)
    if not len(links):
        return ""
    link = int(links[0])
    vehicles = traffic.way_back.by_road(traffic.vehicles, np.add)[link]
    capacity = traffic.way_back.by_road(traffic.capacity, np.add)[link]
    text = f"The pace is set by {traffic.names.roads[link]}"
    if selection.dims:
        scenario = ScenarioNames(selection, featured.opened.values()).full(row)
        text = f"With {scenario}, the{text.removeprefix('The')}"
    text += (
        f": {vehicles_text(vehicles)} vehicles take it, and at its capacity of "
        f"{60 * capacity:,.0f} an hour they need {duration_text(vehicles / capacity)}."
    )
    if len(links) == 2:
        text += f" Long queues also last on {traffic.names.roads[links[1]]}."
    elif len(links) > 2:
        text += f" Long queues also last on {len(links) - 1:,} other roads."
    if selection.catalog.names.key("demand.exits")[row] == "boundary":
        text += f" {_on_the_boundary(traffic, link)}"
    return text


def _pace_setters(traffic: Traffic) -> Array:
    """The user's links whose long queues last until near the end, with the busiest first."""
    steps_with_traffic = np.flatnonzero(traffic.q.any(axis=(0, 2)))
    if not len(steps_with_traffic):
        return steps_with_traffic
    start = max(traffic.time[steps_with_traffic[0]] - traffic.ds, 0.0)
    span = traffic.end - start
    busy = traffic.vehicles / np.where(traffic.capacity > 0, traffic.capacity, np.inf)
    is_slow = (busy >= _BUSY * span) & (traffic.peak_delay >= _WAIT * span)
    links = np.flatnonzero(is_slow & (traffic.vehicles >= 1))
    if not len(links):
        return links
    _, left = link_counts(traffic, links, np.array([start + _LATE * span]))
    links = links[traffic.vehicles[links] - left[0] >= 0.5]
    links = links[np.argsort(-busy[links], kind="stable")]
    # Banned turns may have split a road into strands.
    return np.array(list(dict.fromkeys(traffic.way_back.user_link[links].tolist())), np.intp)


def _on_the_boundary(traffic: Traffic, link: int) -> str:
    """Say how the answer depends on where the area ends."""
    if traffic.way_back.head[link] in traffic.way_back.exits:
        return (
            "Trips end where this road leaves the area, so a slightly different boundary, which "
            "ends them on other roads, may change the time a lot."
        )
    return (
        "Trips end at the edge of the area, so a boundary that leaves this road outside, or puts "
        "more or fewer homes behind it, would change the time."
    )
