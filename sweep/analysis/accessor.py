"""``run.due``: what a run's tensors imply but do not show."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sweep.analysis.clock import link_counts, trip_counts
from sweep.analysis.overflow import overflows
from sweep.analysis.routes import busiest_routes, route_flow, route_names, route_time
from sweep.analysis.traffic import Traffic
from sweep.errors import SweepError

# A default clock axis has a point per step, but no more than this many.
_MOST_CLOCK_POINTS = 2000


@xr.register_dataset_accessor("due")
class DueAccessor:
    """Views of one run by clock time, by link and by route.

    The stored tensors are indexed by departure time from the origin. Those who leave at s join a
    link's queue at clock time s + pi + c, and leave it w later. Between steps, counts are linear,
    so there they balance at a node only to within one step's traffic.

    Several origins are taken together. For the vehicles of one, use ``run.sel(origin=...).due``.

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
            Its ``w`` and ``y`` by departure time and its attributes. The coordinate ``link`` is
            its position in the run.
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
        chosen = self._run[["w", "y", "capacity", "free_flow_time"]].isel(link=position)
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
            Minutes since the first departure step; by default until the last arrival.

        Returns
        -------
        xarray.Dataset
            By ``clock`` and ``link``: the cumulative ``arrivals`` and ``departures``, the
            ``queue`` between them, and the mean ``inflow`` and ``outflow`` since the clock time
            before.
        """
        traffic = self.traffic
        times = self._clock(clock)
        positions = np.arange(self._run.sizes["link"])
        if links is not None:
            positions = np.concatenate([traffic.links_between(*ends) for ends in links])
        arrivals, departures = np.zeros((2, len(times), len(positions)))
        for k in np.flatnonzero(traffic.vehicles[positions]):
            arrivals[:, k], departures[:, k] = link_counts(traffic, int(positions[k]), times)
        elapsed = np.diff(times, prepend=0.0)[:, None]
        per_minute = 1 / np.where(elapsed > 0, elapsed, np.inf)
        variables = {
            "arrivals": (arrivals, "veh", "cumulative arrivals at the bottleneck"),
            "departures": (departures, "veh", "cumulative departures from the bottleneck"),
            "queue": (np.maximum(arrivals - departures, 0.0), "veh", "queue length"),
            "inflow": (np.diff(arrivals, axis=0, prepend=0) * per_minute, "veh/min", "inflow"),
            "outflow": (np.diff(departures, axis=0, prepend=0) * per_minute, "veh/min", "outflow"),
        }
        ends = {name: self._run.variables[name][positions] for name in ("from_node", "to_node")}
        return _dataset(
            ("clock", "link"), variables, _clock_axis(times) | {"link": positions} | ends
        )

    def trips(self, clock: ArrayLike | None = None, of: str = "all") -> xr.Dataset:
        """Count the vehicles that have left their origin and reached each destination.

        Parameters
        ----------
        clock : array_like, optional
            As for `curves`.
        of : {"all", "event", "background"}, optional
            Whose vehicles, if the run has background traffic.

        Returns
        -------
        xarray.Dataset
            Cumulative ``departures`` and ``arrivals`` by ``clock`` and destination ``node``.
        """
        traffic = self.traffic
        times = self._clock(clock)
        q = traffic.demand(of)
        nodes = traffic.destinations(of)
        left, arrived = np.zeros((2, len(times), len(nodes)))
        for k, node in enumerate(nodes):
            left[:, k], arrived[:, k] = trip_counts(traffic, q, node, times)
        variables = {
            "departures": (left, "veh", "cumulative departures"),
            "arrivals": (arrived, "veh", "cumulative arrivals"),
        }
        ids = {"node": self._run["node"].to_numpy()[nodes]}
        return _dataset(("clock", "node"), variables, _clock_axis(times) | ids)

    def routes(self, destination: int | str | None = None, most: int = 6) -> xr.Dataset:
        """Find the busiest routes in use to a destination, without listing all routes.

        An equilibrium fixes link flows only. They are split into routes by letting the traffic
        that leaves a node mix all that entered it.

        Parameters
        ----------
        destination : int or str, optional
            By default any exit, if the run has exits.
        most : int, optional
            How many routes to return at most.

        Returns
        -------
        xarray.Dataset
            By departure ``time`` and ``route``: the ``flow``, and the ``travel_time`` of a
            driver who takes the route, in use or not. Each route is labelled by its nodes.
        """
        traffic = self.traffic
        if destination is not None:
            node = traffic.node(destination)
        elif traffic.way_back.has_exits:
            node = traffic.way_back.outside
        else:
            raise SweepError("the run has no exits, so name a destination")
        routes = busiest_routes(traffic, node, most)
        if not routes:
            raise SweepError(f"no traffic goes to node {destination}")
        flow = np.column_stack([route_flow(traffic, route) for route in routes])
        time = np.column_stack([route_time(traffic, route) for route in routes])
        variables = {
            "flow": (flow, "veh/min", "route flow"),
            "travel_time": (time, "min", "route time"),
        }
        names = route_names(traffic, routes)
        labels = {"time": self._run["time"].variable, "route": np.array(names, dtype=object)}
        return _dataset(("time", "route"), variables, labels)

    def exits(self, clock: ArrayLike | None = None) -> xr.DataArray:
        """Count the vehicles that have left by each exit.

        Parameters
        ----------
        clock : array_like, optional
            As for `curves`.

        Returns
        -------
        xarray.DataArray
            Cumulative vehicles by ``clock`` and ``exit``.
        """
        traffic = self.traffic
        way_back = traffic.way_back
        if not way_back.has_exits:
            raise SweepError("the run has no exits; see demand.exits")
        times = self._clock(clock)
        left = np.column_stack(
            [link_counts(traffic, int(link), times)[0] for link in way_back.exit_links]
        )
        labels = _clock_axis(times) | {"exit": self._run["node"].to_numpy()[way_back.exits]}
        meaning = {"units": "veh", "long_name": "vehicles that have left"}
        return xr.DataArray(left, labels, ("clock", "exit"), "vehicles", meaning)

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
        """Tabulate the links, with one row per departure time and link.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``link``, ``from_node``, ``to_node``, ``w`` and ``y``.
        """
        dims = [*self._run["w"].transpose(..., "time", "link").dims]
        frame = self._run[["w", "y"]].to_dataframe(dims).reset_index()
        return frame[[*dims, "from_node", "to_node", "w", "y"]]

    def node_frame(self) -> pd.DataFrame:
        """Tabulate the nodes, with one row per departure time and node.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``node``, ``pi`` and ``q``.
        """
        dims = [*self._run["q"].transpose(..., "time", "node").dims]
        return self._run[["pi", "q"]].to_dataframe(dims).reset_index()[[*dims, "pi", "q"]]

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
