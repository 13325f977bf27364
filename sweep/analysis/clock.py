"""From departure steps to clock time."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from due_core.model.incidents import Service, services_of
from due_core.model.queues import peak_queues
from sweep.errors import SweepError
from sweep.storage.store import incidents_of

Array: TypeAlias = NDArray[Any]

# Vehicles that join a queue all at once are taken to do so within this many minutes.
_INSTANT = 1e-7


class Traffic:
    """A run's arrays in memory, by origin and step, with nodes as positions and ids as text.

    It `is_whole` unless some of the run's origins have been left out.
    """

    def __init__(self, run: xr.Dataset) -> None:
        whole = {"w", "y", "pi", "q", "free_flow_time"} <= set(run.data_vars) and "ds" in run.attrs
        if not whole or any(
            run.sizes.get(f"{dim}") != run.attrs[f"{dim}s"] for dim in ("link", "node")
        ):
            raise SweepError("this needs one whole run, as sweep.open_run returns it")
        self.ds, self.time = float(run.attrs["ds"]), run["time"].to_numpy()
        if self.time.ndim != 1 or not np.allclose(self.time, self.ds * np.arange(len(self.time))):
            raise SweepError("this needs all of a run's departure times, from 0")
        self.w, self.y, self.pi, self.q = (
            run[name].transpose(..., "time", dim).to_numpy().reshape(-1, len(self.time), size)
            for name, dim in {"w": "link", "y": "link", "pi": "node", "q": "node"}.items()
            for size in [run.sizes[dim]]
        )
        if any(np.isnan(array.sum()) for array in (self.w, self.y, self.pi, self.q)):
            source = run.encoding.get("source", "given")
            raise SweepError(f"the run {source} has missing values, so it is damaged or masked")
        self.q_background = None
        if "q_background" in run:
            self.q_background = (
                run["q_background"].transpose(..., "time", "node").to_numpy().reshape(self.q.shape)
            )
        self.free_flow_time = run["free_flow_time"].to_numpy()
        self.capacity = run["capacity"].to_numpy()
        self.services = services_of(self.capacity, incidents_of(run))
        self.ids = np.array([str(name) for name in run["node"].to_numpy().tolist()], dtype=object)
        self._position = {name: position for position, name in enumerate(self.ids)}
        self.tail, self.head = (
            np.array([self._position[str(name)] for name in run[end].to_numpy().tolist()])
            for end in ("from_node", "to_node")
        )
        names = run["origin"].to_numpy() if "origin" in run.coords else run.attrs["origin"]
        self.origins = np.array([self.node(name) for name in np.ravel(names).tolist()])
        self.is_whole = len(self.origins) == run.attrs.get("origins", 1)
        self.end = max(run.attrs.get(f"{of}last_arrival_time", 0.0) for of in ("", "background_"))
        if run.attrs.get("stranded_vehicles") or run.attrs.get("background_stranded_vehicles"):
            # Not everyone arrives, so the curves end with the last vehicle that does.
            self.end = float(np.max(self.time[:, None] + self.pi, where=self.q > 0, initial=0.0))
        self.outside = self.node(run.attrs["outside"]) if "outside" in run.attrs else -1

    def demand(self, of: str = "all") -> Array:
        """The rates q of "all" vehicles, of the "event" or of the "background"."""
        if of not in ("all", "event", "background"):
            raise SweepError(f"of must be all, event or background, not {of!r}")
        if self.q_background is None and of == "background":
            raise SweepError("the run has no background traffic")
        if self.q_background is None or of == "all":
            return self.q
        return self.q_background if of == "background" else self.q - self.q_background

    @cached_property
    def event_origins(self) -> Array:
        """The origins, without those of background traffic alone."""
        return self.origins[self.demand("event").any(axis=(1, 2)) | (len(self.origins) == 1)]

    def node(self, name: int | str) -> int:
        """A node's position."""
        if str(name) not in self._position:
            raise SweepError(f"the run has no node {name}")
        return self._position[str(name)]

    def links_between(self, start: int | str, end: int | str) -> Array:
        """The positions of the links from one node to another."""
        found = np.flatnonzero((self.tail == self.node(start)) & (self.head == self.node(end)))
        if not found.size:
            raise SweepError(f"the run has no link from {start} to {end}")
        return found

    def service(self, link: int) -> Service:
        """How a link's bottleneck serves, with or without incidents."""
        return self.services.get(link) or Service([0.0], [self.capacity[link]])

    def incident_periods(self, link: int) -> list[tuple[float, float, float]]:
        """When a link's capacity is not its usual one, and what it is then."""
        return self.service(link).incident_periods(self.capacity[link])

    def joining(self, link: int) -> Array:
        """By origin and step, the clock time at which its last vehicle joins a link's queue."""
        return self.time + (self.pi[:, :, self.tail[link]] + self.free_flow_time[link])

    @cached_property
    def vehicles(self) -> Array:
        """By link, how many vehicles take it."""
        return self.ds * self.y.sum(axis=(0, 1))

    @cached_property
    def peak_delay(self) -> Array:
        """By link, the longest wait of a step that has traffic on it."""
        return np.max(self.w, axis=(0, 1), where=self.y > 0, initial=0.0)

    @cached_property
    def delay(self) -> Array:
        """By link, the vehicle minutes spent waiting, with each step's mean of w."""
        total = np.zeros(len(self.tail))
        for w, y in zip(self.w, self.y, strict=True):
            total += (np.where(y[1:] > 0, w[1:] + w[:-1], 0.0) * y[1:]).sum(axis=0)
        return total * self.ds / 2

    @cached_property
    def peak_queue(self) -> Array:
        """By link, the longest queue that a step's last vehicle meets."""
        joining = {link: self.joining(link) for link in self.services}
        return peak_queues(self.w, self.capacity, joining, self.services)


def link_counts(traffic: Traffic, link: int, clock: Array) -> tuple[Array, Array]:
    """How many have joined a link's queue, and how many have left it, by some clock times."""
    joining, volume = traffic.joining(link), traffic.ds * traffic.y[:, :, link]
    service = traffic.service(link)
    if traffic.is_whole and (len(joining) > 1 or link in traffic.services):
        times = np.union1d(clock, [*joining[np.isfinite(joining)], *service.times])
        arrived, served = count_by(times, joining, volume), service.served_by(times)
        left = served + np.minimum.accumulate(np.minimum(arrived - served, 0.0))
        asked = times.searchsorted(clock)
        return arrived[asked], np.clip(left, 0.0, arrived)[asked]
    arrived, leaving = count_by(clock, joining, volume), joining + traffic.w[:, :, link]
    if link in traffic.services:  # the bottleneck's own clock stands still during a closure
        clock, leaving = service.served_by(clock), service.served_by(leaving)
    return arrived, np.minimum(count_by(clock, leaving, volume), arrived)


def count_by(clock: Array, times: Array, volume: Array) -> Array:
    """How many have passed by some clock times.

    `volume[o, k]` vehicles pass evenly between `times[o, k - 1]` and `times[o, k]`.
    """
    if not (used := volume[:, 1:] > 0).any():
        return np.zeros(len(clock))
    if len(times) == 1:
        end = np.flatnonzero(used[0])[-1] + 2
        return np.interp(clock, times[0, :end], volume[0, :end].cumsum())
    first, volume = times[:, :-1][used], volume[:, 1:][used]
    last = np.maximum(times[:, 1:][used], first + _INSTANT)
    rate = (volume / (last - first)).astype(np.longdouble)
    order = np.argsort(corners := np.concatenate((first, last)))
    passing = np.concatenate((rate, -rate))[order].cumsum()[:-1] * np.diff(corners[order])
    return np.interp(clock, corners[order], np.append(0.0, passing.cumsum().astype(np.float64)))


def exit_times(traffic: Traffic, link: int, clock: Array) -> Array:
    """When drivers who join a link's queue at some clock times leave it."""
    joining = traffic.joining(link)
    leaving, known = (joining + traffic.w[:, :, link]).ravel(), np.isfinite(joining).ravel()
    order = np.flatnonzero(known)[np.argsort(joining.ravel()[known], kind="stable")]
    joining, leaving = joining.ravel()[order], leaving[order]
    if link not in traffic.services:
        return np.maximum(clock, np.interp(clock, joining, leaving, left=0.0))
    service, finite = traffic.services[link], np.where(np.isfinite(clock), clock, 0.0)
    ahead = np.interp(finite, joining, service.served_by(leaving), left=0.0)
    between = service.time_to_serve(np.maximum(ahead, service.served_by(finite)))
    # A step's own last vehicle may have got through just as the link closed.
    step = np.minimum(joining.searchsorted(clock * (1 - 1e-9)), len(joining) - 1)
    is_own = np.isclose(joining[step], clock, rtol=1e-9, atol=0)
    return np.maximum(clock, np.where(is_own, leaving[step], between))
