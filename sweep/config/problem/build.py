"""Putting a run's network and demand together."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, NamedTuple

import due_core
from due_core.assignment.base import Model
from due_core.assignment.models import choose_model
from due_core.notes import Caution
from sweep.config.problem.area import area_demand, forget_area, region_for
from sweep.config.problem.demand import (
    forget_demand,
    nodes_named,
    read_demand,
    with_background,
    with_own_curve,
)
from sweep.config.problem.exits import exit_table, forget_exits
from sweep.config.problem.hazard import forget_hazard, with_hazard
from sweep.config.problem.network import (
    Exits,
    chosen_changes,
    forget_networks,
    has_given_origin,
    read_keeping,
    read_source,
    signalised,
    unchanged_network,
    with_closure,
)
from sweep.config.schema.demand import exits_of
from sweep.config.spec import RunSpec, Source

if TYPE_CHECKING:  # numba is imported only once a problem is built
    from due_core import Demand, Network


ARRIVAL_HINT = (
    "all vehicles have one destination, or exits, so steps_by=arrival would solve this exactly, "
    "and faster"
)

_CUT_OFF_ANYWAY = Caution(
    "some vehicles have no route even without the hazard, and count among the stranded"
)


class Problem(NamedTuple):
    """A network with its what-if changes, the same before them, and the demand."""

    network: Network
    unchanged: Network
    demand: Demand
    notes_on_changes: tuple[str, ...]
    steps_by: str

    @property
    def model(self) -> Model:
        """The model that solves it."""
        return choose_model(self.network, self.demand, self.steps_by)

    @property
    def is_iterated_needlessly(self) -> bool:
        """Whether it is solved by iteration, although arrival steps would solve it exactly."""
        if self.demand.background or self.model.is_exact:
            return False
        return len(set(self.demand.destination[self.demand.vehicles > 0].tolist())) == 1

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the result must know, and then what was assumed or set aside."""
        from due_core.model.origin_links import bottleneck_notes, crowded_start_notes

        notes = bottleneck_notes(self.network, self.demand)
        notes += crowded_start_notes(self.network, self.demand)
        notes += self.network.notes + self.notes_on_changes + self.demand.notes
        if self.demand.background:
            notes += self.demand.background.notes
        return notes


def build_problem(spec: RunSpec) -> Problem:
    """Build a run's problem. The last network and demand are reused if they are the same.

    Dial capacities and built-in demand are those of the unchanged network, so that a closure
    changes only what it names.
    """
    from due_core.model.exits import with_roads_scaled

    source = spec.network.source
    exits = exits_of(spec["demand.exits"])
    table = exit_table(spec)
    if table is not None:
        exits = tuple(each.node for each in table.exits)
    clock_zero = spec["demand.clock_zero"]
    kept_nodes = _nodes_to_keep(source, spec.demand.source, exits, clock_zero)
    as_read = read_keeping(source, kept_nodes)
    region = region_for(as_read, spec)
    unchanged = unchanged_network(as_read, spec, exits, table, region)
    if region is None:
        demand = read_demand(unchanged, spec.demand.source, clock_zero, has_given_origin(source))
    else:
        demand = area_demand(as_read, unchanged, region, spec)
    demand = with_own_curve(demand, spec)

    notes = list(spec.network.changes.notes())
    changes = chosen_changes(spec, demand, notes)
    network = signalised(unchanged, spec, notes)
    if changes:
        network = due_core.with_changes(network, changes)
    network = with_hazard(network, unchanged, spec, demand, notes)
    is_scanned_closure = spec.closure is not None and not spec.closure.is_baseline
    if spec.closure is not None and is_scanned_closure:
        network = with_closure(network, spec.closure)
    network = with_roads_scaled(network, unchanged, spec["network.capacity_scale"])

    demand = with_background(demand, spec, as_read, unchanged)
    # That a closure cuts some vehicles off is a finding of the scan, and no error.
    if spec["demand.unreachable"] == "strand" or is_scanned_closure:
        demand = demand.with_stranding()
    if spec["demand.level"] != "L":
        demand = demand.with_level(spec["demand.level"])
    if network.hazards is not None:
        if demand.stranded(unchanged):
            notes.append(_CUT_OFF_ANYWAY)
        demand = demand.with_stranding()

    if changes:
        from due_core.model.exposure import doubts_of_incidents

        notes += doubts_of_incidents(network, demand, changes, spec.ds)
    return Problem(network, unchanged, demand, tuple(notes), spec.steps_by)


def forget_problems() -> None:
    """Drop what is kept for reuse, because a file was not the version it was taken for."""
    _nodes_to_keep.cache_clear()
    forget_area()
    forget_demand()
    forget_exits()
    forget_hazard()
    forget_networks()


@functools.lru_cache(maxsize=1)
def _nodes_to_keep(
    network_source: Source, demand_source: Source, exits: Exits, clock_zero: str | None
) -> tuple[int, ...]:
    """The nodes of a map that the demand names, and that lie between its junctions."""
    from due_core.model.street_map import merged_away

    if network_source.name != "osm":
        return ()
    network = read_source(network_source)
    return tuple(merged_away(network, nodes_named(demand_source, network, exits, clock_zero)))
