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
    if network.coordinates is None or not any(texts):
        return None
    bends, strays = [], 0
    starts, ends = network.coordinates[network.tail], network.coordinates[network.head]
    extent = np.nanmax(
        np.nanmax(network.coordinates, axis=0) - np.nanmin(network.coordinates, axis=0)
    )
    for text, start, end in zip(texts, starts, ends, strict=True):
        try:
            points = np.array(_POINT.findall(text), np.float64).reshape(-1, 2)
        except ValueError:
            points = np.empty((0, 2))
        if len(points) > 1:
            along, against = (
                np.abs(points[[0, -1]] - pair).sum() for pair in ([start, end], [end, start])
            )
            if min(along, against) <= extent:  # and so in the same coordinate system
                bends.append(points[1:-1] if along <= against else points[-2:0:-1])
                continue
        strays += bool(text)
        bends.append(points[:0])
    if strays:
        notes.append(f"{strays:,} links have a geometry that is no line between their nodes")
    return joined_shapes(bends)


def joined_shapes(bends: Sequence[Floats]) -> tuple[Floats, Ints] | None:
    """Put links' bends end to end, as `Network.shapes` has them."""
    ends = np.cumsum([len(each) for each in bends])
    return (np.concatenate(bends), ends) if ends[-1] else None
