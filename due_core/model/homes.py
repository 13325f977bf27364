"""What a map says of where people live."""

import re
from typing import NamedTuple

from due_core.model.arrays import Floats
from due_core.model.ids import Ids

_NOBODY_LIVES_ON = re.compile(
    r"motorway|freeway|expressway|interstate|ramp|_link$|tunnel|connector|ferry|^service$"
)

# Residents per km, compared with a residential street. These are round planning values.
_DENSITIES = {
    "trunk": 0.1,
    "primary": 0.25,
    "secondary": 0.25,
    "tertiary": 0.5,
    "unclassified": 0.5,
}


class Homes(NamedTuple):
    """The streets and buildings over which the vehicles of an area are spread.

    Attributes
    ----------
    density
        For each of the user's links, how densely it is settled: 1 for a residential street, and 0
        for a motorway, a ramp, a tunnel or a service road.
    nodes
        The ids of the nodes that lie on settled streets; None if all their ends do.
    buildings
        A row for each building that may be a home: its x, its y and its floor area in m².
    """

    density: Floats
    nodes: Ids | None = None
    buildings: Floats | None = None


def density_of(road_class: str) -> float:
    """How densely a class of road is settled, by its name in OpenStreetMap or in a table."""
    name = road_class.casefold()
    if _NOBODY_LIVES_ON.search(name):
        return 0.0
    return _DENSITIES.get(name, 1.0)
