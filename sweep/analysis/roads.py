"""A stored run on the user's own nodes and links, without what banned turns have added."""

import numpy as np
import xarray as xr

from sweep.config.scan import closure_labels
from sweep.storage.store import way_back_of

# How the strands of a road combine in these arrays. They agree in all others.
_COMBINED: dict[str, np.ufunc] = {"capacity": np.add, "lanes": np.add, "y": np.add, "w": np.maximum}


def without_turns(run: xr.Dataset, tensors: bool = False) -> xr.Dataset:
    """The run with one link for each road and exit. It has ``w`` and ``y`` only with `tensors`.

    Links and the user's nodes keep their positions. This is for showing, and not for following
    traffic: a link's drivers may pass a junction later than ``pi`` says.
    """
    if "user_node" not in run:
        return run
    way_back = way_back_of(run)
    if not tensors:
        run = run.drop_vars(["w", "y"], errors="ignore")
    links = slice(way_back.n_links_before_turns)
    given = run.drop_vars(["user_node", "user_link"])
    given = given.isel(link=links, node=way_back.nodes_before_turns)
    for name, combine in _COMBINED.items():
        if name in run:
            array = run.variables[name].transpose(..., "link")
            given[name] = (array.dims, way_back.by_road(array.to_numpy(), combine), array.attrs)
    ids = run["node"].to_numpy()
    return given.assign_coords(
        from_node=("link", ids[way_back.tail[links]], run["from_node"].attrs),
        to_node=("link", ids[way_back.head[links]], run["to_node"].attrs),
    )


def link_labels(run: xr.Dataset) -> list[str]:
    """For each of the user's links, the label by which a closure names it."""
    roads = without_turns(run)
    return closure_labels(roads["from_node"].to_numpy(), roads["to_node"].to_numpy())
