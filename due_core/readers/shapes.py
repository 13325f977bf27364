"""Links' shapes, from well-known text."""

import re
from collections.abc import Sequence

import numpy as np

from due_core.model.arrays import Floats, Ints
from due_core.model.network import Network

_POINT = re.compile(r"[(,]\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s+([-+]?[\d.]+(?:e[-+]?\d+)?)", re.I)


def read_shapes(
    texts: Sequence[str], network: Network, notes: list[str]
) -> tuple[Floats, Ints] | None:
    """Each link's bends, in its own direction, whichever way its LINESTRING was drawn."""
    coordinates = network.coordinates
    if coordinates is None or not any(texts):
        return None
    extent = np.nanmax(np.nanmax(coordinates, axis=0) - np.nanmin(coordinates, axis=0))
    tails = coordinates[network.tail]
    heads = coordinates[network.head]
    bends = []
    n_unusable = 0
    for text, tail, head in zip(texts, tails, heads, strict=True):
        link_bends = _bends(text, tail, head, extent)
        if link_bends is None:
            link_bends = np.empty((0, 2))
            if text:
                n_unusable += 1
        bends.append(link_bends)
    if n_unusable:
        notes.append(f"{n_unusable:,} links have a geometry that is no line between their nodes")
    return joined_shapes(bends)


def _bends(text: str, tail: Floats, head: Floats, extent: float) -> Floats | None:
    """A line's inner points from `tail` to `head`; None if it is no line between them."""
    try:
        points = np.array(_POINT.findall(text), np.float64).reshape(-1, 2)
    except ValueError:
        return None
    if len(points) < 2:
        return None
    ends = points[[0, -1]]
    misfit_along = np.abs(ends - [tail, head]).sum()
    misfit_against = np.abs(ends - [head, tail]).sum()
    # A line that is further off than the network is wide is in another coordinate system.
    is_near = min(misfit_along, misfit_against) <= extent
    if not is_near:
        return None
    if misfit_along <= misfit_against:
        return points[1:-1]
    return points[-2:0:-1]


def joined_shapes(bends: Sequence[Floats]) -> tuple[Floats, Ints] | None:
    """Put links' bends end to end, as `Network.shapes` has them."""
    ends = np.cumsum([len(each) for each in bends])
    if ends[-1] == 0:
        return None
    return np.concatenate(bends), ends
