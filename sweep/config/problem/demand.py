"""A run's demand and its background traffic. The last of each is kept for the next run."""

from __future__ import annotations

import functools
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import due_core
from due_core.model.departures import Curve, with_curve
from due_core.notes import Caution
from sweep.config.keys import Keys
from sweep.config.problem.network import Exits
from sweep.config.schema import keys_of
from sweep.config.spec import RunSpec, Source

if TYPE_CHECKING:  # numba is imported only once a problem is built
    from due_core import Demand, Network
    from due_core.model.ids import NodeId


def _builtin(network: Network, options: Keys) -> Demand:
    return due_core.builtin_demand(network, **options)


def _trip_table(network: Network, options: Keys) -> Demand:
    return _sent_to_exits(due_core.read_trips(network=network, **options), network)


# How each kind of demand is made from the network and from the keys that are declared as arguments.
# The other kinds list their own groups of vehicles: a table, and a Demand in memory.
_MAKERS = {"triangular": _builtin, "trips": _trip_table}


@functools.lru_cache(maxsize=1)
def read_demand(
    network: Network, source: Source, clock_zero: str | None, has_given_origin: bool
) -> Demand:
    """Read or make the demand at level L. On a network with exits, it all goes to those."""
    if source.name in _MAKERS:
        return _MAKERS[source.name](network, source.options)
    origin = network.origin if has_given_origin else None
    listed = _listed_demand(source, network, origin, network.outside, clock_zero)
    return _sent_to_exits(listed, network)


def _sent_to_exits(demand: Demand, network: Network) -> Demand:
    if network.outside is None:
        return demand
    note = "all vehicles go to the quickest exit, whatever their destination"
    return replace(demand.to_exits(network), notes=(*demand.notes, note))


def _listed_demand(
    source: Source,
    network: Network,
    origin: NodeId | None,
    destination: NodeId | None,
    clock_zero: str | None,
) -> Demand:
    """Demand that lists its own groups of vehicles: a table, or a Demand in memory."""
    options = dict(source.options)
    duration = options.pop("duration")
    origins = options.pop("origins", None)
    if source.supplied:
        if origins is not None:
            raise due_core.InputError("demand.origins cannot apply to a Demand in memory")
        demand: Demand = source.supplied.load()
        demand = replace(demand, clock_zero=clock_zero or demand.clock_zero)
    else:
        demand = due_core.read_demand(
            network=network,
            origin=origin if origins is None else origins,
            destination=destination,
            clock_zero=clock_zero,
            **options,
        )
    if duration is not None:
        demand = demand.with_duration(duration)
    return demand


def nodes_named(
    source: Source, network: Network, exits: Exits, clock_zero: str | None
) -> list[Any]:
    """The ids of the origins, destinations and exits that the demand's keys or its table name."""
    named = list(source.options.get("origins") or ())
    named += source.options.get("destinations") or ()
    if isinstance(exits, tuple):
        named += exits
    if source.name in (*_MAKERS, "area"):
        return named
    # With exits, a table needs no destinations, and any id stands in for them.
    destination = None if exits is None else "outside"
    listed = _listed_demand(source, network, network.origin, destination, clock_zero)
    if listed.origin is not None:
        named += set(listed.origin.tolist())
    if exits is None:
        named += set(listed.destination.tolist())
    return named


def with_own_curve(demand: Demand, spec: RunSpec) -> Demand:
    """Let the vehicles leave by the run's own departure curve, if it has one."""
    if spec["demand.curve"] is None:
        return demand
    options = {name: spec[f"demand.curve_{name}"] for name in ("sheet", "encoding", "decimal")}
    curve = _read_curve(spec["demand.curve"], spec.inputs.get("demand.curve"), Keys(options))
    declared = keys_of("demand", spec.demand.source.name)
    for name in ("duration", "shape"):
        if spec[f"demand.{name}"] != declared[name].default:
            caution = Caution(
                f"demand.{name} has no effect on runs with demand.curve; demand.curve_scale "
                "stretches the curve"
            )
            curve = curve._replace(notes=(*curve.notes, caution))
    return with_curve(demand, curve, spec["demand.curve_scale"])


@functools.lru_cache(maxsize=1)
def _read_curve(path: str, _version: str | None, options: Keys) -> Curve:
    from due_core.readers.curve import read_curve

    return read_curve(Path(path), **options)


def with_background(demand: Demand, spec: RunSpec, as_read: Network, network: Network) -> Demand:
    """Add the run's background traffic, if it has any. `as_read` is `network` without exits."""
    if spec.demand.background is None:
        return demand
    background = _read_background(as_read, network, spec.demand.background)
    level = spec["demand.background_level"]
    if level < 0:
        raise due_core.InputError(
            f"demand.background_level must be a factor of 0 or more, not {level!r}"
        )
    return demand.with_background(background.with_level(level))


@functools.lru_cache(maxsize=1)
def _read_background(as_read: Network, network: Network, source: Source) -> Demand:
    from due_core.readers.trips import read_background

    opened_zones = np.flatnonzero(network.through[: as_read.n_nodes] & ~as_read.through)
    if opened_zones.size:
        raise due_core.InputError(
            f"exit {as_read.node_ids[opened_zones[0]]} is a zone that may not be passed through, "
            "which background traffic then could; name the node before it as the exit"
        )
    return read_background(network=network, **source.options)


def forget_demand() -> None:
    """Drop the demand that is kept for reuse."""
    read_demand.cache_clear()
    _read_curve.cache_clear()
    _read_background.cache_clear()
