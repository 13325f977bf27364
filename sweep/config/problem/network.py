"""A run's network: as it is read, and with what the run's keys do to it.

Each stage keeps its last result, because runs that follow each other mostly share their network.
"""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

import due_core
from due_core.model.queues import JAM_DENSITY
from due_core.model.signals import USUAL_GREEN, with_signals
from due_core.notes import Caution
from sweep.config.scan import Closure
from sweep.config.spec import RunSpec, Source
from sweep.config.supplied import arguments_for, searching

if TYPE_CHECKING:  # numba is imported only once a problem is built
    from due_core import Demand, LinkChange, Network
    from due_core.evacuation.region import Region
    from due_core.readers.exits import ExitTable

Exits: TypeAlias = tuple[str, ...] | str | None  # node ids, "edge", "boundary", or no exits

_GENERATORS = ("grid", "five_node")


@functools.lru_cache(maxsize=1)
def read_source(source: Source) -> Network:
    """Read or make a network, before anything is done to it."""
    from due_core.model.places import crs_name, nearest_origin

    options = dict(source.options)
    point = options.pop("origin_at", None)
    # These readers need the system themselves. For the others it only labels the coordinates.
    crs = None if source.name in ("gis", "matsim") else options.pop("crs", None)
    if point is not None and options.get("origin") is not None:
        raise due_core.InputError("give either network.origin or network.origin_at")
    network = _read_or_generate(source, options)
    if crs is not None:
        network = replace(network, crs=crs_name(crs))
    if point is None:
        return network

    origin, note = nearest_origin(network, point)
    if source.name in _GENERATORS:  # their capacities may depend on the origin
        network = _read_or_generate(source, options | {"origin": origin})
    return replace(network.with_origin(origin), notes=(*network.notes, note))


@functools.lru_cache(maxsize=1)
def read_keeping(source: Source, kept_nodes: tuple[int, ...]) -> Network:
    """The network as it is read, with links split at the kept nodes of its map."""
    network = read_source(source)
    if not kept_nodes:
        return network
    # The origin stays where it was placed, so that it does not depend on the demand.
    options = {key: value for key, value in source.options.items() if key != "origin_at"}
    options["origin"] = network.origin
    options["keep_nodes"] = kept_nodes
    split = _read_or_generate(source, options)
    if source.options.get("origin_at"):
        note_on_the_origin = network.notes[-1]
        split = replace(split, notes=(*split.notes, note_on_the_origin))
    return split


def _read_or_generate(source: Source, options: dict[str, Any]) -> Network:
    if source.name in _GENERATORS:
        network: Network = getattr(due_core, f"{source.name}_network")(**options)
        return network
    if source.supplied is None:
        return due_core.read_network(format=source.name, **options)
    from due_core.readers.network import read_with

    supplied = source.supplied.load()

    def from_memory() -> Any:
        return supplied

    reader = from_memory if isinstance(supplied, due_core.Network) else supplied
    with searching(source.supplied.folder):
        return read_with(reader, source.name, arguments_for(reader, options))


def has_given_origin(source: Source) -> bool:
    """Whether the network's origin, if it has one, is more than a generator's default."""
    if source.name not in _GENERATORS:
        return True
    return any(source.options.get(key) is not None for key in ("origin", "origin_at"))


def unchanged_network(
    as_read: Network, spec: RunSpec, exits: Exits, table: ExitTable | None, region: Region | None
) -> Network:
    """The network with its capacities and its exits, before any what-if change.

    If there is a `table` of exits, `exits` are its nodes. `region` is that of an area's demand.
    """
    network = as_read
    if region is not None:
        network, exits = _for_area(network, region, exits)
    if spec["network.capacity"] == "dial":
        destinations = tuple(spec["demand.destinations"] or ())
        network = _with_dial_capacities(network, destinations, exits)
    if exits is not None:
        network = _with_exits(network, exits, table)
    if spec["network.jam_density"] != JAM_DENSITY:
        network = _with_jam_density(network, spec["network.jam_density"])
    return network


@functools.lru_cache(maxsize=1)
def _for_area(network: Network, region: Region, exits: Exits) -> tuple[Network, Exits]:
    """The network without a generator's origin, and the nodes that ``boundary`` stands for."""
    from due_core.evacuation.boundary import boundary_exits

    notes: list[str] = []
    if exits == "boundary":
        nodes, notes = boundary_exits(network, region)
        exits = tuple(map(str, nodes.tolist()))
    return replace(network, origin=None, notes=(*network.notes, *notes)), exits


@functools.lru_cache(maxsize=1)
def _with_dial_capacities(network: Network, destinations: tuple[str, ...], exits: Exits) -> Network:
    """Dial's traffic goes to the zones. Without zones it goes where the demand does."""
    targets: Any = None
    if network.zones is None and exits:
        extended = due_core.with_exits(network, exits)
        targets = extended.node_ids[extended.tail[network.n_links :]].tolist()
    elif network.zones is None and destinations:
        targets = destinations
    return due_core.with_dial_capacities(network, targets)


@functools.lru_cache(maxsize=1)
def _with_exits(network: Network, exits: tuple[str, ...] | str, table: ExitTable | None) -> Network:
    if table is None:
        return due_core.with_exits(network, exits)
    names = [each.name for each in table.exits]
    return due_core.with_exits(
        replace(network, notes=(*network.notes, *table.notes)),
        exits,
        names=names if any(names) else None,
        capacity=[each.capacity for each in table.exits],
        spaces=[each.spaces for each in table.exits],
    )


@functools.lru_cache(maxsize=1)
def _with_jam_density(network: Network, jam_density: float) -> Network:
    return replace(network, jam_density=jam_density)


def signalised(network: Network, spec: RunSpec, notes: list[str]) -> Network:
    """The network with the run's share of green. Changes come afterwards, and so hold as given."""
    green = spec["network.signal_green"]
    if green in (None, 1):
        return network
    if network.signal_links is not None and len(network.signal_links):
        return _with_signals(network, green)
    is_default = spec.network.source.name == "osm" and green == USUAL_GREEN
    if not is_default:
        notes.append(Caution("network.signal_green has no effect, as the network has no signals"))
    return network


_with_signals = functools.lru_cache(maxsize=1)(with_signals)


def chosen_changes(spec: RunSpec, demand: Demand, notes: list[str]) -> list[LinkChange]:
    """The run's link changes, with their times in minutes on the demand's clock."""
    clock_zero = demand.clock_zero or spec["demand.clock_zero"]
    last_departure = float(demand.end.max(initial=0))
    changes = spec.network.changes.from_minute_0(clock_zero, last_departure, notes)
    if not changes:
        return changes
    from due_core.model.changes import retimed

    return retimed(changes, spec["network.changes_shift"], spec["network.changes_duration"])


def with_closure(network: Network, closure: Closure) -> Network:
    """Close the link of a scan's run."""
    change = closure.change(network)
    if network.outside is not None and str(change.to_node) == str(network.outside):
        raise due_core.InputError(
            f"scan.links: {closure.label} is no road, but the way out at an exit; close the roads "
            "that lead to the exit"
        )
    incidents = network.incidents
    # An incident sets its link's capacity, which would undo a closure for the whole run.
    if incidents is not None and not change.is_timed:
        ids = network.node_ids.astype(str)
        is_closed = (ids[network.tail] == change.from_node) & (ids[network.head] == change.to_node)
        factors = np.where(is_closed[incidents.link], closure.capacity_factor, 1.0)
        lowered = incidents._replace(capacity=incidents.capacity * factors)
        network = replace(network, incidents=lowered)
    return due_core.with_changes(network, [change])


def forget_networks() -> None:
    """Drop the networks that are kept for reuse."""
    for stage in (read_source, read_keeping, _with_dial_capacities, _with_exits, _with_jam_density):
        stage.cache_clear()
    _for_area.cache_clear()
    _with_signals.cache_clear()
