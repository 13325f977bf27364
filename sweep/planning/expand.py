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

import numpy as np
from hydra.core.override_parser.types import Glob
from omegaconf import OmegaConf

from due_core import InputError
from sweep.config.columns import Array, Column, RunList, groups, members
from sweep.config.inputs import Changes
from sweep.config.keys import CLOSURE, DESIGN, SAMPLE, flatten
from sweep.config.schema import defaults_of, schema_of
from sweep.config.supplied import Supplies
from sweep.planning.app import Composer, initialized
from sweep.planning.grammar import Setting
from sweep.planning.limits import bundles_of, check_run_count
from sweep.planning.literal import literal
from sweep.planning.request import Axis, Request, read_request
from sweep.planning.samples import Samples
from sweep.planning.template import Template, unknown_key

_OF_A_RUN = ("network", "demand", "solver", "ds", "horizon", "repeat")


class Expansion(NamedTuple):
    """Every combination, without ids. `config` is the first one's, and has what they share."""

    runs: RunList
    config: dict[str, Any]
    samples: Samples | None
    notes: list[str]
    supplies: Supplies


def expand(
    overrides: Sequence[str | Setting],
    *,
    multirun: bool,
    config_dirs: Sequence[str] = (),
    config_name: str = "config",
    supplies: Supplies | None = None,
    table: dict[str, list[Any]] | None = None,
) -> Expansion:
    """List every combination of the swept values. Paired and sampled keys advance together."""
    with initialized(config_dirs, config_name, supplies) as compose:
        request = read_request(compose, overrides, multirun, table)
        templates = make_templates(compose, request)
        plan: Any = OmegaConf.to_container(next(iter(templates.values())).config.plan)
        columns, size = _crossed(request, plan.get("pair", []))
        chosen = [columns[key] for key, axis in request.axes.items() if axis.is_group]
        first, option = groups([column.codes for column in chosen], size)
        blocks, cache = list[tuple[RunList, dict[str, Any]]](), dict[str, Any]()
        for row, rows in zip(first, members(option, len(first)), strict=True):
            template = templates[tuple(column[row] for column in chosen)]
            blocks += _blocks(template, columns, rows, cache)
    config = blocks[0][1]
    for key in ("out", "cluster", "plan", "store", "report", "metrics"):
        if any(other[key] != config[key] for _, other in blocks):
            raise InputError(f"{key} must have one value for the whole sweep")
    runs = RunList.concat([runs for runs, _ in blocks])
    if len(blocks) > 1:  # meanwhile, ids are positions in the product
        runs = runs.take(np.argsort(runs.ids))
    return Expansion(runs, config, request.samples, request.notes + compose.notes, compose.supplies)


def _blocks(
    template: Template, columns: Mapping[str, Column], rows: Array, cache: dict[str, Any]
) -> Iterator[tuple[RunList, dict[str, Any]]]:
    """Yield the runs of one choice of groups, in blocks that need resolving only once."""
    own = [*template.entangled, *(axis.key for axis in template.plain_axes), SAMPLE, DESIGN]
    codes = [columns[key].codes[rows] for key in own if key in columns]
    rows = rows[groups(codes, len(rows))[0]]  # a key that does not apply makes no further runs
    plain = {key: columns[key].take(rows) for key in (SAMPLE, DESIGN) if key in columns}
    for axis in template.plain_axes:
        column = columns[axis.key].take(rows)
        plain[axis.key] = Column.of(template.checked(axis, column.values)).spread(column.codes)
    first, block = groups([columns[key].codes[rows] for key in template.entangled], len(rows))
    for row, part in zip(rows[first], members(block, len(first)), strict=True):
        config, choices = template.combine({k: columns[k][row] for k in template.entangled}, cache)
        fixed = choices | flatten({key: config[key] for key in _OF_A_RUN})
        fixed |= {f"run.{key}": config["run"][key] for key in ("timeout", "memory", "retries")}
        fixed.setdefault("demand.level", "L")
        fixed |= _scan_keys(config["scan"], template)
        keys = {key: Column.constant(value, len(part)) for key, value in fixed.items()}
        keys |= {
            key: column if len(first) == 1 else column.take(part)
            for key, column in plain.items()
            if key in (*fixed, SAMPLE, DESIGN)
        }
        yield RunList(rows[part].astype(np.uint64), keys), config


def _scan_keys(scan: dict[str, Any], template: Template) -> dict[str, Any]:
    """The keys of a scan's baseline; none without a scan."""
    if scan["name"] not in ("none", "closures"):
        raise InputError(f"scan must be none or closures, not {scan['name']!r}")
    if scan["links"] not in ("used", "queued") and not (
        isinstance(scan["links"], list) and scan["links"]
    ):
        raise InputError("scan.links must be used, queued, or a list such as [A->B]")
    if scan["name"] == "closures":
        return {CLOSURE: "none"} | {
            f"scan.{k}": scan[k] for k in ("capacity_factor", "start", "end")
        }
    is_swept = any(axis.key.startswith("scan.") for axis in template.plain_axes)
    if is_swept or scan != defaults_of(schema_of("scan")):
        raise InputError("the keys of scan need scan=closures")
    return {}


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
        changes.values = literal(_matching_sets(glob, list(templates.values()), axes))
    return templates


def _compose_all(
    compose: Composer, request: Request, axes: Mapping[str, Axis]
) -> dict[tuple[Any, ...], Template]:
    chosen_groups = [axis for axis in axes.values() if axis.is_group]
    first = {key: axis.values[0] for key, axis in request.axes.items()}
    templates = {}
    for options in itertools.product(*(dict.fromkeys(axis.values) for axis in chosen_groups)):
        chosen = [
            f"{axis.prefix}{axis.key}={compose.option(axis.key, option)}"
            for axis, option in zip(chosen_groups, options, strict=True)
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


def _crossed(request: Request, pairs: Sequence[Any]) -> tuple[dict[str, Column], int]:
    """The value of every key in each combination, and their number."""
    values = {key: axis.values for key, axis in request.axes.items()}
    bundles = bundles_of(pairs)
    if samples := request.samples:
        count = len(next(iter(samples.values.values())))
        values |= {SAMPLE: list(range(count)), DESIGN: [samples.name]}
        bundles.insert(0, [SAMPLE, *(key.lstrip("+") for key in samples.values)])
    paired = [key for bundle in bundles for key in bundle]
    for key in paired:
        if key not in values or paired.count(key) > 1:
            raise InputError(f"plan.pair: {key} must be a swept key, and be named once")
    for bundle in bundles:
        if len({len(values[key]) for key in bundle}) > 1:
            sizes = ", ".join(f"{key} has {len(values[key])}" for key in bundle)
            raise InputError(f"plan.pair: paired keys need equally many values, but {sizes}")
    bundles += [[key] for key in values if key not in paired]
    size = stride = math.prod(len(values[bundle[0]]) for bundle in bundles)
    check_run_count(size)
    columns: dict[str, Column] = {}
    for bundle in bundles:
        stride //= (count := len(values[bundle[0]]))
        rows = (
            np.arange(size, dtype=np.int32) // stride % count
            if count > 1
            else np.broadcast_to(0, size)
        )
        columns |= {key: Column.of(values[key]).spread(rows) for key in bundle}
    return columns, size
