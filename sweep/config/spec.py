"""A run as a frozen and typed object."""

import contextlib
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from due_core.errors import InputError
from due_core.model.arrays import positive
from due_core.model.queues import JAM_DENSITY
from sweep.config.inputs import Changes
from sweep.config.keys import (
    BACKGROUND,
    CHANGES_PATH,
    DESIGN,
    GROUPS,
    SAMPLE,
    Keys,
    exits_of,
    names_a_file,
    nested,
)
from sweep.config.scan import Closure
from sweep.config.schema import MISSING, defaults_of, schema_of
from sweep.config.supplied import Supplied

_ONLY_LABELS = {*GROUPS, SAMPLE, DESIGN}


@dataclass(frozen=True)
class Source:
    """Who makes something, and with which arguments. `versions` hash the files read."""

    name: str
    options: Keys
    supplied: Supplied | None
    versions: Keys


@dataclass(frozen=True)
class NetworkSpec:
    """A network as it is read or made, and what is then done to it, in this order."""

    source: Source
    dial: bool
    changes: Changes
    shift: float
    duration: float | None
    capacity_scale: float
    jam_density: float


@dataclass(frozen=True)
class DemandSpec:
    """Demand as it is read or made, and what is then done to it."""

    source: Source
    level: str | float
    strands: bool
    exits: tuple[str, ...] | str | None
    clock_zero: str | None
    background: Source | None
    background_level: float


@dataclass(frozen=True)
class RunSpec:
    """All that determines a run's result."""

    network: NetworkSpec
    demand: DemandSpec
    solver: Source
    ds: float
    horizon: float
    closure: Closure | None

    @classmethod
    def of(
        cls, keys: Mapping[str, Any], inputs: Mapping[str, str], supplied: Mapping[str, Supplied]
    ) -> "RunSpec":
        """Make the run that `located` keys describe. `supplied` is by name."""
        network, demand, solver = (_section(keys, g) for g in ("network", "demand", "solver"))

        def source(group: str, options: dict[str, Any]) -> Source:
            name = options.pop("name")
            read = {k: v for k, v in inputs.items() if k.startswith(group) and names_a_file(k)}
            return Source(name, Keys(options), supplied.get(name), Keys(read))

        capacity, scale = network.pop("capacity", "file"), network.pop("capacity_scale", 1.0)
        if capacity not in ("file", "dial"):
            raise InputError(f"network.capacity must be file or dial, not {capacity!r}")
        timing = network.get("changes_shift", 0.0), network.get("changes_duration")
        density = positive(network.pop("jam_density", JAM_DENSITY), "network.jam_density")
        network = {key: value for key, value in network.items() if not key.startswith("changes")}
        exits, zero = exits_of(demand.pop("exits", None)), demand.pop("clock_zero", None)
        others = {
            k.partition("_")[2]: demand.pop(k) for k in [*demand] if k.startswith("background_")
        }
        factor, background = others.pop("level", 1.0), None
        if path := demand.pop("background", None):
            versions = Keys({BACKGROUND: inputs.get(BACKGROUND)})
            background = Source("trips", Keys({"path": path, **others}), None, versions)
        if demand.get("origins") is not None and (
            network.get("origin") or network.get("origin_at")
        ):
            raise InputError("give either demand.origins, or network.origin or network.origin_at")
        if exits is not None and demand.get("destinations") is not None:
            raise InputError("give either demand.exits or demand.destinations")
        level, unreachable = demand.pop("level"), demand.pop("unreachable", "error")
        if unreachable not in ("error", "strand"):
            raise InputError(f"demand.unreachable must be error or strand, not {unreachable!r}")
        if capacity == "dial" and network.get("default_capacity", 0) is None:
            network["default_capacity"] = 1.0  # it is replaced, so the file need not have one
        return cls(
            NetworkSpec(
                source("network", network),
                capacity == "dial",
                Changes.of(keys),
                *timing,
                scale,
                density,
            ),
            DemandSpec(
                source("demand", demand),
                level,
                unreachable == "strand",
                exits,
                zero,
                background,
                factor,
            ),
            source("solver", solver),
            keys["ds"],
            keys["horizon"],
            Closure.of(keys),
        )


@dataclass(frozen=True)
class Limits:
    """What one run may take: seconds, bytes, and further attempts."""

    timeout: float | None
    memory: int | None
    retries: int

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Limits":
        """Check the keys of ``run``."""
        timeout, retries = keys["run.timeout"], keys["run.retries"]
        if timeout is not None and not 0 < timeout < math.inf:
            raise InputError(f"run.timeout must be a positive number of seconds, not {timeout}")
        if retries < 0:
            raise InputError(f"run.retries must be 0 or more, not {retries}")
        return cls(timeout, size_in_bytes(keys["run.memory"], "run.memory"), retries)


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
        found = {key: value for key, value in keys.items() if key not in _ONLY_LABELS}
        for key in _path_keys(tuple(found)):
            if found[key] == "":
                raise InputError(f"{key} is empty; name a file")
            if found[key] is not None:
                found[key] = _absolute(self.cwd, str(found[key]))
        return found

    def spec(self, keys: Mapping[str, Any], inputs: Mapping[str, str]) -> RunSpec:
        """A run's typed description."""
        return RunSpec.of(self.located(keys), inputs, self.supplied)

    def whole_config(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """A run's nested config, as it is stored with its result."""
        return nested(self.located(keys) | {k: v for k, v in self.config.items() if k not in keys})


@functools.lru_cache(maxsize=64)
def _path_keys(keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if names_a_file(key) or key == CHANGES_PATH]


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
        if (size := parse_bytes(text)) >= 1e6:
            return size
    raise InputError(f"{key} must be a size such as 4GB, not {text!r}")


def _section(keys: Mapping[str, Any], group: str) -> dict[str, Any]:
    """A group's own keys. Those that a user's file leaves out get their defaults."""
    names, is_flat = _names_in(tuple(keys), group)
    given = {name: keys[key] for key, name in names}
    given = given if is_flat else nested(given)
    section = defaults_of(schema_of(group, given["name"])) | given
    if MISSING in section.values():
        key = next(key for key, value in section.items() if value == MISSING)
        raise InputError(f"{group}.{key} must be given, as {group}.{key}=...")
    return section


@functools.lru_cache(maxsize=64)
def _names_in(keys: tuple[str, ...], group: str) -> tuple[list[tuple[str, str]], bool]:
    names = [(key, key.partition(".")[2]) for key in keys if key.startswith(f"{group}.")]
    return names, not any("." in name for _, name in names)
