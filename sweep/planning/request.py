"""What a command asks for: its overrides and its experiment's, sorted into axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hydra.core.override_parser.types import IntervalSweep
from hydra.types import RunMode
from omegaconf import OmegaConf

from due_core import InputError
from sweep.planning.app import Composer
from sweep.planning.grammar import Setting, parse, values_of
from sweep.planning.hydra_keys import check_hydra_keys
from sweep.planning.limits import count_combinations
from sweep.planning.literal import literal_if_text, literal_unless_reference
from sweep.planning.samples import Samples, find_samples

# These say how to run a sweep, not what to solve, so they have one value for all its runs.
_CONTROLS = {"out", "cluster", "run", "plan", "store", "report", "metrics", "experiment", "hydra"}


@dataclass
class Axis:
    """A key or a config group, with one value or several."""

    key: str
    values: Any  # a list, or at first a Glob or an IntervalSweep
    is_group: bool
    prefix: str  # Hydra's + or ++
    is_typed: bool  # on the command line, and not in an experiment
    applied: bool = False


@dataclass
class Request:
    """`fixed` goes into every composition. `replaced` has the experiment's swapped groups."""

    axes: dict[str, Axis]
    fixed: list[str]
    replaced: dict[str, Axis]
    typed: list[Setting]
    notes: list[str]
    samples: Samples | None = None


def read_request(
    compose: Composer,
    overrides: Sequence[str | Setting],
    multirun: bool,
    table: dict[str, list[Any]] | None = None,
) -> Request:
    """Put the typed overrides over those in ``hydra.sweeper.params``."""
    typed = parse(overrides, compose.loader)
    _check_controls(typed)
    base = compose.start([item.line for item in typed if _is_for_hydra(item)])
    raw: Any = OmegaConf.to_container(base)
    params = raw["hydra"]["sweeper"].get("params") or {}
    preset = parse([f"{key}={_spelled(value)}" for key, value in params.items()], compose.loader)
    _check_controls(preset)
    for item in preset:
        if _is_for_hydra(item):
            raise InputError(f"{item.key} cannot be set under hydra.sweeper.params")
    top_keys = {*raw, *(item.key.partition(".")[0] for item in (*preset, *typed))}
    typed = [_with_text_kept(item, top_keys) for item in typed]
    multirun = multirun or bool(preset) or base.hydra.mode == RunMode.MULTIRUN
    request = Request({}, [], {}, typed, [])
    for is_typed, items in ((False, preset), (True, typed)):
        for item in items:
            if (
                item.is_sweep
                and not item.is_interval
                and (not multirun or base.hydra.mode == RunMode.RUN)
            ):
                advice = "hydra.mode is RUN" if multirun else "add -m to sweep them"
                raise InputError(f"{item.line} lists several values; {advice}")
            _add(request, item, is_typed, compose)
    _add_samples(request, base, table, compose)
    if compose.has_users_files or any(item.is_hydras for item in typed):
        _use_hydras_folder(request, check_hydra_keys(base), multirun, raw.get("out", ""))
    return request


def _with_text_kept(item: Setting, top_keys: set[str]) -> Setting:
    """Python's strings are often read from a table, and were not written in Hydra's grammar."""
    if not item.is_from_python:
        return item
    values = literal_unless_reference(item.key, item.values, top_keys)
    return replace(item, values=values)


def _add_samples(
    request: Request, base: Any, table: dict[str, list[Any]] | None, compose: Composer
) -> None:
    """Give the sampled keys their values."""
    axes = request.axes
    plan = {
        name: axes[f"plan.{name}"].values[0]
        if f"plan.{name}" in axes
        else OmegaConf.select(base, f"plan.{name}")
        for name in ("design", "samples", "seed", "table", "sheet", "pair")
    }
    for name in ("table", "sheet"):
        # These are needed before any run's config is resolved.
        if "${" in str(plan[name]):
            plan[name] = OmegaConf.merge(base, {"plan": {name: plan[name]}}).plan[name]
    intervals = {key: a.values for key, a in axes.items() if isinstance(a.values, IntervalSweep)}
    lengths = {key: len(axis.values) for key, axis in axes.items() if isinstance(axis.values, list)}
    runs_per_sample = count_combinations(lengths, plan["pair"] or []) if intervals else 1
    request.samples = find_samples(
        intervals, plan | {"seed": plan["seed"] or 0}, table, runs_per_sample
    )
    if not request.samples:
        return
    request.notes += request.samples.notes
    for spelled, values in request.samples.values.items():
        if (key := spelled.lstrip("+")) in intervals:
            axes[key].values = values
            continue
        if key in axes and axes[key].is_typed:
            raise InputError(f"{key} is given twice: by itself, and as a column of the samples")
        values = literal_if_text(key, values)
        item = Setting(key, values, f"the column {key}", True, spelled.removesuffix(key))
        _check_controls([item])
        _add(request, item, True, compose)


def _spelled(value: Any) -> str:
    """A parameter as Hydra's grammar has it, with its interpolations left for each run."""
    if isinstance(value, list):
        return f"[{','.join(map(_spelled, value))}]"
    return "null" if value is None else str(value)


def _is_for_hydra(item: Setting) -> bool:
    return item.is_hydras or item.key == "experiment"


def _check_controls(items: Sequence[Setting]) -> None:
    for item in items:
        section = item.key.replace("/", ".").split(".")[0]
        if item.is_sweep and (
            section in _CONTROLS or item.key in ("scan", "scan.name", "scan.links")
        ):
            raise InputError(f"{item.key} must have one value for the whole sweep")


def _add(request: Request, item: Setting, is_typed: bool, compose: Composer) -> None:
    key = item.key
    earlier = request.axes.pop(key, None)
    if earlier and earlier.is_typed:
        request.notes.append(f"warning: {key} is given twice, and {item.line} is used")
    elif earlier and earlier.is_group:
        request.replaced[key] = earlier
    if item.prefix == "~" and earlier and not earlier.is_group:
        return  # the experiment's values are dropped, which leaves the default
    if item.prefix == "~" or _is_for_hydra(item):
        request.fixed.append(item.line)
        return
    is_group = "." not in key and bool(compose.loader.get_group_options(key.partition("@")[0]))
    request.axes[key] = Axis(key, values_of(item, is_group), is_group, item.prefix, is_typed)


def _use_hydras_folder(request: Request, folders: dict[str, str], multirun: bool, out: str) -> None:
    """Take hydra.sweep.dir or hydra.run.dir as ``out``. What is typed wins over a file."""
    typed = {item.key for item in request.typed}
    usual = "sweep.dir" if multirun else "run.dir"
    ranked = sorted(folders, key=lambda key: (f"hydra.{key}" not in typed, key != usual))
    if not ranked or ("out" in typed and f"hydra.{ranked[0]}" not in typed):
        return
    key, folder = f"hydra.{ranked[0]}", folders[ranked[0]]
    out = request.axes["out"].values[0] if "out" in request.axes else out
    if folder in (out, "${out}"):
        return
    if "out" in typed or (
        key not in typed and out != "outputs/default" and key not in out.replace(":", ".")
    ):
        raise InputError(
            f"{key}={folder} and out={out} both name the sweep's folder; give only out"
        )
    request.axes["out"] = Axis("out", [folder], False, "", True)
