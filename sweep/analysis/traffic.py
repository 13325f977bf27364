"""One run's traffic in memory, in the same form whatever its model."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from due_core.model.incidents import Service, services_of
from due_core.model.queues import peak_queues
from sweep.compat.models import model_of
from sweep.errors import SweepError
from sweep.storage.store import incidents_of, model_arrays, way_back_of

Array: TypeAlias = NDArray[Any]


class Traffic:
    """A run's arrays by class, step, and link or node. Nodes are positions, and ids are text.

    A class is traffic whose steps share a clock at one node, its root; see
    `due_core.assignment.base.Flows`. The run `is_whole` unless the user has selected only some
    of its origins.
    """

    def __init__(self, run: xr.Dataset) -> None:
        _check_complete(run)
        self.model = model_of(run.attrs)
        self.ds = float(run.attrs["ds"])
        self.time = run["time"].to_numpy()
        arrays = model_arrays(run, {**self.model.tensors, **self.model.axes})
        if any(np.isnan(arrays[name].sum()) for name in ("w", "y", "pi", "q")):
            source = run.encoding.get("source", "given")
            raise SweepError(f"the run {source} has missing values, so it is damaged or masked")
        flows = self.model.flows(arrays, run.attrs)
        self.w = flows.w
        self.y = flows.y
        self.q = flows.q
        self.q_background = flows.q_background
        self.offset = flows.offset

        self.ids = np.array([str(name) for name in run["node"].to_numpy().tolist()], dtype=object)
        self._position = {name: position for position, name in enumerate(self.ids)}
        self.tail = self._nodes(run["from_node"].to_numpy().tolist())
        self.head = self._nodes(run["to_node"].to_numpy().tolist())
        self.free_flow_time = run["free_flow_time"].to_numpy()
        self.capacity = run["capacity"].to_numpy()
        self.services = services_of(self.capacity, incidents_of(run))
        self.way_back = way_back_of(run)

        self.roots = self._nodes(flows.roots)
        self.is_whole = flows.is_whole
        self.end = self._last_arrival(run)

    def _nodes(self, names: list[Any]) -> Array:
        return np.array([self.node(name) for name in names])

    def _last_arrival(self, run: xr.Dataset) -> float:
        """When the last vehicle arrives. Its indicator is infinite if some never do."""
        prefixes = ("", "background_")
        if any(run.attrs.get(f"{prefix}stranded_vehicles") for prefix in prefixes):
            arrivals = self.time[:, None] + self.offset
            return float(np.max(arrivals, where=self.q > 0, initial=0.0))
        return float(max(run.attrs.get(f"{prefix}last_arrival_time", 0.0) for prefix in prefixes))

    def node(self, name: int | str) -> int:
        """A node's position."""
        if str(name) not in self._position:
            raise SweepError(f"the run has no node {name}")
        return self._position[str(name)]

    def links_between(self, start: int | str, end: int | str) -> Array:
        """The positions of the links from one node to another."""
        links = np.flatnonzero((self.tail == self.node(start)) & (self.head == self.node(end)))
        if not links.size:
            raise SweepError(f"the run has no link from {start} to {end}")
        return links

    def demand(self, of: str = "all") -> Array:
        """The rates q of "all" vehicles, of the "event" or of the "background"."""
        if of not in ("all", "event", "background"):
            raise SweepError(f"of must be all, event or background, not {of!r}")
        if self.q_background is None and of == "background":
            raise SweepError("the run has no background traffic")
        if self.q_background is None or of == "all":
            return self.q
        return self.q_background if of == "background" else self.q - self.q_background

    @property
    def origins(self) -> Array:
        """The nodes at which trips start."""
        return self.roots

    @cached_property
    def event_origins(self) -> Array:
        """The origins, without those of background traffic alone."""
        if len(self.roots) == 1:
            return self.roots
        return self.roots[self.demand("event").any(axis=(1, 2))]

    def destinations(self, of: str = "all") -> Array:
        """The nodes at which trips end."""
        return np.flatnonzero(self.demand(of).any(axis=(0, 1)))

    def most_delayed_destinations(self, count: int) -> Array:
        """The event's destinations whose traffic loses the most time, in the order of the nodes."""
        nodes = self.destinations("event")
        travel_time = self.offset[:, :, nodes].clip(max=1e9)  # so that 0 times it is 0
        delay = travel_time - travel_time.min(axis=1, keepdims=True)
        total_delay = (self.demand("event")[:, :, nodes] * delay).sum(axis=(0, 1))
        return np.sort(nodes[np.argsort(-total_delay, kind="stable")[:count]])

    def service(self, link: int) -> Service:
        """How a link's bottleneck serves, with or without incidents."""
        return self.services.get(link) or Service([0.0], [self.capacity[link]])

    def incident_periods(self, link: int) -> list[tuple[float, float, float]]:
        """When a link's capacity is not its usual one, and what it is then."""
        return self.service(link).incident_periods(self.capacity[link])

    def passing(self, node: int) -> Array:
        """By class and step, the clock time at which its last vehicle passes a node."""
        return self.time + self.offset[:, :, node]

    def joining(self, link: int) -> Array:
        """By class and step, the clock time at which its last vehicle joins a link's queue."""
        return self.time + (self.offset[:, :, self.tail[link]] + self.free_flow_time[link])

    def departures_joining(self, origin: int, link: int, clock: Any) -> Array:
        """When those leave an origin who join a link's queue at some clock times."""
        of_origin = int(np.flatnonzero(self.roots == origin)[0])
        joining = self.joining(link)[of_origin].clip(max=1e9)
        return np.asarray(np.interp(clock, joining, self.time))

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


def _check_complete(run: xr.Dataset) -> None:
    """Refuse a part of a run: queues depend on all links, nodes and earlier steps."""
    has_arrays = {"w", "y", "pi", "q", "free_flow_time"} <= set(run.data_vars) and "ds" in run.attrs
    if not has_arrays or any(
        run.sizes.get(dim) != run.attrs[f"{dim}s"] for dim in ("link", "node")
    ):
        raise SweepError("this needs one whole run, as sweep.open_run returns it")
    time = run["time"].to_numpy()
    if time.ndim != 1 or not np.allclose(time, run.attrs["ds"] * np.arange(len(time))):
        steps_by = model_of(run.attrs).steps_by
        raise SweepError(f"this needs all of a run's {steps_by} times, from 0")
