"""From a run's description to its network, its demand and its solution."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import due_core
from sweep.config.spec import RunSpec, Source
from sweep.config.supplied import arguments_for, searching

if TYPE_CHECKING:  # numba is imported only once a problem is built
    from due_core import Demand, Network, Solution

_GENERATORS = ("grid", "five_node")


class Problem(NamedTuple):
    """A network with its what-if changes, the same before them, and the demand."""

    network: Network
    unchanged: Network
    demand: Demand
    notes_on_changes: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or set aside."""
        return self.network.notes + self.notes_on_changes + self.demand.notes


def build_problem(spec: RunSpec) -> Problem:
    """Build a run's problem. The last network and demand are reused if they are the same.

    Dial capacities and built-in demand are those of the unchanged network, so that a closure
    changes only what it names.
    """
    unchanged, demand = _unchanged(spec.network.source, spec.network.dial, spec.demand.source)
    changes = spec.network.changes.chosen()
    network = due_core.with_changes(unchanged, changes) if changes else unchanged
    network = network.with_capacity_scale(spec.network.capacity_scale)
    level, demand = spec.demand.level, demand.with_stranding() if spec.demand.strands else demand
    return Problem(
        network,
        unchanged,
        demand if level == "L" else demand.with_level(level),
        spec.network.changes.notes(),
    )


def solve_problem(
    spec: RunSpec, problem: Problem, progress: Callable[[int], None] | None
) -> Solution:
    """Solve a run with its solver."""
    theirs = spec.solver.supplied
    with searching(theirs.folder) if theirs else contextlib.nullcontext():
        options = solver_options(spec.solver)
        return due_core.solve(
            problem.network, problem.demand, spec.ds, spec.horizon, progress=progress, **options
        )


def solver_options(source: Source) -> dict[str, Any]:
    """The keyword arguments that choose and set up a solver."""
    if source.supplied is None:
        return {"solver": source.name, **source.options}
    solver = source.supplied.load()
    return {"solver": solver, **arguments_for(solver, source.options)}


def forget_problems() -> None:
    """Drop what is kept for reuse, because a file was not the version it was taken for."""
    _unchanged.cache_clear()
    read_source.cache_clear()


@functools.lru_cache(maxsize=1)
def _unchanged(roads: Source, dial: bool, trips: Source) -> tuple[Network, Demand]:
    network = read_source(roads)
    if dial:
        fallback = trips.options.get("destinations") if network.zones is None else None
        network = _dialled(network, fallback and tuple(fallback))
    return network, _demand(network, trips)


@functools.lru_cache(maxsize=1)
def _dialled(network: Network, destinations: tuple[str, ...] | None) -> Network:
    return due_core.with_dial_capacities(network, destinations)


@functools.lru_cache(maxsize=1)
def read_source(source: Source) -> Network:
    """Read or make a network, before anything is done to it."""
    from due_core.model.places import nearest_origin
    from due_core.readers.links import crs_name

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


def _demand(network: Network, source: Source) -> Demand:
    options = dict(source.options)
    if source.name == "triangular":
        return due_core.builtin_demand(network, **options)
    if source.name == "trips":
        return due_core.read_trips(network=network, **options)
    duration = options.pop("duration")
    demand = (
        source.supplied.load()
        if source.supplied
        else due_core.read_demand(**options, origin=network.origin)
    )
    return demand if duration is None else demand.with_duration(duration)
