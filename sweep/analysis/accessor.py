"""``run.due``: what a run's tensors imply but do not show."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sweep.analysis.clock import road_counts
from sweep.analysis.exits import exit_counts, exit_names, exit_table
from sweep.analysis.groups import Origins, group_figures, origin_figures, trip_windows, weights_of
from sweep.analysis.overflow import overflows
from sweep.analysis.roads import without_turns
from sweep.analysis.routes import (
    busiest_routes,
    departure_times,
    route_flow,
    route_names,
    route_time,
)
from sweep.analysis.traffic import Traffic
from sweep.analysis.zones import zone_table
from sweep.errors import SweepError

# A default clock axis has a point per step, but no more than this many.
_MOST_CLOCK_POINTS = 2000


@xr.register_dataset_accessor("due")
class DueAccessor:
    """Views of one run by clock time, by link and by route.

    The stored tensors are indexed by departure time from the origin, or with ``steps_by=arrival``
    by arrival time at the destination. These views mean the same for both. Within a step, counts
    are linear, so there they balance at a node only to within one step's traffic.

    All origins are taken together, unless you give ``origins``.

    Parameters
    ----------
    run : xarray.Dataset
        A whole run, as `sweep.open_run` returns it.
    """

    def __init__(self, run: xr.Dataset) -> None:
        self._run = run

    @cached_property
    def traffic(self) -> Traffic:
        """The run's arrays in memory, for the plots. Its form may change between releases."""
        return Traffic(self._run)

    @cached_property
    def _by_road(self) -> xr.Dataset:
        return without_turns(self._run, tensors=True)

    def link(
        self, from_node: int | str, to_node: int | str, parallel: int | None = None
    ) -> xr.Dataset:
        """Select a link by its end nodes.

        Parameters
        ----------
        from_node, to_node : int or str
        parallel : int, optional
            Which of several parallel links, from 0.

        Returns
        -------
        xarray.Dataset
            Its ``w`` and ``y`` by step, and its attributes. The coordinate ``link`` is its
            position in the run.
        """
        links = self.traffic.links_between(from_node, to_node)
        if parallel is None and len(links) == 1:
            parallel = 0
        if parallel not in range(len(links)):
            raise SweepError(
                f"{len(links)} links lead from {from_node} to {to_node}; "
                f"choose one with parallel=0 to {len(links) - 1}"
            )
        position = links[parallel]
        chosen = self._by_road[["w", "y", "capacity", "free_flow_time"]].isel(link=position)
        return chosen.assign_coords(link=position)

    def curves(
        self,
        links: Sequence[tuple[int | str, int | str]] | None = None,
        clock: ArrayLike | None = None,
    ) -> xr.Dataset:
        """Count the vehicles at each link's bottleneck, by clock time.

        Parameters
        ----------
        links : sequence of (from_node, to_node), optional
            By default all links. Parallel links are all included.
        clock : array_like, optional
            Clock times in minutes; by default until the last arrival.

        Returns
        -------
        xarray.Dataset
            By ``clock`` and ``link``: the cumulative ``arrivals`` and ``departures``, the
            ``queue`` between them, and the mean ``inflow`` and ``outflow`` since the clock time
            before.
        """
        traffic = self.traffic
        times = self._clock(clock)
        positions = np.arange(traffic.way_back.n_links_before_turns)
        if links is not None:
            positions = np.concatenate([traffic.links_between(*ends) for ends in links])
        arrivals, departures = road_counts(traffic, positions, times)
        elapsed = np.diff(times, prepend=0.0)[:, None]
        per_minute = 1 / np.where(elapsed > 0, elapsed, np.inf)
        variables = {
            "arrivals": (arrivals, "veh", "cumulative arrivals at the bottleneck"),
            "departures": (departures, "veh", "cumulative departures from the bottleneck"),
            "queue": (np.maximum(arrivals - departures, 0.0), "veh", "queue length"),
            "inflow": (np.diff(arrivals, axis=0, prepend=0) * per_minute, "veh/min", "inflow"),
            "outflow": (np.diff(departures, axis=0, prepend=0) * per_minute, "veh/min", "outflow"),
        }
        roads = without_turns(self._run)
        ends = {name: roads.variables[name][positions] for name in ("from_node", "to_node")}
        return _dataset(
            ("clock", "link"), variables, _clock_axis(times) | {"link": positions} | ends
        )

    def trips(
        self, clock: ArrayLike | None = None, of: str = "all", *, origins: Origins | None = None
    ) -> xr.Dataset:
        """Count the vehicles that have left their origin and reached each destination.

        Parameters
        ----------
        clock : array_like, optional
            As for `curves`.
        of : {"all", "event", "background"}, optional
            Whose vehicles, if the run has background traffic.
        origins : int, str, sequence or mapping, optional
            As for `summary`.

        Returns
        -------
        xarray.Dataset
            Cumulative ``departures`` and ``arrivals`` by ``clock`` and destination ``node``.
            Stranded vehicles are in neither.
        """
        traffic = self.traffic
        times = self._clock(clock)
        weights = weights_of(traffic, origins)
        nodes = traffic.destinations(of)
        left, arrived = np.zeros((2, len(times), len(nodes)))
        for k, node in enumerate(nodes):
            leaving, arriving = trip_windows(traffic, weights, of, node)
            left[:, k] = leaving.count_by(times)
            arrived[:, k] = arriving.count_by(times)
        variables = {
            "departures": (left, "veh", "cumulative departures"),
            "arrivals": (arrived, "veh", "cumulative arrivals"),
        }
        ids = {"node": self._run["node"].to_numpy()[nodes]}
        return _dataset(("clock", "node"), variables, _clock_axis(times) | ids)

    def summary(self, origins: Origins | None = None) -> pd.Series:
        """Sum up the trips from an origin or a group of origins, without background traffic.

        Parameters
        ----------
        origins : int, str, sequence or mapping, optional
            A node's id, several ids, or ids with the share of each one's vehicles that counts. By
            default all origins.

        Returns
        -------
        pandas.Series
            The columns of `origin_frame`, and ``arrival_time_50`` and ``arrival_time_90``. A
            figure that the run does not tell is NaN.
        """
        return pd.Series(group_figures(self.traffic, weights_of(self.traffic, origins)))

    def origin_frame(self) -> pd.DataFrame:
        """Tabulate the trips, with one row per origin and without background traffic.

        Returns
        -------
        pandas.DataFrame
            The ``origin``, the ``vehicles`` that travel, its ``stranded_vehicles``,
            ``mean_travel_time``, ``first_departure_time``, ``last_departure_time`` and
            ``last_arrival_time``, which is infinite if some are stranded.
        """
        frame = origin_figures(self.traffic)
        frame.insert(0, "origin", self._run["node"].to_numpy()[frame.index])
        return frame.reset_index(drop=True)

    def zone_frame(self) -> pd.DataFrame:
        """Tabulate the trips, with one row per zone of the demand and without background traffic.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``zone``: the ``vehicles`` that travel, its ``stranded_vehicles``,
            ``arrival_time_50``, ``arrival_time_90``, ``last_arrival_time`` and
            ``mean_travel_time``. They mean what the run's indicators do. A zone without vehicles
            has no times.
        """
        return zone_table(self._run)

    def routes(
        self, destination: int | str | None = None, most: int = 6, *, origins: Origins | None = None
    ) -> xr.Dataset:
        """Find the busiest routes in use to a destination, without listing all routes.

        An equilibrium fixes link flows only. They are split into routes by letting the traffic
        that leaves a node mix all that entered it.

        Parameters
        ----------
        destination : int or str, optional
            By default any exit, or the one destination of a run with ``steps_by=arrival``.
        most : int, optional
            How many routes to return at most. They are sought from as many of the busiest origins.
        origins : int, str, sequence or mapping, optional
            As for `summary`.

        Returns
        -------
        xarray.Dataset
            By departure ``time`` and ``route``: the ``flow``, and the ``travel_time`` of a
            driver who takes the route, in use or not. Each route is labelled by its nodes.
            The times are departures even if the run's steps are arrival times.
        """
        traffic = self.traffic
        if destination is not None:
            node = traffic.node(destination)
        elif traffic.arrival_steps is not None:
            node = traffic.arrival_steps.destination
        elif traffic.way_back.has_exits:
            node = traffic.way_back.outside
        else:
            raise SweepError("the run has no exits, so name a destination")
        weights = weights_of(traffic, origins)
        routes = busiest_routes(traffic, node, weights, most)
        if not routes:
            source = "" if origins is None else " from those origins"
            raise SweepError(f"no traffic goes to node {traffic.ids[node]}{source}")
        leaving = departure_times(traffic, routes)
        flow = np.column_stack([route_flow(traffic, route, leaving) for route in routes])
        flow *= weights[[traffic.tail[route.links[0]] for route in routes]]
        time = np.column_stack([route_time(traffic, route, leaving) for route in routes])
        variables = {
            "flow": (flow, "veh/min", "route flow"),
            "travel_time": (time, "min", "route time"),
        }
        names = route_names(traffic, routes)
        axis = ("time", leaving, {"units": "min", "long_name": "departure time"})
        labels = {"time": axis, "route": np.array(names, dtype=object)}
        return _dataset(("time", "route"), variables, labels)

    def exits(
        self, clock: ArrayLike | None = None, *, origins: Origins | None = None
    ) -> xr.DataArray:
        """Count the vehicles that have left by each exit.

        Parameters
        ----------
        clock : array_like, optional
            As for `curves`.
        origins : int, str, sequence or mapping, optional
            As for `summary`.

        Returns
        -------
        xarray.DataArray
            Cumulative vehicles by ``clock`` and ``exit``, with each exit's ``name`` if any has one.
        """
        traffic = self.traffic
        times = self._clock(clock)
        left = exit_counts(traffic, weights_of(traffic, origins), times)
        labels = _clock_axis(times) | {"exit": self._run["node"].to_numpy()[traffic.way_back.exits]}
        names = exit_names(self._run, traffic)
        if any(names):
            labels["name"] = ("exit", names)
        meaning = {"units": "veh", "long_name": "vehicles that have left"}
        return xr.DataArray(left, labels, ("clock", "exit"), "vehicles", meaning)

    def exit_frame(self, origins: Origins | None = None) -> pd.DataFrame:
        """Tabulate the exits, with one row for each.

        Parameters
        ----------
        origins : int, str, sequence or mapping, optional
            As for `summary`.

        Returns
        -------
        pandas.DataFrame
            The node ``exit``, its ``name``, the ``vehicles`` that it takes from those origins, its
            ``spaces``, and the clock time ``full_from``, which is NaN if it never fills.
        """
        return exit_table(self._run, self.traffic, weights_of(self.traffic, origins))

    def overflows(self) -> pd.DataFrame:
        """List the links whose queue would not fit on the road, and so would block others.

        Returns
        -------
        pandas.DataFrame
            Each one's position ``link``, its ends and ``name``, the vehicles that it has ``room``
            for, its ``peak_queue``, and the ``first`` and ``last`` clock time at which the queue
            is too long, to within a step.
        """
        return overflows(self._run, self.traffic)

    def link_frame(self) -> pd.DataFrame:
        """Tabulate the links, with one row per step and link.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``link``, ``from_node``, ``to_node``, ``w`` and ``y``.
        """
        dims = [*self._run["w"].transpose(..., "time", "link").dims]
        frame = self._by_road[["w", "y"]].to_dataframe(dims).reset_index()
        return frame[[*dims, "from_node", "to_node", "w", "y"]]

    def node_frame(self) -> pd.DataFrame:
        """Tabulate the nodes, with one row per step and node.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``node``, ``pi`` and ``q``.
        """
        dims = [*self._run["q"].transpose(..., "time", "node").dims]
        by_node = without_turns(self._run)[["pi", "q"]]
        return by_node.to_dataframe(dims).reset_index()[[*dims, "pi", "q"]]

    def _clock(self, clock: ArrayLike | None) -> Any:
        if clock is not None:
            times = np.atleast_1d(np.asarray(clock, dtype=np.float64))
            if times.ndim != 1 or not (np.diff(times) > 0).all():
                raise SweepError("clock times must be increasing")
            return times
        ds = self.traffic.ds
        end = self.traffic.end
        spacing = ds * max(np.ceil(end / ds / _MOST_CLOCK_POINTS), 1)
        return spacing * np.arange(np.ceil(end / spacing) + 1)


def _clock_axis(times: Any) -> dict[str, Any]:
    return {"clock": ("clock", times, {"units": "min", "long_name": "clock time"})}


def _dataset(
    dims: tuple[str, str], variables: dict[str, Any], labels: dict[str, Any]
) -> xr.Dataset:
    arrays = {
        name: (dims, values, {"units": units, "long_name": long_name})
        for name, (values, units, long_name) in variables.items()
    }
    return xr.Dataset(arrays, labels)
