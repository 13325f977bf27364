"""From a run's config to the network and the demand that it describes."""

import functools
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import due_core
from due_core import Demand, InputError, Network
from sweep.inputs import chosen_changes

_GENERATORS: dict[str, Any] = {
    "grid": due_core.grid_network,
    "five_node": due_core.five_node_network,
}
_NOT_FOR_READERS = ("name", "capacity", "capacity_scale", "changes", "changes_path")


class Problem(NamedTuple):
    """A network with its what-if changes, the same before them, and the demand."""

    network: Network
    unchanged: Network
    demand: Demand

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or set aside."""
        return self.network.notes + self.demand.notes


def build_problem(config: Mapping[str, Any], inputs: Mapping[str, str]) -> Problem:
    """Build a run's problem. Recent networks and demands are reused while `inputs` is the same.

    Dial capacities and built-in demand are those of the unchanged network, so that a closure
    changes only what it names.
    """
    settings, wanted = config["network"], dict(config["demand"])
    level = wanted.pop("level")
    base = {key: settings[key] for key in settings if key not in _NOT_FOR_READERS[2:]}
    versions = {key: value for key, value in inputs.items() if key != "network.changes"}
    unchanged, demand = _unchanged_problem(json.dumps([base, wanted, versions]))
    changes = chosen_changes({f"network.{key}": value for key, value in settings.items()})
    network = due_core.with_changes(unchanged, changes) if changes else unchanged
    network = network.with_capacity_scale(settings.get("capacity_scale", 1.0))
    return Problem(network, unchanged, demand.with_level(level))


def forget_problems() -> None:
    """Drop what is kept for reuse, because a file was not the version it was taken for."""
    _unchanged_problem.cache_clear()
    _network.cache_clear()


def solver_options(config: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments that choose and set up a run's solver."""
    options = dict(config["solver"])
    return {"solver": options.pop("name"), **options}


@functools.lru_cache(maxsize=1)
def _unchanged_problem(description: str) -> tuple[Network, Demand]:
    settings, wanted, versions = json.loads(description)
    versions.pop("demand.path", None)
    network = _network(json.dumps([settings, versions]))
    capacity = settings.get("capacity", "file")
    if capacity == "dial":
        fallback = wanted.get("destinations") if network.zones is None else None
        network = due_core.with_dial_capacities(network, fallback)
    elif capacity != "file":
        raise InputError(f"network.capacity must be file or dial, not {capacity!r}")
    return network, _demand(network, **wanted)


@functools.lru_cache(maxsize=1)
def _network(description: str) -> Network:
    settings, _ = json.loads(description)
    options = {key: value for key, value in settings.items() if key not in _NOT_FOR_READERS}
    if settings["name"] in _GENERATORS:
        return _GENERATORS[settings["name"]](**options)
    return due_core.read_network(format=settings["name"], **options)


def _demand(network: Network, name: str, **options: Any) -> Demand:
    if name == "triangular":
        return due_core.builtin_demand(network, **options)
    if name == "trips":
        return due_core.read_trips(network=network, **options)
    if name != "csv":
        raise InputError(f"unknown kind of demand {name!r}")
    duration = options.pop("duration")
    demand = due_core.read_demand(**options)
    return demand if duration is None else demand.with_duration(duration)
