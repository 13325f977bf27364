"""From overrides to one resolved config per combination.

Hydra's own sweeper composes every job, at some 50 ms each, and rejects a key that one solver
lacks. Here Hydra composes once per choice of config groups, and values are set on the result.
"""

import difflib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, MissingMandatoryValue, OmegaConf, ValidationError

from due_core import InputError
from sweep.planning.app import as_typed, initialized

MAX_RUNS = 100_000

# These say how to run a sweep, not what to solve, so they have one value for all its runs.
_CONTROLS = {"out", "cluster", "run", "plan", "report", "experiment", "hydra"}


class Combination(NamedTuple):
    """A resolved config, and the option chosen in each config group."""

    config: dict[str, Any]
    choices: dict[str, str]


@dataclass
class _Axis:
    key: str
    values: list[Any]
    is_group: bool
    prefix: str  # Hydra's + or ++
    applied: bool = False


@dataclass
class _Composer:
    """Composes once per choice of groups. `fixed` overrides go into every composition."""

    config_name: str
    fixed: list[str]
    _composed: dict[tuple[str, ...], DictConfig] = field(default_factory=dict)

    def __call__(self, groups: Sequence[str] = ()) -> DictConfig:
        if tuple(groups) not in self._composed:
            overrides = [*self.fixed, *groups]
            config = hydra.compose(self.config_name, overrides, return_hydra_config=True)
            self._composed[tuple(groups)] = config
        return self._composed[tuple(groups)]


def expand(
    overrides: Sequence[str],
    *,
    multirun: bool,
    config_dirs: Sequence[str] = (),
    config_name: str = "config",
) -> list[Combination]:
    """List every combination of the swept values, with paired axes advancing together."""
    with initialized(config_dirs) as loader:
        parser = OverridesParser.create(loader)

        def parse(lines: Sequence[str]) -> list[Override]:
            return parser.parse_overrides([as_typed(line) for line in lines])

        given = parse(overrides)
        controls = [item for item in given if _is_control(item)]
        for item in controls:
            if item.is_sweep_override():
                raise InputError(f"{item.key_or_group} must have one value for the whole sweep")
        compose = _Composer(config_name, [str(item.input_line) for item in controls])
        base = compose()
        preset = [f"{key}={value}" for key, value in (base.hydra.sweeper.params or {}).items()]
        multirun = multirun or bool(preset) or base.hydra.mode == RunMode.MULTIRUN
        axes = {}
        for item in (*parse(preset), *given):
            if item.is_sweep_override() and not multirun:
                raise InputError(f"{item.input_line} lists several values; add -m to sweep them")
            if not _is_control(item):
                is_group = bool(loader.get_group_options(item.key_or_group))
                axes[item.key_or_group] = _axis(item, is_group)
        rows = _rows(axes, base.plan.pair)
        combinations = [_combine(compose, axes, row) for row in rows]
    typed = {item.key_or_group for item in given}
    for axis in axes.values():
        # An experiment's key lapses when the command line swaps its group's option.
        lapsed = axis.key not in typed and axis.key.partition(".")[0] in typed
        if not (axis.applied or lapsed):
            raise _unknown_key(axis.key, combinations)
    return combinations


def _is_control(item: Override) -> bool:
    return item.is_delete() or item.key_or_group.replace("/", ".").split(".")[0] in _CONTROLS


def _axis(item: Override, is_group: bool) -> _Axis:
    key = item.key_or_group
    if not item.is_sweep_override():
        values = [item.value()]
    elif item.is_discrete_sweep():
        values = list(itertools.islice(item.sweep_iterator(Override._convert_value), MAX_RUNS + 1))
    else:
        raise InputError(f"{item.input_line}: sweep over a list or a range, not an interval")
    if not values:
        raise InputError(f"{item.input_line} has no values")
    return _Axis(key, values, is_group, "++" if item.is_force_add() else "+" * item.is_add())


def _rows(axes: Mapping[str, _Axis], pairs: Sequence[Any]) -> Iterator[dict[str, Any]]:
    """Yield the value of every key for each combination."""
    bundles = [list(pairs)] if pairs and isinstance(pairs[0], str) else [list(p) for p in pairs]
    paired = [key for bundle in bundles for key in bundle]
    for key in paired:
        if key not in axes or paired.count(key) > 1:
            raise InputError(f"plan.pair: {key} must be a swept key, and be named once")
    for bundle in bundles:
        if len({len(axes[key].values) for key in bundle}) > 1:
            sizes = ", ".join(f"{key} has {len(axes[key].values)}" for key in bundle)
            raise InputError(f"plan.pair: paired keys need equally many values, but {sizes}")
    bundles += [[key] for key in axes if key not in paired]
    count = math.prod(len(axes[bundle[0]].values) for bundle in bundles)
    if count > MAX_RUNS:
        raise InputError(f"the sweep has {count:,} runs or more; the limit is {MAX_RUNS:,}")
    columns = [zip(*(axes[key].values for key in bundle), strict=True) for bundle in bundles]
    keys = [key for bundle in bundles for key in bundle]
    for values in itertools.product(*columns):
        yield dict(zip(keys, itertools.chain(*values), strict=True))


def _combine(compose: _Composer, axes: Mapping[str, _Axis], row: Mapping[str, Any]) -> Combination:
    # Every row sets every key, so the composed config can be updated in place.
    config = compose([f"{a.prefix}{a.key}={row[a.key]}" for a in axes.values() if a.is_group])
    for axis in axes.values():
        parent, _, name = axis.key.rpartition(".")
        node = OmegaConf.select(config, parent) if parent else config
        if axis.is_group:
            axis.applied = True
        elif axis.prefix or (isinstance(node, DictConfig) and name in node.keys()):  # noqa: SIM118
            axis.applied = True
            try:
                OmegaConf.update(config, axis.key, row[axis.key], force_add=bool(axis.prefix))
            except ValidationError as error:
                reason = str(error).splitlines()[0]
                raise InputError(f"{axis.key}={row[axis.key]}: {reason}") from None
    resolved = {str(key): _resolve(config, key) for key in config if key != "hydra"}
    choices = config.hydra.runtime.choices
    return Combination(resolved, {key: choices[key] for key in ("network", "demand", "solver")})


def _resolve(config: DictConfig, key: Any) -> Any:
    value = config[key]
    if not OmegaConf.is_config(value):
        return value
    try:
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} must be given, as {error.full_key}=...") from None


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested keys into dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _unknown_key(key: str, combinations: Sequence[Combination]) -> InputError:
    known = {name for item in combinations for name in (*flatten(item.config), *item.config)}
    group = key.partition(".")[0]
    options = sorted({item.choices[group] for item in combinations if group in item.choices})
    where = f" for {group}={','.join(options)}" if options else ""
    close = difflib.get_close_matches(key, known, n=1, cutoff=0.8)
    hint = f"did you mean {close[0]}?" if close else "--cfg job lists the keys"
    return InputError(f"there is no key {key}{where}; {hint}")
