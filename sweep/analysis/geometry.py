"""Where a run's links lie."""

import numpy as np
import xarray as xr

from sweep.analysis.traffic import Array
from sweep.errors import SweepError


def link_points(run: xr.Dataset) -> tuple[Array, Array]:
    """All links' points from start to end, with their bends, and where each link's stop."""
    if "node_x" not in run.coords:
        raise SweepError("the run's network has no coordinates; set network.nodes_path")
    nodes = np.column_stack((run["node_x"], run["node_y"]))
    ids = run.indexes["node"]
    n_links = run.sizes["link"]
    bend_ends = run["bend_ends"].to_numpy() if "bend_ends" in run else np.zeros(n_links, np.int64)
    stops = bend_ends + 2 * np.arange(1, n_links + 1)  # each link has its two ends as well
    starts = np.append(0, stops[:-1])
    points = np.empty((stops[-1], 2))
    points[starts] = nodes[ids.get_indexer(run["from_node"].to_numpy())]
    points[stops - 1] = nodes[ids.get_indexer(run["to_node"].to_numpy())]
    if "bend_ends" in run:
        between = np.delete(np.arange(len(points)), np.append(starts, stops - 1))
        points[between] = np.column_stack((run["bend_x"], run["bend_y"]))
    return points, stops


def link_lines(run: xr.Dataset) -> list[Array]:
    """Each link's points."""
    points, stops = link_points(run)
    return np.split(points, stops[:-1])
