"""From departure steps to clock time."""

from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.errors import SweepError

Array: TypeAlias = NDArray[Any]


class Traffic:
    """A run's arrays in memory, with nodes as positions and their ids as text."""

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
            run[name].transpose("time", ...).to_numpy() for name in ("w", "y", "pi", "q")
        )
        if any(np.isnan(array).any() for array in (self.w, self.y, self.pi, self.q)):
            source = run.encoding.get("source", "given")
            raise SweepError(f"the run {source} has missing values, so it is damaged or masked")
        self.free_flow_time = run["free_flow_time"].to_numpy()
        self.ids = np.array([str(name) for name in run["node"].to_numpy().tolist()], dtype=object)
        self._position = {name: position for position, name in enumerate(self.ids)}
        self.tail, self.head = (
            np.array([self._position[str(name)] for name in run[end].to_numpy().tolist()])
            for end in ("from_node", "to_node")
        )
        self.origin = self.node(run.attrs["origin"])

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


def link_curves(traffic: Traffic, links: Array) -> tuple[Array, Array, Array]:
    """By step and link: when its last vehicle joins the queue and leaves it, and its number."""
    joining = traffic.pi[:, traffic.tail[links]] + traffic.free_flow_time[links]
    joining += traffic.time[:, None]
    return joining, joining + traffic.w[:, links], traffic.ds * traffic.y[:, links].cumsum(axis=0)


def destination_curves(traffic: Traffic) -> tuple[Array, Array, Array, Array]:
    """The destinations; by step, when each one's last vehicle leaves and arrives; its number."""
    nodes = np.flatnonzero(traffic.q.any(axis=0))
    leaving = np.repeat(traffic.time[:, None], len(nodes), axis=1)
    count = traffic.ds * traffic.q[:, nodes].cumsum(axis=0)
    return nodes, leaving, leaving + traffic.pi[:, nodes], count


def counts_at(clock: Array, times: Array, count: Array) -> Array:
    """Read cumulative curves, one per column, at the given clock times."""
    values = np.zeros((len(clock), count.shape[1]))
    for column in np.flatnonzero(count[-1]):
        values[:, column] = np.interp(clock, times[:, column], count[:, column])
    return values
