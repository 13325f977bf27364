"""From overrides to one resolved config per combination.

Hydra's own sweeper composes every job, at some 50 ms each, and rejects a key that one solver
lacks. Here Hydra composes once per choice of config groups, and values are set on the result.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from hydra.core.override_parser.types import Glob
from omegaconf import OmegaConf

from due_core import InputError
from sweep.config.inputs import Changes
from sweep.config.keys import flatten
from sweep.config.supplied import Supplies
from sweep.planning.app import Composer, initialized
from sweep.planning.grammar import MAX_RUNS, Setting
from sweep.planning.request import Axis, Request, read_request
from sweep.planning.template import Combination, Template, unknown_key


class Expansion(NamedTuple):
    """Every combination, warnings on what had no effect, and what the user supplied."""

    combinations: list[Combination]
    notes: list[str]
    supplies: Supplies


def expand(
    overrides: Sequence[str | Setting],
    *,
    multirun: bool,
    config_dirs: Sequence[str] = (),
    config_name: str = "config",
    supplies: Supplies | None = None,
) -> Expansion:
    """List every combination of the swept values, with paired axes advancing together."""
    with initialized(config_dirs, config_name, supplies) as compose:
        request = read_request(compose, overrides, multirun)
        templates = make_templates(compose, request)
        plan: Any = OmegaConf.to_container(next(iter(templates.values())).config.plan)
        groups = [key for key, axis in request.axes.items() if axis.is_group]
        cache: Any = defaultdict(dict)
        combinations = [
            templates[tuple(row[key] for key in groups)].combine(row, cache)
            for row in _rows(request.axes, plan.get("pair", []))
        ]
        return Expansion(combinations, request.notes + compose.notes, compose.supplies)


def make_templates(compose: Composer, request: Request) -> dict[tuple[Any, ...], Template]:
    """Compose each choice of groups, and refuse a key that applies to none."""
    axes = request.axes
    changes = axes.get("network.changes")
    glob = changes.values if changes and isinstance(changes.values, Glob) else None
    if changes and glob:
        changes.values = ["none", "none"]  # swept, over values that are not yet known
    templates = _compose_all(compose, request, axes)
    for axis in axes.values():
        if not (axis.is_group or axis.applied or _lapses(axis, compose, request)):
            raise unknown_key(axis.key, templates.values())
    for template in templates.values():
        template.check_keys()
    if changes and glob:
        changes.values = _matching_sets(glob, list(templates.values()), axes)
    return templates


def _compose_all(
    compose: Composer, request: Request, axes: Mapping[str, Axis]
) -> dict[tuple[Any, ...], Template]:
    groups = [axis for axis in axes.values() if axis.is_group]
    first = {key: axis.values[0] for key, axis in request.axes.items()}
    templates = {}
    for options in itertools.product(*(dict.fromkeys(axis.values) for axis in groups)):
        chosen = [
            f"{axis.prefix}{axis.key}={compose.option(axis.key, option)}"
            for axis, option in zip(groups, options, strict=True)
        ]
        templates[options] = Template(compose, chosen, request, first)
    return templates


def _lapses(axis: Axis, compose: Composer, request: Request) -> bool:
    """An experiment's key lapses if it was for an option that the command line has swapped."""
    group = axis.key.partition(".")[0]
    if axis.is_typed or not (group in request.axes and request.axes[group].is_typed):
        return False
    before = {key: other for key, other in request.axes.items() if key != group}
    before |= {group: request.replaced[group]} if group in request.replaced else {}
    templates = _compose_all(compose, replace(request, axes={}), before)
    if lapses := any(template.accepts(axis) for template in templates.values()):
        request.notes.append(f"the experiment's {axis.key} does not apply to the chosen {group}")
    return lapses


def _matching_sets(glob: Glob, templates: list[Template], axes: Mapping[str, Axis]) -> list[str]:
    """The names in the tables of changes that match. The unchanged network is the set none."""
    key, names = "network.changes_path", {"none": None}
    first, cache = (
        {name: axis.values[0] for name, axis in axes.items()},
        defaultdict[str, Any](dict),
    )
    for template, path in itertools.product(templates, axes[key].values if key in axes else [None]):
        keys = flatten(template.combine(first | {key: path}, cache).config)
        names |= dict.fromkeys(Changes.of(keys | {"network.changes": "glob(...)"}).sets())
    if not (found := glob.filter(list(names))):
        raise InputError(f"network.changes: the glob matches none of {', '.join(names)}")
    return found


def _rows(axes: Mapping[str, Axis], pairs: Sequence[Any]) -> Iterator[dict[str, Any]]:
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
        raise InputError(f"the sweep has {count:,} runs; the limit is {MAX_RUNS:,}")
    columns = [zip(*(axes[key].values for key in bundle), strict=True) for bundle in bundles]
    keys = [key for bundle in bundles for key in bundle]
    for values in itertools.product(*columns):
        yield dict(zip(keys, itertools.chain(*values), strict=True))
