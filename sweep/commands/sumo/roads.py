"""A run's roads as SUMO's edges, before any file is written.

Each link becomes two edges: the road, and at its end a very short gate with one lane. In SUMO's
mesoscopic model, a vehicle follows the one before it by its spacing over the speed limit. So a
gate's speed limit sets the link's capacity. That does not hold on a route's last edge, so routes
end on one more edge, a sink.

SUMO fixes that headway when it starts. But a gate holds one vehicle at a time, so during an
incident a sign lowers its limit until driving through takes as long as the incident's headway.
"""

import math
from collections import Counter, defaultdict
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import xarray as xr

from due_core.model.incidents import Service
from due_core.model.queues import JAM_DENSITY
from due_core.model.way_back import NOWHERE
from sweep.analysis.geometry import Projection, link_lines, metres_per_unit
from sweep.analysis.traffic import Array, Traffic
from sweep.errors import SweepError

GATE_LENGTH = 0.1  # m, the shortest edge that SUMO has
TOP_SPEED = 1000.0  # m/s, for links that take no time and gates without a limit

_LEAST_SPEED = 0.05  # m/s; the mesoscopic model takes any lower limit for this
_ASSUMED_SPEED = 50 / 3.6  # m/s, which gives a length to links without one
_ASSUMED_LANE_CAPACITY = 30.0  # veh/min, which gives lanes to links without any
_MOST_ASSUMED_LANES = 16
_DRAWN_GATE = 1.0  # m; netconvert needs a gate's ends apart
_DRAWN_EXIT = 20.0  # m
_SKETCH_WIDTH = 5000.0  # m, for a network that is not drawn to scale


class Road(NamedTuple):
    """A link in SUMO's terms: ids that it accepts, metres, and m/s."""

    id: str
    start: str
    end: str
    name: str
    length: float
    speed: float
    lanes: int
    line: Array  # from its start, by its gate's start, to its end
    service: Service

    @property
    def gate(self) -> str:
        """The id of its gate, and of the node at which that starts."""
        return f"{self.id}@gate"

    @property
    def sink(self) -> str:
        """The id of the edge on which trips end that end with this road, and of its last node."""
        return f"{self.end}@end"

    @property
    def open_rates(self) -> set[float]:
        """Its capacities, in veh/min, while it is not closed."""
        return set(self.service.rates) - {0}

    @property
    def gate_length(self) -> float:
        """In metres: as short as it can be, if driving through is to take its longest headway."""
        if len(self.open_rates) == 1:
            return GATE_LENGTH
        return max(GATE_LENGTH, 60 * _LEAST_SPEED / min(self.open_rates))

    @property
    def is_ever_closed(self) -> bool:
        """Whether its gate needs a traffic light."""
        return 0 in self.service.rates


class Roads:
    """The open roads and the exits of a run.

    Attributes
    ----------
    by_link
        Each road, by its link's position. The links that only stand for turns have none.
        Each strand of a road within a longer ban is a road of its own, which keeps the ban.
    destinations
        The ids of the nodes that get a sink.
    spacing
        The metres that a vehicle takes in a queue.
    assumed
        Notes on what the run does not tell.
    """

    def __init__(self, run: xr.Dataset, traffic: Traffic) -> None:
        self._traffic = traffic
        self._through = run["through"].to_numpy()
        self.spacing = 1000 / run.attrs.get("jam_density", JAM_DENSITY)
        self.assumed: list[str] = []
        self.by_link: dict[int, Road] = {}

        way_back = traffic.way_back
        self._is_turn = way_back.user_link == NOWHERE
        seconds = 60 * traffic.free_flow_time
        lengths = self._lengths(run, seconds)
        lanes = self._lanes(run)
        lines = _lines(run, traffic)
        names = run["link_name"].to_numpy() if "link_name" in run else np.full(len(lanes), "")
        n_parallel: Counter[str] = Counter()
        for link in np.flatnonzero(~self._is_turn).tolist():
            start = self._node_id(traffic.tail[link])
            end = f"{start}@exit"
            if traffic.head[link] != way_back.outside:
                end = self._node_id(traffic.head[link])
            road_id = f"{start}/{end}"
            n_parallel[road_id] += 1
            if n_parallel[road_id] > 1:
                road_id += f"/{n_parallel[road_id]}"
            if not self._is_open(link):
                continue
            self.by_link[link] = Road(
                id=road_id,
                start=start,
                end=end,
                name=str(names[link]),
                length=lengths[link],
                speed=lengths[link] / max(seconds[link], lengths[link] / TOP_SPEED),
                lanes=int(lanes[link]),
                line=_with_gate(lines[way_back.user_link[link]]),
                service=traffic.service(link),
            )

        ends = traffic.destinations()
        self.destinations = {self._node_id(node) for node in ends if node != way_back.outside}
        self.destinations |= {f"{self._node_id(node)}@exit" for node in way_back.exits}

    def _node_id(self, node: int) -> str:
        """The user's id, with the characters that SUMO refuses spelled as in a URL."""
        return quote(self._traffic.ids[self._traffic.way_back.user_node[node]], safe="#")

    def _is_open(self, link: int) -> bool:
        traffic = self._traffic
        return any(traffic.service(link).rates) and math.isfinite(traffic.free_flow_time[link])

    def _lengths(self, run: xr.Dataset, seconds: Array) -> Array:
        known = 1000 * _column(run, "length")
        n_unknown = int((~(known > 0) & (seconds > 0) & self._traffic.way_back.is_road).sum())
        if n_unknown:
            self.assumed.append(f"{n_unknown:,} links have no length, and got that for 50 km/h")
        return np.where(known > 0, known, seconds * _ASSUMED_SPEED).clip(min=GATE_LENGTH)

    def _lanes(self, run: xr.Dataset) -> Array:
        is_road = self._traffic.way_back.is_road
        known = _column(run, "lanes")
        n_unknown = int((~(known > 0) & is_road).sum())
        if n_unknown:
            self.assumed.append(f"{n_unknown:,} links have no lanes, and got one per 1,800 veh/h")
        needed = (self._traffic.capacity / _ASSUMED_LANE_CAPACITY).clip(1, _MOST_ASSUMED_LANES)
        return np.ceil(np.where(known > 0, known, np.where(is_road, needed, 1)))

    def gate_speed(self, road: Road, rate: float) -> float:
        """The limit at which a road's gate passes so many vehicles a minute."""
        metres = self.spacing if rate == max(road.open_rates) else road.gate_length
        return float(np.clip(metres * rate / 60, _LEAST_SPEED, TOP_SPEED))

    def check_capacities(self, used: set[int]) -> None:
        """Refuse a capacity that a gate cannot hold traffic down to, on links that are used."""
        least = 60 * _LEAST_SPEED / self.spacing
        for link in sorted(used & self.by_link.keys()):
            road = self.by_link[link]
            lowest = min(road.open_rates)
            if lowest < least:
                raise SweepError(
                    f"link {road.start} -> {road.end} carries {60 * lowest:.3g} veh/h, but SUMO "
                    f"cannot hold a link below {60 * least:.3g} veh/h; close it instead"
                )

    def successors(self) -> dict[int, list[int]]:
        """For each road's link, those that may follow it, directly or by an allowed turn."""
        traffic = self._traffic
        leaving = defaultdict(list)
        for link, tail in enumerate(traffic.tail.tolist()):
            if self._through[tail] and self._is_open(link):
                leaving[tail].append(link)
        successors = {}
        for link in self.by_link:
            reached: set[int] = set()
            waiting = [link]
            while waiting:
                onward = set(leaving[traffic.head[waiting.pop()]]) - reached
                reached |= onward
                waiting += [each for each in onward if self._is_turn[each]]
            successors[link] = sorted(reached & self.by_link.keys())
        return successors


def _column(run: xr.Dataset, name: str) -> Array:
    if name not in run:
        return np.full(run.sizes["link"], np.nan)
    return run[name].to_numpy()


def _lines(run: xr.Dataset, traffic: Traffic) -> list[Array]:
    """Each link's points in metres. They are only drawn, and do not set an edge's length."""
    way_back = traffic.way_back
    lines = []
    if "node_x" in run.coords:
        projection = Projection.of(run)
        scale = metres_per_unit(run, projection) or _SKETCH_WIDTH / (projection.width or 1.0)
        lines = [scale * projection.apply(line) for line in link_lines(run)]
    if not lines or not all(np.isfinite(lines[k]).all() for k in np.flatnonzero(way_back.is_road)):
        angles = 2 * np.pi * way_back.user_node / len(way_back.user_node)
        on_circle = _SKETCH_WIDTH / 2 * np.column_stack((np.cos(angles), np.sin(angles)))
        lines = list(np.stack((on_circle[traffic.tail], on_circle[traffic.head]), axis=1))
    for link in way_back.exit_links:
        lines[link] = np.array([lines[link][0], lines[link][0] + _DRAWN_EXIT])
    return lines


def _with_gate(line: Array) -> Array:
    """Add the point at which the gate starts, just before the end."""
    backwards = line[-2] - line[-1]
    share = _DRAWN_GATE / max(np.hypot(*backwards), 2 * _DRAWN_GATE)
    return np.vstack((line[:-1], line[-1] + share * backwards, line[-1]))
