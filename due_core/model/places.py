"""Coordinates: whether they are degrees, how far apart they are, and the node nearest to one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats
from due_core.model.ids import NodeId

if TYPE_CHECKING:  # numba, which maps can spare
    from due_core.model.network import Network

DEGREES = "EPSG:4326"

_EARTH_KM = 6371.009
_FAR_KM = 1.0


def crs_name(text: str) -> str | None:
    """A coordinate system as GDAL names it. A bare number is EPSG's."""
    found = re.fullmatch(r"(?:epsg:?)? ?(\d{4,6})|(wgs ?84)", text.strip(), re.IGNORECASE)
    return f"EPSG:{found[1] or 4326}" if found else text.strip() or None


def in_degrees(points: Floats | None, crs: str | None = None) -> bool:
    """Whether coordinates are longitude and latitude.

    Unless `crs` says so, they must look it: a small area, not at (0, 0), to several decimals.
    """
    if points is None or crs is not None:
        return points is not None and crs in (DEGREES, "OGC:CRS84")
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    centre, span = np.abs(low + high) / 2, (high - low).max()
    is_fine = np.nanmax(np.abs(points - points.round(2))) > 1e-9
    return bool(is_fine and centre[0] <= 180 and centre[1] < 80 and span < min(centre.max() / 2, 5))


def kilometres(one: Floats, other: Floats) -> Floats:
    """The great-circle distances between points given as (longitude, latitude)."""
    (x, y), (u, v) = np.radians(one).T, np.radians(other).T
    chord = np.sin((v - y) / 2) ** 2 + np.cos(y) * np.cos(v) * np.sin((u - x) / 2) ** 2
    return 2 * _EARTH_KM * np.arcsin(np.sqrt(np.minimum(chord, 1.0)))


def nearest_origin(network: Network, point: Sequence[float]) -> tuple[NodeId, str]:
    """Find the nearest node from which traffic can get away, and a note on how far it is."""
    if network.coordinates is None:
        raise InputError("network.origin_at needs coordinates; set network.nodes_path")
    if len(point) != 2 or not np.isfinite(point).all():
        raise InputError(f"network.origin_at must be [lon,lat] or [x,y], not {list(point)}")
    points, here = network.coordinates, np.array(point, np.float64)
    is_geographic = in_degrees(points, network.crs)
    distance = kilometres(points, here) if is_geographic else np.hypot(*(points - here).T)
    distance[~_gets_away(network) | np.isnan(distance)] = np.inf
    if not np.isfinite(least := distance[best := int(distance.argmin())]):
        raise InputError("network.origin_at: no node with coordinates has an open link out of it")
    node = network.node_ids.item(best)
    away = f"{1000 * least:,.0f} m" if is_geographic else f"{least:.4g} units"
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    if least > (_FAR_KM if is_geographic else 0.2 * (high - low).max()):
        return node, (
            f"warning: network.origin_at is {away} from the nearest usable node, {node}; the "
            f"network lies between [{low[0]:.7g},{low[1]:.7g}] and [{high[0]:.7g},{high[1]:.7g}]"
        )
    return node, f"the origin is node {node}, {away} from network.origin_at"


def _gets_away(network: Network) -> Flags:
    """The nodes that lead to the network's core; where it has none, all that can be left."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    from due_core.model.search import reached_from

    size, is_open = network.n_nodes, network.is_open & (network.tail != network.head)
    passable = is_open & network.through[network.head]
    tail, head = network.tail[passable], network.head[passable]
    graph = csr_array((np.ones(len(tail), bool), (tail, head)), shape=(size, size))
    component = connected_components(graph, connection="strong")[1]
    core = np.flatnonzero(component == np.bincount(component).argmax())
    if len(core) < max(size / 4, 2):
        return np.isin(np.arange(size), network.tail[is_open])
    return reached_from(int(core[0]), head, tail, size)
