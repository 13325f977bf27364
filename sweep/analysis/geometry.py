"""Where a run's links lie."""

import numpy as np
import xarray as xr

from sweep.analysis.clock import Array
from sweep.errors import SweepError


def link_lines(run: xr.Dataset) -> list[Array]:
    """Each link's points from its start to its end, with its bends where they are known."""
    if "node_x" not in run.coords:
        raise SweepError("the run's network has no coordinates; set network.nodes_path")
    points, nodes = np.column_stack((run["node_x"], run["node_y"])), run.indexes["node"]
    start, end = (
        points[nodes.get_indexer(run[name].to_numpy())] for name in ("from_node", "to_node")
    )
    if "bend_ends" not in run:
        return list(np.stack((start, end), axis=1))
    bends = np.split(
        np.column_stack((run["bend_x"], run["bend_y"])), run["bend_ends"].to_numpy()[:-1]
    )
    return [np.vstack(parts) for parts in zip(start, bends, end, strict=True)]
