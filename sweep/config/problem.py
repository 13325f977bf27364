"""From a run's description to its network, its demand and its solution."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import due_core
from due_core.assignment.base import Model
from due_core.assignment.models import choose_model
from due_core.model.queues import JAM_DENSITY
from sweep.config.spec import DemandSpec, NetworkSpec, RunSpec, Source
from sweep.config.supplied import arguments_for, searching

if TYPE_CHECKING:  # numba is imported only once a problem is built
    from due_core import Demand, LinkChange, Network, Solution
    from due_core.model.ids import NodeId

_GENERATORS = ("grid", "five_node")


class Problem(NamedTuple):
    """A network with its what-if changes, the same before them, and the demand."""

    network: Network
    unchanged: Network
    demand: Demand
    notes_on_changes: tuple[str, ...]

    @property
    def model(self) -> Model:
        """The model that solves it."""
        return choose_model(self.network, self.demand)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or set aside, after what a reader of the result must know."""
        from due_core.model.origin_links import bottleneck_notes

        others = self.demand.background.notes if self.demand.background else ()
        on_inputs = self.network.notes + self.notes_on_changes + self.demand.notes + others
        return bottleneck_notes(self.network, self.demand) + on_inputs


def build_problem(spec: RunSpec) -> Problem:
    """Build a run's problem. The last network and demand are reused if they are the same.

    Dial capacities and built-in demand are those of the unchanged network, so that a closure
    changes only what it names.
    """
    roads, trips = spec.network, spec.demand
    kept = _nodes_to_keep(roads.source, trips.source, trips.exits, trips.clock_zero)
    unchanged = _roads(
        roads.source, kept, roads.dial and _dial_targets(trips), trips.exits, roads.jam_density
    )
    demand = _demand(unchanged, trips.source, trips.clock_zero, _has_own_origin(roads.source))
    notes = list(roads.changes.notes())
    changes = _changes(roads, demand, demand.clock_zero or trips.clock_zero, notes)
    network = due_core.with_changes(unchanged, changes) if changes else unchanged
    if closed := spec.closure.changes(network) if spec.closure else []:
        network = due_core.with_changes(_under(network, closed[0]), closed)
    network = network.with_capacity_scale(roads.capacity_scale)
    if trips.background:
        others = _background(_read_keeping(roads.source, kept), unchanged, trips.background)
        with _of_the_background():
            demand = demand.with_background(others.with_level(trips.background_level))
    level, demand = trips.level, demand.with_stranding() if trips.strands or closed else demand
    if level != "L":
        demand = demand.with_level(level)
    if changes:
        from due_core.model.exposure import doubts_of_incidents

        notes += doubts_of_incidents(network, demand, changes, spec.ds)
    return Problem(network, unchanged, demand, tuple(notes))


def solve_problem(
    spec: RunSpec,
    problem: Problem,
    progress: Callable[[int], None] | None,
    on_sweep: Callable[[int, float], None],
) -> Solution:
    """Solve a run with its solver."""
    theirs = spec.solver.supplied
    with searching(theirs.folder) if theirs else contextlib.nullcontext():
        options = solver_options(spec.solver)
        return due_core.solve(
            problem.network,
            problem.demand,
            spec.ds,
            spec.horizon,
            progress=progress,
            on_sweep=on_sweep,
            **options,
        )


def solver_options(source: Source) -> dict[str, Any]:
    """The keyword arguments that choose and set up a solver."""
    if source.supplied is None:
        return {"solver": source.name, **source.options}
    solver = source.supplied.load()
    return {"solver": solver, **arguments_for(solver, source.options)}


def forget_problems() -> None:
    """Drop what is kept for reuse, because a file was not the version it was taken for."""
    _background.cache_clear()
    _demand.cache_clear()
    _roads.cache_clear()
    _nodes_to_keep.cache_clear()
    _read_keeping.cache_clear()
    read_source.cache_clear()


def _changes(
    roads: NetworkSpec, demand: Demand, clock_zero: str | None, notes: list[str]
) -> list[LinkChange]:
    last_departure = float(demand.end.max(initial=0))
    if not (changes := roads.changes.from_minute_0(clock_zero, last_departure, notes)):
        return changes
    from due_core.model.changes import retimed

    return retimed(changes, roads.shift, roads.duration)


def _under(network: Network, closure: LinkChange) -> Network:
    """Lower a link's own incidents by a closure for the whole run, which they would undo."""
    if closure.is_timed or (timed := network.incidents) is None:
        return network
    ids, factor = network.node_ids.astype(str), closure.capacity_factor or 0.0
    is_closed = (ids[network.tail] == closure.from_node) & (ids[network.head] == closure.to_node)
    lowered = timed.capacity * np.where(is_closed[timed.link], factor, 1.0)
    return replace(network, incidents=timed._replace(capacity=lowered))


def _dial_targets(trips: DemandSpec) -> Any:
    """Where Dial's traffic goes if the network has no zones; True if the demand does not say."""
    return tuple(trips.source.options.get("destinations") or ()) or True


@functools.lru_cache(maxsize=1)
def _nodes_to_keep(
    roads: Source, trips: Source, exits: Any, clock_zero: str | None
) -> tuple[int, ...]:
    """The nodes of a map that the demand names, and that lie between its junctions."""
    from due_core.model.street_map import merged_away

    if roads.name != "osm":
        return ()
    network = read_source(roads)
    named = [*(trips.options.get("origins") or ()), *(trips.options.get("destinations") or ())]
    if isinstance(exits, tuple):
        named += exits
    if trips.name not in ("triangular", "trips"):
        # With exits, a table needs no destinations, and any id stands in for them.
        outside = None if exits is None else "outside"
        table = _listed_demand(trips, network, network.origin, outside, clock_zero)
        if table.origin is not None:
            named += set(table.origin.tolist())
        if exits is None:
            named += set(table.destination.tolist())
    return tuple(merged_away(network, named))


@functools.lru_cache(maxsize=1)
def _read_keeping(source: Source, kept: tuple[int, ...]) -> Network:
    """The network as it is read, with links split at the `kept` nodes of its map."""
    network = read_source(source)
    if not kept:
        return network
    # The origin stays where it was placed, so that it does not depend on the demand.
    options = {key: value for key, value in source.options.items() if key != "origin_at"}
    split = _made(source, options | {"origin": network.origin, "keep_nodes": kept})
    on_the_origin = network.notes[-1:] if source.options.get("origin_at") else ()
    return replace(split, notes=split.notes + on_the_origin)


@functools.lru_cache(maxsize=1)
def _roads(
    source: Source, kept: tuple[int, ...], dial: Any, exits: Any, jam_density: float
) -> Network:
    """The network before any change. `dial` is false, or as `_dial_targets` gives it."""
    network = _read_keeping(source, kept)
    if dial:
        targets = dial if network.zones is None and dial is not True else None
        if network.zones is None and exits:
            wide = due_core.with_exits(network, exits)
            targets = wide.node_ids[wide.tail[network.n_links :]].tolist()
        network = due_core.with_dial_capacities(network, targets)
    if exits is not None:
        network = due_core.with_exits(network, exits)
    return network if jam_density == JAM_DENSITY else replace(network, jam_density=jam_density)


@functools.lru_cache(maxsize=1)
def read_source(source: Source) -> Network:
    """Read or make a network, before anything is done to it."""
    from due_core.model.places import crs_name, nearest_origin

    options = dict(source.options)
    point, crs = options.pop("origin_at", None), options.pop("crs", None)
    if point is not None and options.get("origin") is not None:
        raise due_core.InputError("give either network.origin or network.origin_at")
    network = _made(source, options)
    network = network if crs is None else replace(network, crs=crs_name(crs))
    if point is None:
        return network
    origin, note = nearest_origin(network, point)
    # A generator's capacities may depend on the origin.
    network = _made(source, options | {"origin": origin}) if source.name in _GENERATORS else network
    return replace(network.with_origin(origin), notes=(*network.notes, note))


def _made(source: Source, options: dict[str, Any]) -> Network:
    if source.name in _GENERATORS:
        network: Network = getattr(due_core, f"{source.name}_network")(**options)
        return network
    if source.supplied is None:
        return due_core.read_network(format=source.name, **options)
    from due_core.readers.network import read_with

    thing = source.supplied.load()
    read = (lambda: thing) if isinstance(thing, due_core.Network) else thing
    with searching(source.supplied.folder):
        return read_with(read, source.name, arguments_for(read, options))


def _has_own_origin(source: Source) -> bool:
    """Whether the network's origin, if it has one, is more than a generator's default."""
    given = source.options.get("origin"), source.options.get("origin_at")
    return source.name not in _GENERATORS or given != (None, None)


@functools.lru_cache(maxsize=1)
def _demand(network: Network, source: Source, clock_zero: str | None, is_placed: bool) -> Demand:
    options = dict(source.options)
    if source.name == "triangular":
        return due_core.builtin_demand(network, **options)
    if source.name == "trips":
        demand = due_core.read_trips(network=network, **options)
    else:
        origin = network.origin if is_placed else None
        demand = _listed_demand(source, network, origin, network.outside, clock_zero)
    if network.outside is None:
        return demand
    note = "all vehicles go to the quickest exit, whatever their destination (demand.exits)"
    return replace(demand.to_exits(network), notes=(*demand.notes, note))


def _listed_demand(
    source: Source,
    network: Network,
    origin: NodeId | None,
    outside: NodeId | None,
    clock_zero: str | None,
) -> Demand:
    """Demand that lists its own groups: a table, or a Demand in memory."""
    options = dict(source.options)
    duration = options.pop("duration")
    origins = options.pop("origins", None)
    if source.supplied and origins is not None:
        raise due_core.InputError("demand.origins cannot apply to a Demand in memory")
    options["origin"] = origin if origins is None else origins
    options |= {"destination": outside, "clock_zero": clock_zero}
    if source.supplied:
        demand: Demand = source.supplied.load()
        demand = replace(demand, clock_zero=clock_zero or demand.clock_zero)
    else:
        demand = due_core.read_demand(network=network, **options)
    return demand if duration is None else demand.with_duration(duration)


@functools.lru_cache(maxsize=1)
def _background(as_read: Network, network: Network, source: Source) -> Demand:
    """All rows of a trip table, leaving evenly."""
    if (opened := np.flatnonzero(network.through[: as_read.n_nodes] & ~as_read.through)).size:
        raise due_core.InputError(
            f"exit {as_read.node_ids[opened[0]]} is a zone that may not be passed through, which "
            "background traffic then could; name the node before it as the exit"
        )
    with _of_the_background():
        everyone = replace(network, origin=None)
        found = due_core.read_trips(network=everyone, shape="uniform", **source.options)
    notes = (_renamed(note).removeprefix("warning: ") for note in found.notes)
    marks = ("warning: " * note.startswith("warning") for note in found.notes)
    return replace(found, notes=tuple(map("{}background: {}".format, marks, notes)))


def _renamed(text: str) -> str:
    return re.sub(
        r"\bdemand\.(?=level|start|duration|period|matrix|lookup|sheet|enc|dec)",
        "demand.background_",
        text,
    )


@contextlib.contextmanager
def _of_the_background() -> Iterator[None]:
    """Let errors name the background's keys."""
    try:
        yield
    except due_core.InputError as error:
        raise due_core.InputError(_renamed(str(error))) from None
