"""When people set off: the defaults for an area, and the user's own curve."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from due_core.model.arrays import Floats, positive

if TYPE_CHECKING:
    from due_core.model.demand import Demand

# Households take time to get ready: few leave at once, most within half an hour, and some late.
AREA_SHAPE = "rayleigh"
AREA_DURATION = 60.0
VEHICLES_PER_PERSON = 0.5


class Curve(NamedTuple):
    """The share that has `gone` by each of some `minutes`. It rises from 0 to 1."""

    minutes: Floats
    gone: Floats
    notes: tuple[str, ...] = ()


def with_curve(demand: Demand, curve: Curve, scale: float = 1.0) -> Demand:
    """Let each group leave by a curve from its own start on, with the curve's minutes scaled.

    A group becomes one uniform group for each piece of the curve in which anyone leaves.
    """
    minutes = curve.minutes * positive(scale, "demand.curve_scale")
    shares = np.diff(curve.gone)
    pieces = np.flatnonzero(shares > 0)
    group = np.arange(len(demand.vehicles)).repeat(len(pieces))
    piece = np.tile(pieces, len(demand.vehicles))
    zones = demand.zones
    if zones is not None:
        zones = replace(zones, of_group=zones.of_group[group])
    return replace(
        demand,
        destination=demand.destination[group],
        origin=None if demand.origin is None else demand.origin[group],
        start=demand.start[group] + minutes[piece],
        end=demand.start[group] + minutes[piece + 1],
        vehicles=demand.vehicles[group] * shares[piece],
        shape="uniform",
        zones=zones,
        notes=(*demand.notes, *curve.notes),
    )
