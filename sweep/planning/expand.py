"""From overrides to one resolved config per combination.

Hydra's own sweeper composes every job, at some 50 ms each, and rejects a key that one solver
lacks. Here Hydra composes once per choice of config groups, and values are set on the result.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from hydra.core.override_parser.types import Glob
from omegaconf import OmegaConf

from due_core import InputError
from sweep.config.columns import Array, Column, RunList, groups, members
from sweep.config.defaults import with_dependent_defaults
from sweep.config.inputs import Changes
from sweep.config.keys import CHANGES, CHANGES_PATH, DESIGN, SAMPLE, flatten
from sweep.config.schema import CONTROLS, RUN_GROUPS, TOP_RUN_KEYS, keys_of
from sweep.config.schema.declaration import Role
from sweep.config.schema.top import SCANS
from sweep.config.supplied import Supplies
from sweep.planning.app import Composer, initialized
from sweep.planning.grammar import Setting
from sweep.planning.limits import bundles_of, check_run_count
from sweep.planning.literal import literal
from sweep.planning.request import Axis, Request, read_request
from sweep.planning.samples import Samples
from sweep.planning.template import Template, unknown_key

# Each run carries its limits, because an interpolation may give runs different ones.
_LIMITS = ("timeout", "memory", "retries")


class _Block(NamedTuple):
    """Runs that differ only in plain keys, and the resolved config of the first."""

    runs: RunList
    config: dict[str, Any]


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
        first_rows, choice = groups([column.codes for column in chosen], size)
        blocks: list[_Block] = []
        resolver_cache: dict[str, Any] = {}
        for row, rows in zip(first_rows, members(choice, len(first_rows)), strict=True):
            template = templates[tuple(column[row] for column in chosen)]
            blocks += _blocks(template, columns, rows, resolver_cache)

    config = blocks[0].config
    for key in CONTROLS:
        if key != "run" and any(block.config[key] != config[key] for block in blocks):
            raise InputError(f"{key} must have one value for the whole sweep")
    runs = with_dependent_defaults(RunList.concat([block.runs for block in blocks]))
    if len(blocks) > 1:  # until the runs are hashed, their ids are their positions in the product
        runs = runs.take(np.argsort(runs.ids))
    return Expansion(runs, config, request.samples, request.notes + compose.notes, compose.supplies)


def _blocks(
    template: Template, columns: Mapping[str, Column], rows: Array, resolver_cache: dict[str, Any]
) -> Iterator[_Block]:
    """Yield the runs of one choice of groups, in blocks that need resolving only once."""
    # A key that does not apply to this choice makes no further runs.
    applying = [*template.entangled, *(axis.key for axis in template.plain_axes), SAMPLE, DESIGN]
    codes = [columns[key].codes[rows] for key in applying if key in columns]
    distinct, _ = groups(codes, len(rows))
    rows = rows[distinct]

    plain = {key: columns[key].take(rows) for key in (SAMPLE, DESIGN) if key in columns}
    for axis in template.plain_axes:
        column = columns[axis.key].take(rows)
        plain[axis.key] = Column.of(template.checked(axis, column.values)).spread(column.codes)

    firsts, block = groups([columns[key].codes[rows] for key in template.entangled], len(rows))
    for row, positions in zip(rows[firsts], members(block, len(firsts)), strict=True):
        entangled = {key: columns[key][row] for key in template.entangled}
        config, choices = template.combine(entangled, resolver_cache)
        shared = choices | _run_keys(config, template)
        keys = {key: Column.constant(value, len(positions)) for key, value in shared.items()}
        for key, column in plain.items():
            if key in (*shared, SAMPLE, DESIGN):
                keys[key] = column if len(firsts) == 1 else column.take(positions)
        yield _Block(RunList(rows[positions].astype(np.uint64), keys), config)


def _run_keys(config: dict[str, Any], template: Template) -> dict[str, Any]:
    """The dotted keys that a run takes from its resolved config."""
    keys = flatten({key: config[key] for key in (*RUN_GROUPS, *TOP_RUN_KEYS)})
    keys |= {f"run.{key}": config["run"][key] for key in _LIMITS}
    keys.setdefault("demand.level", "L")
    return keys | _scan_keys(config["scan"], template)


def _scan_keys(scan: dict[str, Any], template: Template) -> dict[str, Any]:
    """The keys of a scan's baseline; none without a scan."""
    if scan["name"] not in ("none", *SCANS):
        raise InputError(f"scan must be none or {' or '.join(SCANS)}, not {scan['name']!r}")
    lists_links = isinstance(scan["links"], list) and len(scan["links"]) > 0
    if scan["links"] not in ("used", "queued") and not lists_links:
        raise InputError("scan.links must be used, queued, or a list such as [A->B]")

    kind = SCANS.get(scan["name"])
    keys = {}
    if kind:
        keys[kind.measure_key] = "none"
    swept = {axis.key for axis in template.plain_axes}
    for name, key in keys_of("scan").items():
        if name == "name":
            continue
        value = scan.get(name, key.default)
        if kind and name in kind.keys:
            if key.role is not Role.CONTROL:
                keys[f"scan.{name}"] = value
        elif value != key.default or f"scan.{name}" in swept:
            having_it = [option for option, other in SCANS.items() if name in other.keys]
            raise InputError(f"the keys of scan need scan={' or '.join(having_it)}")
    return keys


def make_templates(compose: Composer, request: Request) -> dict[tuple[Any, ...], Template]:
    """Compose each choice of groups, and refuse a key that applies to none."""
    axes = request.axes
    glob = None
    if CHANGES in axes and isinstance(axes[CHANGES].values, Glob):
        glob = axes[CHANGES].values
        axes[CHANGES].values = ["none", "none"]  # swept, over values that are not yet known
    templates = _compose_all(compose, request, axes)
    for axis in axes.values():
        if not (axis.is_group or axis.applied or _lapses(axis, compose, request)):
            raise unknown_key(axis.key, templates.values())
    for template in templates.values():
        template.check_keys()
    if glob is not None:
        axes[CHANGES].values = literal(_matching_sets(glob, list(templates.values()), axes))
    return templates


def _compose_all(
    compose: Composer, request: Request, axes: Mapping[str, Axis]
) -> dict[tuple[Any, ...], Template]:
    """A template for each combination of the groups' options."""
    chosen_groups = [axis for axis in axes.values() if axis.is_group]
    first_values = {key: axis.values[0] for key, axis in request.axes.items()}
    templates = {}
    for options in itertools.product(*(dict.fromkeys(axis.values) for axis in chosen_groups)):
        chosen = [
            f"{axis.prefix}{axis.key}={compose.option(axis.key, option)}"
            for axis, option in zip(chosen_groups, options, strict=True)
        ]
        templates[options] = Template(compose, chosen, request, first_values)
    return templates


def _lapses(axis: Axis, compose: Composer, request: Request) -> bool:
    """An experiment's key lapses if it was for an option that the command line has swapped."""
    group = axis.key.partition(".")[0]
    is_swapped = group in request.axes and request.axes[group].is_typed
    if axis.is_typed or not is_swapped:
        return False
    before_swap = {key: other for key, other in request.axes.items() if key != group}
    if group in request.replaced:
        before_swap[group] = request.replaced[group]
    templates = _compose_all(compose, replace(request, axes={}), before_swap)
    if not any(template.accepts(axis) for template in templates.values()):
        return False
    request.notes.append(f"the experiment's {axis.key} does not apply to the chosen {group}")
    return True


def _matching_sets(glob: Glob, templates: list[Template], axes: Mapping[str, Axis]) -> list[str]:
    """The names in the tables of changes that match. The unchanged network is the set none."""
    first_values = {key: axis.values[0] for key, axis in axes.items()}
    paths = axes[CHANGES_PATH].values if CHANGES_PATH in axes else [None]
    resolver_cache: dict[str, Any] = {}
    names = {"none": None}
    for template, path in itertools.product(templates, paths):
        config = template.combine(first_values | {CHANGES_PATH: path}, resolver_cache).config
        # The name shows only in the error for a missing table.
        changes = Changes.of(flatten(config) | {CHANGES: "glob(...)"})
        names |= dict.fromkeys(changes.sets())
    matching = glob.filter(list(names))
    if not matching:
        raise InputError(f"network.changes: the glob matches none of {', '.join(names)}")
    return matching


def _crossed(request: Request, pairs: Sequence[Any]) -> tuple[dict[str, Column], int]:
    """The value of every key in each combination, and their number."""
    values = {key: axis.values for key, axis in request.axes.items()}
    bundles = bundles_of(pairs)
    samples = request.samples
    if samples:
        sample_count = len(next(iter(samples.values.values())))
        values[SAMPLE] = list(range(sample_count))
        values[DESIGN] = [samples.name]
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
    size = math.prod(len(values[bundle[0]]) for bundle in bundles)
    check_run_count(size)

    # The last bundle changes fastest. One with a single value takes no memory.
    columns: dict[str, Column] = {}
    stride = size
    for bundle in bundles:
        count = len(values[bundle[0]])
        stride //= count
        rows: Array = np.broadcast_to(0, size)
        if count > 1:
            rows = np.arange(size, dtype=np.int32) // stride % count
        for key in bundle:
            columns[key] = Column.of(values[key]).spread(rows)
    return columns, size
