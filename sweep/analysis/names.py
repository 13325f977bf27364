"""The names of stored runs' roads and exits."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from due_core.model.place_names import PlaceNames
from sweep.analysis.roads import link_labels
from sweep.storage.store import way_back_of


def place_names(run: xr.Dataset) -> PlaceNames:
    """The names in a run's network. None of its tensors is read."""
    link_names = run["link_name"].to_numpy() if "link_name" in run else None
    return PlaceNames.of_solved(run.indexes["node"], link_names, way_back_of(run))


def closed_roads(runs: Iterable[xr.Dataset]) -> dict[str, str]:
    """The names of some runs' roads, by their labels in a scan.

    A label is left out if the road has no better name, or if the runs disagree on it.
    """
    distinct: list[xr.Dataset] = []
    for run in runs:
        if "link_name" in run and not any(_named_alike(run, other) for other in distinct):
            distinct.append(run)
    roads: dict[str, str] = {}
    for run in distinct:
        names = place_names(run)
        if not names.has_streets:
            continue
        labels = link_labels(run)
        # Parallel links are closed together, and go by the first one's name.
        for label, road in dict(zip(labels[::-1], names.roads[::-1], strict=True)).items():
            if roads.setdefault(label, road) != road:
                roads[label] = ""
    return {label: road for label, road in roads.items() if road}


def _named_alike(run: xr.Dataset, other: xr.Dataset) -> bool:
    arrays = ("from_node", "to_node", "link_name")
    return all(np.array_equal(run[name], other[name]) for name in arrays)
