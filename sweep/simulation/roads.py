"""The links that a run's vehicles use, as UXsim needs them: in metres, seconds and whole lanes.

A lane of UXsim has a capacity of its own, which follows from its speed and its jam density. Each
link gets enough lanes for that to exceed the run's capacity, which is then set at the link's end.
The room on a link does not depend on those lanes.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from due_core.model.arrays import Flags, Floats, Ints
from due_core.model.queues import JAM_DENSITY
from due_core.model.way_back import NOWHERE
from sweep.analysis.clock import link_counts
from sweep.analysis.traffic import Traffic
from sweep.storage.simulations import INFLOW_CAPPED, NO_BLOCKING

REACTION_TIME = 1.0  # seconds, which is also UXsim's time step
UNLIMITED = 1e11  # veh/s; UXsim takes anything above 1e10 for no limit

# What is assumed of a road whose length or lanes are unknown.
_ASSUMED_SPEED = 50.0  # km/h
_ASSUMED_LANE_CAPACITY = 1800.0  # veh/h
_MOST_ASSUMED_LANES = 50  # a greater capacity stands for no limit

# UXsim divides by both.
_SHORTEST_TIME = 0.1  # seconds
_SHORTEST_LENGTH = 1.0  # metres

_ENDLESS_DENSITY = 1e6  # veh/m, at which vehicles are too short to block anything

# Lanes are sized for no more than this many times a link's peak inflow, plus 1 veh/s. An idle link
# of UXsim lets one vehicle a lane through at once, so needless lanes would shorten its queue.
_SURGE = 3.0

# Whole vehicles come in bunches, so without blocking a link's entrance must be this much wider.
_BUNCHING = 1.5

# A road's flow may be at most this share of its speed times its jam density.
_DENSEST_FLOW = 2 / 3

_MOST_MOMENTS = 500  # at which the peak inflow is sought


class Links(NamedTuple):
    """UXsim's links in one case. Densities are in veh/m of all lanes, and rates in veh/s."""

    position: Ints  # in the network as solved
    tail: Ints
    head: Ints
    length: Floats
    speed: Floats
    lanes: Ints
    jam_density: Floats
    capacity_in: Floats
    merge_priority: Floats


class Roads:
    """The links in use, and in `notes` what had to be assumed about them.

    The connectors that turns have added in a junction are left out, and their ends are one node
    again. Each vehicle keeps to its route, so it makes no banned turn.
    """

    def __init__(self, run: xr.Dataset, traffic: Traffic, is_used: Flags) -> None:
        is_inner = traffic.way_back.user_link == NOWHERE
        self._links = np.flatnonzero(is_used & ~is_inner)
        links = self._links
        junction = _joined_nodes(traffic, is_inner)
        self._tail = junction[traffic.tail[links]]
        self._head = junction[traffic.head[links]]
        # The strands into which a long ban splits a road are roads, each with its share of lanes.
        road = traffic.way_back.user_link[links]
        self._is_road = (road != NOWHERE) & traffic.way_back.is_road[road]
        highest_rates = [max(traffic.service(link).rates) for link in links.tolist()]
        self._capacity = np.array(highest_rates) / 60
        self._peak_inflow = _peak_inflow(traffic, links) / 60
        self._flow = np.minimum(self._capacity, _SURGE * self._peak_inflow + 1.0)
        self.notes: list[str] = []

        seconds = 60 * traffic.free_flow_time[links]
        metres = self._known_or(
            1000 * _column(run, "length")[links],
            seconds * _ASSUMED_SPEED / 3.6,
            f"have no length, so it is taken from their free-flow time at {_ASSUMED_SPEED:g} km/h",
        )
        self._length = np.maximum(metres, _SHORTEST_LENGTH)
        self._speed = self._length / np.maximum(seconds, _SHORTEST_TIME)
        by_capacity = np.round(3600 * self._capacity / _ASSUMED_LANE_CAPACITY)
        self._lanes = self._known_or(
            _column(run, "lanes")[links],
            np.where(self._is_road, by_capacity.clip(1, _MOST_ASSUMED_LANES), 1.0),
            "have no number of lanes, so they get one for each "
            f"{_ASSUMED_LANE_CAPACITY:,g} veh/h of capacity",
        )

        density = self._lanes * (run.attrs.get("jam_density") or JAM_DENSITY) / 1000
        least_density = self._flow / (_DENSEST_FLOW * self._speed)
        self._jam_density = np.maximum(density, least_density)
        self._note(
            (density < least_density) & (seconds > REACTION_TIME),
            "are too slow to carry their capacity on their lanes, so they are given more room",
        )

    def in_case(self, case: str) -> Links:
        """The links with no blocking, with spillback, or with their inflow capped too."""
        if case == NO_BLOCKING:
            density = np.full(len(self._links), _ENDLESS_DENSITY)
            lanes = np.ceil(REACTION_TIME * np.maximum(_BUNCHING * self._peak_inflow, self._flow))
        else:
            density = self._jam_density
            lanes = self._lanes_with_spillback()
        capacity = np.minimum(self._capacity, UNLIMITED)
        is_capped = self._is_road & (case == INFLOW_CAPPED)
        return Links(
            position=self._links,
            tail=self._tail,
            head=self._head,
            length=self._length,
            speed=self._speed,
            lanes=lanes.clip(min=1).astype(int),
            jam_density=density,
            capacity_in=np.where(is_capped, capacity, UNLIMITED),
            merge_priority=self._flow if case == NO_BLOCKING else self._merge_priority(),
        )

    def _merge_priority(self) -> Floats:
        """Roads merge in proportion to their capacities, as far as those are a road's."""
        return self._capacity.clip(max=_MOST_ASSUMED_LANES * _ASSUMED_LANE_CAPACITY / 3600)

    def _lanes_with_spillback(self) -> Floats:
        # In a triangular fundamental diagram, 1 / flow = reaction / lanes + 1 / (speed * density).
        needed = REACTION_TIME / (1 / self._flow - 1 / (self._speed * self._jam_density))
        lanes = np.maximum(np.ceil(needed), np.round(self._lanes))
        # A link that is shorter than a vehicle takes the next one only after two time steps.
        is_short = self._length * self._jam_density <= lanes
        return np.where(is_short, np.maximum(lanes, np.ceil(2 * REACTION_TIME * self._flow)), lanes)

    def _known_or(self, given: Floats, assumed: Floats, words: str) -> Floats:
        is_known = np.isfinite(given) & (given > 0)
        self._note(~is_known, words)
        return np.where(is_known, given, assumed)

    def _note(self, applies: Flags, words: str) -> None:
        count = np.count_nonzero(applies & self._is_road)
        if count == self._is_road.sum() > 0:
            self.notes.append(f"The roads {words}.")
        elif count:
            self.notes.append(f"Some roads {words}.")


def _column(run: xr.Dataset, name: str) -> Floats:
    if name not in run:
        return np.full(run.sizes["link"], np.nan)
    return run[name].to_numpy().astype(float)


def _joined_nodes(traffic: Traffic, is_inner: Flags) -> Ints:
    """A number for each node, which the nodes that some links join have in common."""
    ends = (traffic.tail[is_inner], traffic.head[is_inner])
    graph = coo_array((np.ones(is_inner.sum()), ends), shape=(len(traffic.ids),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _peak_inflow(traffic: Traffic, links: Ints) -> Floats:
    """The most vehicles a minute that enter each of some links in the run."""
    spacing = max(traffic.ds, traffic.end / _MOST_MOMENTS)
    joined, _ = link_counts(traffic, links, np.arange(0, traffic.end + 2 * spacing, spacing))
    return np.asarray(np.diff(joined, axis=0).max(axis=0) / spacing)
