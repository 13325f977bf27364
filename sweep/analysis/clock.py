"""Counts by clock time, from traffic by step."""

import numpy as np

from sweep.analysis.traffic import Array, Traffic
from sweep.analysis.windows import Windows

# Two clock times are the same if they differ by less than this share.
_SAME_TIME = 1e-9

# Traffic is flowing if a count grows by more than this share within a moment, in minutes.
_SAME_COUNT = 1e-12
_MOMENT = 1e-4


def link_counts(traffic: Traffic, links: Array, clock: Array) -> tuple[Array, Array]:
    """By rising clock time and link, how many have joined the queue, and how many have left it."""
    steps = traffic.arrival_steps
    if steps is not None and len(traffic.roots) == 1:
        batches, columns = steps.batches_on(links)
        joined = steps.joining_queue.take(batches).count_at_places(clock, columns, len(links))
        left = steps.leaving_queue.take(batches).count_at_places(clock, columns, len(links))
        left = np.minimum(left, joined)
        # While a link has only one period in which it is open, its clock runs evenly.
        uneven = [link for link, each in traffic.services.items() if sum(map(bool, each.rates)) > 1]
        one_by_one = np.isin(links, uneven)
    else:
        joined, left = np.zeros((2, len(clock), len(links)))
        one_by_one = np.ones(len(links), bool)
    for k in np.flatnonzero(one_by_one & (traffic.vehicles[links] != 0)):
        joined[:, k], left[:, k] = _counts_of_link(traffic, int(links[k]), clock)
    return joined, left


def road_counts(traffic: Traffic, links: Array, clock: Array) -> tuple[Array, Array]:
    """As `link_counts`, for the user's links, each with any strands that turns have added."""
    joined, left = link_counts(traffic, links, clock)
    user_link = traffic.way_back.user_link
    first_added = traffic.way_back.n_links_before_turns
    strands = first_added + np.flatnonzero(np.isin(user_link[first_added:], links))
    if len(strands):
        for total, counts in zip((joined, left), link_counts(traffic, strands, clock), strict=True):
            np.add(total, counts @ (user_link[strands, None] == links), out=total)
    return joined, left


def queued_roads(traffic: Traffic, least: float = 0.0) -> Array:
    """The user's links whose queue ever exceeds a number of vehicles."""
    return np.flatnonzero(traffic.way_back.by_road(traffic.peak_queue) > least)


def queues(traffic: Traffic, links: Array, clock: Array) -> Array:
    """By rising clock time and the user's link, the vehicles in the queue."""
    joined, left = road_counts(traffic, links, clock)
    return np.asarray((joined - left).clip(min=0.0))


def _counts_of_link(traffic: Traffic, link: int, clock: Array) -> tuple[Array, Array]:
    classes = traffic.by_departure
    times = traffic.joining(link)[classes]
    vehicles = traffic.ds * traffic.y[classes, :, link]
    joining = Windows.between_steps(times, vehicles)
    leaving = Windows.between_steps(times + traffic.w[classes, :, link], vehicles)
    steps = traffic.arrival_steps
    if steps is not None:
        batches, _ = steps.batches_on(np.array([link]))
        joining = Windows.joined([joining, steps.joining_queue.take(batches)])
        leaving = Windows.joined([leaving, steps.leaving_queue.take(batches)])

    service = traffic.service(link)
    meets_incidents = link in traffic.services and steps is None
    if traffic.is_whole and (len(traffic.roots) > 1 or meets_incidents):
        # Steps interleave, or meet changes of capacity, so run the point queue itself.
        corners, counts = joining.curve()
        times = np.unique(np.concatenate((clock, corners, service.times)))
        arrived = np.interp(times, corners, counts)
        could_serve = service.served_by(times)
        left = could_serve + np.minimum.accumulate(np.minimum(arrived - could_serve, 0.0))
        asked = times.searchsorted(clock)
        return arrived[asked], np.clip(left, 0.0, arrived)[asked]
    arrived = joining.count_by(clock)
    if link in traffic.services:  # the bottleneck's own clock stands still during a closure
        clock = service.served_by(clock)
        first = service.served_by(leaving.first)
        leaving = Windows(first, service.served_by(leaving.last), leaving.vehicles)
    return arrived, np.minimum(leaving.count_by(clock), arrived)


def exit_times(traffic: Traffic, link: int, clock: Array) -> Array:
    """When drivers who join a link's queue at some clock times leave it."""
    if traffic.arrival_steps is not None:
        return _exit_times_by_count(traffic, link, clock)
    joining = traffic.joining(link).ravel()
    leaving = joining + traffic.w[:, :, link].ravel()
    known = np.flatnonzero(np.isfinite(joining))
    order = known[np.argsort(joining[known], kind="stable")]
    joining = joining[order]
    leaving = leaving[order]
    if link not in traffic.services:
        return np.maximum(clock, np.interp(clock, joining, leaving, left=0.0))
    service = traffic.services[link]
    finite_clock = np.where(np.isfinite(clock), clock, 0.0)
    ahead = np.interp(finite_clock, joining, service.served_by(leaving), left=0.0)
    between_steps = service.time_to_serve(np.maximum(ahead, service.served_by(finite_clock)))
    # A step's own last vehicle may have got through just as the link closed.
    step = np.minimum(joining.searchsorted(clock * (1 - _SAME_TIME)), len(joining) - 1)
    ends_a_step = np.isclose(joining[step], clock, rtol=_SAME_TIME, atol=0)
    return np.maximum(clock, np.where(ends_a_step, leaving[step], between_steps))


def _exit_times_by_count(traffic: Traffic, link: int, clock: Array) -> Array:
    """Serve each driver after the queue that is there."""
    finite_clock = np.where(np.isfinite(clock), clock, 0.0)
    joined, left = _counts_of_link(traffic, link, finite_clock)
    service = traffic.service(link)
    ahead = service.served_by(finite_clock) + (joined - left)
    # Those ahead may just get through before a closure. So does a driver who is the last of them,
    # but not one who comes any later.
    just_before, _ = _counts_of_link(traffic, link, finite_clock - _MOMENT)
    is_among_them = joined - just_before > _SAME_COUNT * joined
    ahead *= np.where(is_among_them, 1 - _SAME_TIME, 1 + _SAME_TIME)
    return np.asarray(np.maximum(clock, service.time_to_serve(ahead)))
