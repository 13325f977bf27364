"""A run as a frozen object, from which its network, its demand and its solver are made."""

import contextlib
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from due_core.errors import InputError
from sweep.config.inputs import Changes
from sweep.config.keys import (
    BACKGROUND,
    DESIGN,
    EXITS_PATH,
    SAMPLE,
    Keys,
    is_input_path,
    names_a_file,
    nested,
)
from sweep.config.scan import Closure
from sweep.config.schema import GROUPS, KEYS, RUN_GROUPS, TOP_RUN_KEYS, check_value, keys_of
from sweep.config.schema.declaration import MISSING, Key
from sweep.config.supplied import Supplied

_ONLY_LABELS = {*GROUPS, SAMPLE, DESIGN}

# A smaller size in bytes was surely meant to have a unit.
_SMALLEST_SIZE = 1e6


@dataclass(frozen=True)
class Source:
    """A reader, a generator or a solver by its name, with its arguments as `options`.

    `versions` has the hashes of its group's files, so that what it made can be kept until they
    change.
    """

    name: str
    options: Keys
    supplied: Supplied | None
    versions: Keys


@dataclass(frozen=True)
class NetworkSpec:
    """Where a network comes from, and its what-if changes."""

    source: Source
    changes: Changes


@dataclass(frozen=True)
class DemandSpec:
    """Where the demand comes from, and its background traffic."""

    source: Source
    background: Source | None


@dataclass(frozen=True)
class RunSpec:
    """All that determines a run's result.

    Any declared key is read by its dotted name, as ``spec["network.capacity_scale"]``. A path is
    absolute, and `inputs` has the hash of its file under the same name. A key that the run's option
    lacks has its default.
    """

    network: NetworkSpec
    demand: DemandSpec
    solver: Source
    ds: float
    horizon: float
    steps_by: str
    closure: Closure | None
    values: Keys
    inputs: Keys

    def __getitem__(self, key: str) -> Any:
        if key in self.values:
            return self.values[key]
        return KEYS[key].default

    @property
    def latest_departure(self) -> float:
        """The time by which all must have left. Arrival steps go on for as long as it takes."""
        return math.inf if self.steps_by == "arrival" else self.horizon

    @classmethod
    def of(
        cls, keys: Mapping[str, Any], inputs: Mapping[str, str], supplied: Mapping[str, Supplied]
    ) -> "RunSpec":
        """Check the keys that `Context.located` gives, and make their run."""
        options = tuple(keys[f"{group}.name"] for group in RUN_GROUPS)
        layout = _layout(tuple(keys), options)
        values = {**keys, **layout.left_out}
        for name, key in layout.checked.items():
            check_value(name, key, values[name])
        _refuse_rival_keys(values)

        sources = {}
        for group, option in zip(RUN_GROUPS, options, strict=True):
            arguments = _arguments(layout.arguments[group], values)
            if group == "network" and values.get("network.capacity") == "dial":
                _spare_the_file_its_capacities(arguments)
            if group == "network" and option == "osm":
                arguments["buildings"] = values["demand.name"] == "area"
            versions = {
                key: digest
                for key, digest in inputs.items()
                if key.startswith(group) and names_a_file(key)
            }
            sources[group] = Source(option, Keys(arguments), supplied.get(option), Keys(versions))

        return cls(
            network=NetworkSpec(sources["network"], Changes.of(keys)),
            demand=DemandSpec(sources["demand"], _background(values, inputs)),
            solver=sources["solver"],
            ds=keys["ds"],
            horizon=values["horizon"],
            steps_by=values["steps_by"],
            closure=Closure.of(keys),
            values=Keys(values),
            inputs=Keys(inputs),
        )


class _Layout(NamedTuple):
    """What is the same for all runs that have the same keys and options."""

    left_out: dict[str, Any]  # the defaults of the keys that a user's file leaves out
    checked: dict[str, Key]
    arguments: dict[str, dict[str, str]]  # for each group, the key of each argument


@functools.lru_cache(maxsize=64)
def _layout(given: tuple[str, ...], options: tuple[str, ...]) -> _Layout:
    declared = {name: KEYS[name] for name in TOP_RUN_KEYS}
    for group, option in zip(RUN_GROUPS, options, strict=True):
        declared |= {f"{group}.{name}": key for name, key in keys_of(group, option).items()}

    arguments: dict[str, dict[str, str]] = {group: {} for group in RUN_GROUPS}
    for dotted in dict.fromkeys([*declared, *given]):
        group, _, name = dotted.partition(".")
        # A key that is not declared is one of a plug-in's own parameters.
        is_argument = dotted not in declared or declared[dotted].is_argument
        if group in RUN_GROUPS and name and is_argument:
            arguments[group][name] = dotted

    return _Layout(
        left_out={name: key.default for name, key in declared.items() if name not in given},
        checked={name: key for name, key in declared.items() if key.choices or key.check},
        arguments=arguments,
    )


def _arguments(keys_by_name: Mapping[str, str], values: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of a reader, a generator or a solver."""
    arguments = {}
    is_nested = False
    for name, key in keys_by_name.items():
        if values[key] == MISSING:
            raise InputError(f"{key} must be given, as {key}=...")
        arguments[name] = values[key]
        if "." in name:  # an entry of a dict that a plug-in takes
            is_nested = True
    if is_nested:
        return nested(arguments)
    return arguments


def _spare_the_file_its_capacities(arguments: dict[str, Any]) -> None:
    """Dial's rule replaces every capacity, so any number will do for those that a file lacks."""
    if "default_capacity" in arguments and arguments["default_capacity"] is None:
        arguments["default_capacity"] = 1.0


def _refuse_rival_keys(values: Mapping[str, Any]) -> None:
    """Refuse two keys that say the same thing in different ways."""
    has_one_origin = values["network.origin"] or values["network.origin_at"]
    if has_one_origin and values["demand.origins"] is not None:
        raise InputError("give either demand.origins, or network.origin or network.origin_at")
    if values["demand.name"] == "area" and (has_one_origin or values["demand.origins"] is not None):
        raise InputError(
            "demand=area starts vehicles where people live, so it takes no network.origin, "
            "network.origin_at or demand.origins; demand.centre and demand.radius give a circle"
        )
    ends = ("demand.exits", EXITS_PATH, "demand.destinations")
    given = [key for key in ends if values.get(key) is not None]
    if len(given) > 1:
        raise InputError(f"give either {given[0]} or {given[1]}")


def _background(values: Mapping[str, Any], inputs: Mapping[str, str]) -> Source | None:
    """The trip table of the background traffic, if there is one."""
    if not values[BACKGROUND]:
        return None
    arguments = {"path": values[BACKGROUND]}
    for key, value in values.items():
        if key.startswith(f"{BACKGROUND}_") and key != "demand.background_level":
            arguments[key.removeprefix(f"{BACKGROUND}_")] = value
    return Source("trips", Keys(arguments), None, Keys({BACKGROUND: inputs.get(BACKGROUND)}))


@dataclass(frozen=True)
class Limits:
    """What one run may take: seconds, bytes, and further attempts."""

    timeout: float | None
    memory: int | None
    retries: int

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Limits":
        """Check the keys of ``run``."""
        timeout = keys["run.timeout"]
        if timeout is not None and not 0 < timeout < math.inf:
            raise InputError(f"run.timeout must be a positive number of seconds, not {timeout}")
        retries = keys["run.retries"]
        if retries < 0:
            raise InputError(f"run.retries must be 0 or more, not {retries}")
        memory = size_in_bytes(keys["run.memory"], "run.memory")
        return cls(timeout=timeout, memory=memory, retries=retries)


@dataclass(frozen=True)
class Context:
    """What a launch's runs share, and need beside their keys to be described.

    `config` has the dotted keys on how the sweep is run, and `supplied` is by name.
    """

    cwd: Path
    config: Keys
    supplied: Keys

    def located(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """A run's config keys, with absolute paths so that workers find them."""
        located = {key: value for key, value in keys.items() if key not in _ONLY_LABELS}
        for key in _path_keys(tuple(located)):
            if located[key] == "":
                raise InputError(f"{key} is empty; name a file")
            if located[key] is not None:
                located[key] = _absolute(self.cwd, str(located[key]))
        return located

    def spec(self, keys: Mapping[str, Any], inputs: Mapping[str, str]) -> RunSpec:
        """A run's typed description."""
        return RunSpec.of(self.located(keys), inputs, self.supplied)

    def whole_config(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """A run's nested config, as it is stored with its result."""
        shared = {key: value for key, value in self.config.items() if key not in keys}
        return nested(self.located(keys) | shared)


@functools.lru_cache(maxsize=64)
def _path_keys(keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if is_input_path(key)]


@functools.lru_cache(maxsize=1024)
def _absolute(cwd: Path, path: str) -> str:
    return str(cwd / Path(path).expanduser())


@functools.lru_cache(maxsize=64)
def size_in_bytes(text: str | None, key: str) -> int | None:
    """Read a size such as 4GB."""
    if text is None:
        return None
    from dask.utils import parse_bytes

    with contextlib.suppress(ValueError, OverflowError):
        size = parse_bytes(text)
        if size >= _SMALLEST_SIZE:
            return size
    raise InputError(f"{key} must be a size such as 4GB, not {text!r}")
