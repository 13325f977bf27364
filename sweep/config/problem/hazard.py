"""A run's hazard. Its file, and the links that it touches, are kept for the next run."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sweep.config.keys import HAZARD
from sweep.config.problem.network import read_source
from sweep.config.spec import RunSpec, Source

if TYPE_CHECKING:
    from due_core import Demand, Network
    from due_core.model.hazards import Contacts
    from due_core.readers.hazards import HazardLayer


def hazard_layer(spec: RunSpec) -> HazardLayer | None:
    """The polygons of ``network.hazard``, if that is set."""
    if spec[HAZARD] is None:
        return None
    name = spec["network.hazard_layer"]
    return _read(spec.network.source, spec[HAZARD], spec.inputs.get(HAZARD), name)


def with_hazard(
    network: Network, unchanged: Network, spec: RunSpec, demand: Demand, notes: list[str]
) -> Network:
    """Close the links that the run's hazard touches, at times on the demand's clock."""
    layer = hazard_layer(spec)
    if layer is None:
        return network
    from due_core.model.hazards import with_contacts_closed
    from due_core.readers.hazards import from_minute_0

    notes += layer.notes
    clock_zero = demand.clock_zero or spec["demand.clock_zero"]
    hazards = from_minute_0(layer, clock_zero, notes, float(demand.end.max(initial=0)))
    # Runs share the unchanged network, so the search is reused if the links are still the same.
    roads = unchanged if network.tail is unchanged.tail else network
    contacts = _contacts(roads, tuple(hazards.outline))
    return with_contacts_closed(network, hazards, contacts, spec["network.hazard_shift"])


@functools.lru_cache(maxsize=1)
def _read(network_source: Source, path: str, _version: str | None, name: str | None) -> HazardLayer:
    from due_core.readers.hazards import read_hazard_layer

    return read_hazard_layer(Path(path), read_source(network_source), name)


@functools.lru_cache(maxsize=1)
def _contacts(network: Network, outlines: tuple[str, ...]) -> Contacts:
    from due_core.model.hazards import contacts_of

    return contacts_of(network, np.array(outlines, dtype=object))


def forget_hazard() -> None:
    """Drop what is kept for reuse."""
    _read.cache_clear()
    _contacts.cache_clear()
