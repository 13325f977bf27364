"""One run's traffic in memory, in the same form whatever its model."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from due_core.model.incidents import Incidents, Service, services_of
from due_core.model.place_names import PlaceNames
from due_core.model.queues import peak_queues
from due_core.model.way_back import WayBack
from sweep.analysis.arrival_steps import ArrivalSteps
from sweep.compat.models import model_of
from sweep.errors import SweepError
from sweep.storage.store import incidents_of, model_arrays, way_back_of

Array: TypeAlias = NDArray[Any]


class Traffic:
    """A run's arrays by class, step, and link or node. Nodes are positions, and ids are text.

    A class is traffic whose steps share a clock at one node, its root; see
    `due_core.assignment.base.Flows`. The run `is_whole` unless the user has selected only some
    of its origins. The slice `by_departure` has the classes that are rooted at their origin. A
    class before those is rooted at its destination, and is followed by `arrival_steps`.

    An exit that has filled has no incident here. Its link is in `full_from`, with the clock time.

    Nodes and links are those as solved, and `way_back` gives the user's.
    """

    def __init__(self, run: xr.Dataset) -> None:
        _check_complete(run)
        self.model = model_of(run.attrs)
        self.ds = float(run.attrs["ds"])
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
        self.time = np.round(self.ds * np.arange(self.y.shape[1]), 12)

        self.ids = np.array([str(name) for name in run["node"].to_numpy().tolist()], dtype=object)
        self._position = {name: position for position, name in enumerate(self.ids)}
        self.tail = self._nodes(run["from_node"].to_numpy().tolist())
        self.head = self._nodes(run["to_node"].to_numpy().tolist())
        self.free_flow_time = run["free_flow_time"].to_numpy()
        self.capacity = run["capacity"].to_numpy()
        self.way_back = way_back_of(run)
        self._link_names = run["link_name"].to_numpy() if "link_name" in run else None
        incidents, self.full_from = _without_full_exits(run, self.way_back, self.y[0])
        self.services = services_of(self.capacity, incidents)

        self.roots = self._nodes(flows.roots)
        self.is_whole = flows.is_whole
        self.by_departure = slice(flows.n_by_arrival, None)
        self.arrival_steps = ArrivalSteps(self, arrays) if flows.n_by_arrival else None
        self.stranded = float(run.attrs.get("stranded_vehicles", 0.0))
        self.end = self._last_arrival(run)

    def _nodes(self, names: list[Any]) -> Array:
        return np.array([self.node(name) for name in names])

    def _last_arrival(self, run: xr.Dataset) -> float:
        """When the last vehicle arrives. Its indicator is infinite if some never do."""
        prefixes = ("", "background_")
        if any(run.attrs.get(f"{prefix}stranded_vehicles") for prefix in prefixes):
            arrivals = self.time[:, None] + self.offset[self.by_departure]
            end = np.max(arrivals, where=self.q[self.by_departure] > 0, initial=0.0)
            if self.arrival_steps is not None:
                end = max(end, self.arrival_steps.origin_last_arrival.max())
            return float(end)
        return float(max(run.attrs.get(f"{prefix}last_arrival_time", 0.0) for prefix in prefixes))

    @cached_property
    def names(self) -> PlaceNames:
        """What people call the roads, the junctions and the exits."""
        return PlaceNames.of_solved(self.ids, self._link_names, self.way_back)

    def node(self, name: int | str) -> int:
        """A node's position."""
        if str(name) not in self._position:
            raise SweepError(f"the run has no node {name}")
        return self._position[str(name)]

    def links_between(self, start: int | str, end: int | str) -> Array:
        """The positions of the user's links from one node to another."""
        way_back = self.way_back
        is_between = (way_back.tail == self.node(start)) & (way_back.head == self.node(end))
        links = np.flatnonzero(is_between[: way_back.n_links_before_turns])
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

    @cached_property
    def origins(self) -> Array:
        """The nodes at which trips start."""
        if self.arrival_steps is None:
            return self.roots
        return np.union1d(self.arrival_steps.origins, self.roots[self.by_departure])

    @cached_property
    def event_origins(self) -> Array:
        """The origins, without those of background traffic alone."""
        if self.arrival_steps is not None:
            return self.arrival_steps.origins
        if len(self.roots) == 1:
            return self.roots
        return self.roots[self.demand("event").any(axis=(1, 2))]

    def destinations(self, of: str = "all") -> Array:
        """The nodes at which trips end."""
        is_destination = np.asarray(self.demand(of)[self.by_departure].any(axis=(0, 1)))
        if self.arrival_steps is not None and of != "background":
            is_destination[self.arrival_steps.destination] = True
        return np.flatnonzero(is_destination)

    def most_delayed_ends(self, count: int) -> Array:
        """The nodes whose traffic of the event loses the most time, in the order of the nodes.

        They are destinations if the event's steps are departure times, and otherwise origins.
        """
        steps = self.arrival_steps
        if steps is not None:
            nodes = np.flatnonzero(steps.arrived)
            total_delay = steps.arrived[nodes] * (steps.mean_trip - steps.shortest_trip)[nodes]
        else:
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
        steps = self.arrival_steps
        if steps is not None and origin in steps.origins:
            of_class = 0
            leaving = self.passing(origin)[0, : len(steps.q)].clip(min=-1e9)
        else:
            of_class = int(np.flatnonzero(self.roots == origin)[-1])
            leaving = self.time
        joining = self.joining(link)[of_class, : len(leaving)].clip(-1e9, 1e9)
        return np.asarray(np.interp(clock, joining, leaving))

    @cached_property
    def vehicles(self) -> Array:
        """By link, how many vehicles take it."""
        return self.ds * self.y.sum(axis=(0, 1))

    @cached_property
    def peak_delay(self) -> Array:
        """By link, the longest wait of a step that has traffic on it."""
        classes = self.by_departure
        peak = np.max(self.w[classes], axis=(0, 1), where=self.y[classes] > 0, initial=0.0)
        if self.arrival_steps is not None:
            peak = np.maximum(peak, self.arrival_steps.peak_delay)
        return np.asarray(peak)

    @cached_property
    def delay(self) -> Array:
        """By link, the vehicle minutes spent waiting. A departure step has its mean of w."""
        total = np.zeros(len(self.tail))
        for w, y in zip(self.w[self.by_departure], self.y[self.by_departure], strict=True):
            total += (np.where(y[1:] > 0, w[1:] + w[:-1], 0.0) * y[1:]).sum(axis=0)
        total *= self.ds / 2
        if self.arrival_steps is not None:
            total += self.arrival_steps.link_delay.clip(min=0.0)
        return total

    @cached_property
    def wait(self) -> Array:
        """The delays w that stand for queues. An arrival step's do only where it has traffic."""
        if self.arrival_steps is None:
            return self.w
        return np.where(self.y > 0, self.w, 0.0)

    @cached_property
    def peak_queue(self) -> Array:
        """By link, the longest queue that a step's last vehicle meets."""

        def joining(links: Array) -> Array:
            return np.stack([self.joining(link) for link in links], axis=-1)

        peak = peak_queues(self.wait, self.capacity, joining, self.services)
        # At a full exit, w also holds what a driver would give for a space.
        for link in self.full_from:
            peak[link] = self.peak_delay[link] * self.capacity[link]
        return peak


def _without_full_exits(
    run: xr.Dataset, way_back: WayBack, y: Array
) -> tuple[Incidents | None, dict[int, float]]:
    """Part the real incidents from the endless closures that say when an exit's link was full."""
    incidents = incidents_of(run)
    if incidents is None or "spaces" not in run:
        return incidents, {}
    # A hazard may close an exit too. The closure of one that filled is the last on its link.
    spaces = run["spaces"].to_numpy()
    is_full = np.zeros(len(incidents.link), bool)
    for link in way_back.filled_exit_links(spaces, run.attrs["ds"], y).tolist():
        is_full[np.flatnonzero(incidents.link == link)[-1:]] = True
    times = zip(incidents.link[is_full].tolist(), incidents.start[is_full].tolist(), strict=True)
    return Incidents._make(column[~is_full] for column in incidents), dict(times)


def _check_complete(run: xr.Dataset) -> None:
    """Refuse a part of a run: queues depend on all links, nodes and earlier steps."""
    has_arrays = {"w", "y", "pi", "q", "free_flow_time"} <= set(run.data_vars) and "ds" in run.attrs
    if not has_arrays or any(
        run.sizes.get(dim) != run.attrs.get(f"{dim}s_as_solved", run.attrs[f"{dim}s"])
        for dim in ("link", "node")
    ):
        raise SweepError("this needs one whole run, as sweep.open_run returns it")
    time = run["time"].to_numpy()
    if time.ndim != 1 or not np.allclose(time, run.attrs["ds"] * np.arange(len(time))):
        steps_by = model_of(run.attrs).steps_by
        raise SweepError(f"this needs all of a run's {steps_by} times, from 0")
