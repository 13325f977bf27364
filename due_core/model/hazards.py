"""Areas in which roads close for some time, such as the perimeters of a fire."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from due_core.errors import InputError
from due_core.model.arrays import Floats, Ints
from due_core.model.ids import Ids
from due_core.model.incidents import Incidents
from due_core.notes import Caution

if TYPE_CHECKING:
    from due_core.model.network import Network


class Hazards(NamedTuple):
    """Polygons that close the links they touch, each between two clock times.

    Build them with `from_polygons` or `read_hazards`, which check their input.
    """

    outline: Ids
    """Each polygon as well-known text (WKT), in the network's coordinates."""
    start: Floats
    """Minutes. A start below 0 means from the beginning."""
    end: Floats
    """Minutes, or infinity."""
    capacity_factor: Floats
    """The share of their capacity that the links keep meanwhile."""

    @classmethod
    def from_polygons(
        cls,
        polygons: Sequence[Any],
        start: ArrayLike,
        end: ArrayLike = math.inf,
        capacity_factor: ArrayLike = 0.0,
    ) -> Hazards:
        """Build hazards from polygons in the network's coordinates.

        Parameters
        ----------
        polygons : sequence
            Shapely's polygons, or their well-known text.
        start, end : array_like
            Minutes, for all polygons or for each. By default they never end.
        capacity_factor : array_like
            From 0, which closes the links, to 1.

        Returns
        -------
        Hazards
        """
        if isinstance(polygons, str) or not hasattr(polygons, "__len__") or not len(polygons):
            raise InputError("polygons must be a list of one polygon or more")
        outlines = [_outline(polygon, number) for number, polygon in enumerate(polygons, 1)]

        def for_each(values: ArrayLike, name: str) -> Floats:
            try:
                return np.broadcast_to(np.asarray(values, np.float64), len(outlines)).copy()
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number, or one for each polygon") from None

        hazards = cls(
            outline=np.array(outlines, dtype=object),
            start=for_each(start, "start"),
            end=for_each(end, "end"),
            capacity_factor=for_each(capacity_factor, "capacity_factor"),
        )
        for number, (_, *values) in enumerate(zip(*hazards, strict=True), 1):
            fault = fault_of(*values)
            if fault:
                raise InputError(f"polygon {number}: {fault}")
        return hazards


class Contacts(NamedTuple):
    """The pairs of a hazard and a link that touch, as positions, and what a user should know."""

    hazard: Ints
    link: Ints
    notes: tuple[str, ...]


def fault_of(start: float, end: float, capacity_factor: float) -> str | None:
    """Say why a hazard cannot have these values, if it cannot."""
    if not math.isfinite(start):
        return f"start must be a number of minutes, not {start}"
    if not start < end:
        return "end is not after start"
    if not 0 <= capacity_factor <= 1:
        return f"capacity_factor must be from 0 to 1, or up to 100%, not {capacity_factor:g}"
    return None


def with_hazards(network: Network, hazards: Hazards, shift: float = 0.0) -> Network:
    """Return the network with an incident on each link that a hazard touches.

    Where incidents overlap, the lowest capacity holds. `solve` counts the vehicles that are then
    trapped as stranded.

    Parameters
    ----------
    network : Network
        With its exits, if it is to have any, since those inside a hazard close too.
    hazards : Hazards
    shift : float, optional
        Minutes by which all hazards start and end later.

    Returns
    -------
    Network
    """
    return with_contacts_closed(network, hazards, contacts_of(network, hazards.outline), shift)


def contacts_of(network: Network, outlines: Ids) -> Contacts:
    """Find the links that touch each outline, anywhere along their shape."""
    shapely = _shapely()
    lines = _link_lines(network)
    hazard, link = shapely.STRtree(lines).query(shapely.from_wkt(outlines), "intersects")

    notes: list[str] = []
    way_back = network.way_back
    n_roads = int(way_back.is_road[np.unique(link)].sum())
    if n_roads:
        notes.append(f"the hazard touches {n_roads:,} of {way_back.is_road.sum():,} links")
    else:
        notes.append(Caution("the hazard touches no road, so it has no effect"))
    assert network.coordinates is not None
    ends = network.coordinates[[network.tail, network.head]]
    n_unplaced = np.count_nonzero(way_back.is_road & np.isnan(ends).any(axis=(0, 2)))
    if n_unplaced:
        notes.append(
            Caution(f"the hazard may miss {n_unplaced:,} links whose ends lack coordinates")
        )
    return Contacts(hazard, link, tuple(notes))


def with_contacts_closed(
    network: Network, hazards: Hazards, contacts: Contacts, shift: float
) -> Network:
    """`with_hazards`, once it is known which links they touch."""
    if not math.isfinite(shift):
        raise InputError(f"network.hazard_shift must be a number of minutes, not {shift}")
    hazards = hazards._replace(start=hazards.start + shift, end=hazards.end + shift)
    notes = contacts.notes
    if (hazards.end <= 0).all():
        notes += (Caution("the hazard is over by minute 0, so it has no effect"),)
    incidents = _incidents(network, hazards, contacts)
    if network.incidents is not None:
        incidents = Incidents._make(_joined(network.incidents, incidents))
    if network.hazards is not None:
        hazards = Hazards._make(_joined(network.hazards, hazards))
    return replace(
        network,
        incidents=incidents if len(incidents.link) else None,
        hazards=hazards,
        notes=network.notes + notes,
    )


def _incidents(network: Network, hazards: Hazards, contacts: Contacts) -> Incidents:
    """The incidents that hazards cause. Of those that differ only in their start, the first."""
    factor = hazards.capacity_factor[contacts.hazard]
    # A hazard that only slows traffic acts on roads. One that closes them closes exits too.
    acts = (factor == 0) | (network.way_back.is_road[contacts.link] & (factor < 1))
    acts &= hazards.end[contacts.hazard] > 0
    link = contacts.link[acts]
    factor = factor[acts]
    start = hazards.start[contacts.hazard[acts]].clip(min=0.0)
    end = hazards.end[contacts.hazard[acts]]

    order = np.lexsort((start, end, factor, link))
    is_first = np.zeros(len(order), bool)
    is_first[:1] = True
    for column in (link, factor, end):
        is_first[1:] |= column[order[1:]] != column[order[:-1]]
    kept = order[is_first]
    capacity = factor * network.capacity[link]
    return Incidents(link[kept], start[kept], end[kept], capacity[kept])


def _joined(first: tuple[Any, ...], second: tuple[Any, ...]) -> list[Any]:
    return [np.concatenate(pair) for pair in zip(first, second, strict=True)]


def _link_lines(network: Network) -> Any:
    """Each link as a line through those of its points that are known; None if none is.

    So a link to `outside` lies at its exit.
    """
    if network.coordinates is None:
        raise InputError("a hazard needs a network with coordinates; set network.nodes_path")
    links = np.arange(network.n_links)
    points = [network.coordinates[network.tail], network.coordinates[network.head]]
    owners = [links, links]
    if network.shapes is not None:
        bends, bend_ends = network.shapes
        points.insert(1, bends)
        owners.insert(1, links.repeat(np.diff(bend_ends, prepend=0)))
    point = np.concatenate(points)
    owner = np.concatenate(owners)
    known = np.flatnonzero(np.isfinite(point).all(axis=1))
    known = known[np.argsort(owner[known], kind="stable")]
    point = point[known]
    owner = owner[known]

    # A line without length is no valid shape, so such a link is a point.
    moves = (owner[1:] == owner[:-1]) & (point[1:] != point[:-1]).any(axis=1)
    is_on_a_line = np.isin(owner, owner[1:][moves])
    shapely = _shapely()
    lines = np.full(network.n_links, None)
    lines[owner[~is_on_a_line]] = shapely.points(point[~is_on_a_line])
    if is_on_a_line.any():
        shapely.linestrings(point[is_on_a_line], indices=owner[is_on_a_line], out=lines)
    return lines


def _outline(polygon: Any, number: int) -> str:
    """The well-known text of a valid polygon."""
    shapely = _shapely()
    if isinstance(polygon, str):
        polygon = shapely.from_wkt(polygon, on_invalid="ignore")
    if getattr(polygon, "geom_type", None) not in ("Polygon", "MultiPolygon") or polygon.is_empty:
        raise InputError(f"polygon {number} is no polygon of Shapely, nor the WKT of one")
    if not polygon.is_valid:
        raise InputError(f"polygon {number} is not valid: {shapely.is_valid_reason(polygon)}")
    return str(shapely.to_wkt(polygon, rounding_precision=-1, output_dimension=2))


def _shapely() -> Any:
    try:
        import shapely
    except ImportError:
        raise InputError("for hazards, install due-sweep with the extra [gis]") from None
    return shapely
