"""A run's area: its zones, its boundary and its residents. The last of each is kept."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from sweep.config.keys import Keys
from sweep.config.spec import RunSpec

if TYPE_CHECKING:  # numba is imported only once a problem is built
    from due_core import Demand, Network
    from due_core.evacuation.region import Region
    from due_core.evacuation.residents import Residents

_REGION_KEYS = ("area", "layer", "centre", "radius", "encoding", "decimal", "clock_zero")


def region_for(as_read: Network, spec: RunSpec) -> Region | None:
    """The place that a run evacuates, if its demand is an area."""
    if spec.demand.source.name != "area":
        return None
    options = Keys({name: spec[f"demand.{name}"] for name in _REGION_KEYS})
    return _region(as_read, options, spec.inputs.get("demand.area"))


def area_demand(as_read: Network, network: Network, region: Region, spec: RunSpec) -> Demand:
    """The demand at level L. `network` is `as_read` with its exits, before any what-if change."""
    from due_core.evacuation.orders import evacuation_demand

    options = spec.demand.source.options
    orders = {name: options[name] for name in options if name not in (*_REGION_KEYS, "origins")}
    return evacuation_demand(network, region, _residents(as_read, network, region), **orders)


@functools.lru_cache(maxsize=1)
def _region(as_read: Network, options: Keys, _version: str | None) -> Region:
    from due_core.evacuation.evacuate import region_of

    return region_of(as_read, **options)


@functools.lru_cache(maxsize=1)
def _residents(as_read: Network, network: Network, region: Region) -> Residents:
    from due_core.evacuation.residents import residents_of

    return residents_of(as_read, network, region)


def forget_area() -> None:
    """Drop what is kept for reuse."""
    _region.cache_clear()
    _residents.cache_clear()
