"""Where a run's links lie."""

import numpy as np
import xarray as xr

from sweep.analysis.clock import Array
from sweep.errors import SweepError


def link_points(run: xr.Dataset) -> tuple[Array, Array]:
    """All links' points from start to end, with their bends, and where each link's stop."""
    if "node_x" not in run.coords:
        raise SweepError("the run's network has no coordinates; set network.nodes_path")
    nodes, ids, size = (
        np.column_stack((run["node_x"], run["node_y"])),
        run.indexes["node"],
        run.sizes["link"],
    )
    bends = run["bend_ends"].to_numpy() if "bend_ends" in run else np.zeros(size, np.int64)
    stops = bends + 2 * np.arange(1, size + 1)
    starts, points = np.append(0, stops[:-1]), np.empty((stops[-1], 2))
    for places, end in ((starts, "from_node"), (stops - 1, "to_node")):
        points[places] = nodes[ids.get_indexer(run[end].to_numpy())]
    if "bend_ends" in run:
        between = np.delete(np.arange(len(points)), np.append(starts, stops - 1))
        points[between] = np.column_stack((run["bend_x"], run["bend_y"]))
    return points, stops


def link_lines(run: xr.Dataset) -> list[Array]:
    """Each link's points."""
    points, stops = link_points(run)
    return np.split(points, stops[:-1])
