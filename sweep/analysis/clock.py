"""Counts by clock time, from traffic by step."""

import numpy as np

from sweep.analysis.traffic import Array, Traffic

# Vehicles that join a queue all at once are taken to do so within this many minutes.
_INSTANT = 1e-7

# Two clock times are the same if they differ by less than this share.
_SAME_TIME = 1e-9


def link_counts(traffic: Traffic, link: int, clock: Array) -> tuple[Array, Array]:
    """How many have joined a link's queue, and how many have left it, by some clock times."""
    joining = traffic.joining(link)
    volume = traffic.ds * traffic.y[:, :, link]
    service = traffic.service(link)
    if traffic.is_whole and (len(joining) > 1 or link in traffic.services):
        # Steps interleave, or meet changes of capacity, so run the point queue itself.
        times = np.union1d(clock, [*joining[np.isfinite(joining)], *service.times])
        arrived = count_by(times, joining, volume)
        could_serve = service.served_by(times)
        left = could_serve + np.minimum.accumulate(np.minimum(arrived - could_serve, 0.0))
        asked = times.searchsorted(clock)
        return arrived[asked], np.clip(left, 0.0, arrived)[asked]
    arrived = count_by(clock, joining, volume)
    leaving = joining + traffic.w[:, :, link]
    if link in traffic.services:  # the bottleneck's own clock stands still during a closure
        clock = service.served_by(clock)
        leaving = service.served_by(leaving)
    return arrived, np.minimum(count_by(clock, leaving, volume), arrived)


def trip_counts(traffic: Traffic, q: Array, destination: int, clock: Array) -> tuple[Array, Array]:
    """How many of the demand `q` have left for a destination, and how many have arrived there."""
    volume = traffic.ds * q[:, :, destination]
    left = count_by(clock, traffic.time[None], volume.sum(axis=0)[None])
    return left, count_by(clock, traffic.passing(destination), volume)


def count_by(clock: Array, times: Array, volume: Array) -> Array:
    """How many have passed by some clock times.

    In each row, `volume[k]` vehicles pass evenly between `times[k - 1]` and `times[k]`.
    """
    is_used = volume[:, 1:] > 0
    if not is_used.any():
        return np.zeros(len(clock))
    if len(times) == 1:
        end = np.flatnonzero(is_used[0])[-1] + 2
        return np.interp(clock, times[0, :end], volume[0, :end].cumsum())
    first = times[:, :-1][is_used]
    last = np.maximum(times[:, 1:][is_used], first + _INSTANT)
    # Rates differ by many orders of magnitude, so their running sum needs the extra digits.
    rate = (volume[:, 1:][is_used] / (last - first)).astype(np.longdouble)
    corners = np.concatenate((first, last))
    order = np.argsort(corners)
    total_rate = np.concatenate((rate, -rate))[order].cumsum()[:-1]
    passed = (total_rate * np.diff(corners[order])).cumsum().astype(np.float64)
    return np.interp(clock, corners[order], np.append(0.0, passed))


def exit_times(traffic: Traffic, link: int, clock: Array) -> Array:
    """When drivers who join a link's queue at some clock times leave it."""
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
