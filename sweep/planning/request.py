"""What a command asks for: its overrides and its experiment's, sorted into axes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hydra.core.override_parser.types import IntervalSweep
from hydra.types import RunMode
from omegaconf import OmegaConf

from due_core import InputError
from due_core.notes import Caution
from sweep.config.schema import CONTROLS, KEYS
from sweep.config.schema.declaration import Role
from sweep.planning.app import Composer
from sweep.planning.grammar import Setting, parse, values_of
from sweep.planning.hydra_keys import check_hydra_keys
from sweep.planning.limits import count_combinations
from sweep.planning.literal import literal_if_text, literal_unless_reference
from sweep.planning.samples import Samples, find_samples

# These say how to run a sweep, not what to solve, so they have one value for all its runs.
_CONTROLS = {*CONTROLS, "experiment", "hydra"}


@dataclass
class Axis:
    """A key or a config group, with one value or several."""

    key: str
    values: Any  # a list, or at first a Glob or an IntervalSweep
    is_group: bool
    prefix: str  # Hydra's + or ++
    is_typed: bool  # on the command line, and not in an experiment
    applied: bool = False  # whether some choice of groups has the key


@dataclass
class Request:
    """The settings that were typed, and what they and the experiment's come to."""

    typed: list[Setting]
    axes: dict[str, Axis] = field(default_factory=dict)
    fixed: list[str] = field(default_factory=list)  # overrides that go into every composition
    replaced: dict[str, Axis] = field(default_factory=dict)  # the experiment's swapped groups
    notes: list[str] = field(default_factory=list)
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
    request = Request(typed)
    if not multirun:
        _refuse_lists([*preset, *typed], advice="add -m to sweep them")
    elif base.hydra.mode == RunMode.RUN:
        _refuse_lists([*preset, *typed], advice="hydra.mode is RUN")
    for item in preset:
        _add(request, item, compose, is_typed=False)
    for item in typed:
        _add(request, item, compose, is_typed=True)
    _add_samples(request, base, table, compose)
    if compose.has_users_files or any(item.is_hydras for item in typed):
        _use_hydras_folder(request, check_hydra_keys(base), multirun, raw.get("out", ""))
    return request


def _refuse_lists(items: Sequence[Setting], advice: str) -> None:
    for item in items:
        if item.is_sweep and not item.is_interval:
            raise InputError(f"{item.line} lists several values; {advice}")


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
    plan = {}
    for name in ("design", "samples", "seed", "table", "sheet", "pair"):
        key = f"plan.{name}"
        plan[name] = axes[key].values[0] if key in axes else OmegaConf.select(base, key)
    for name in ("table", "sheet"):
        # These are needed before any run's config is resolved.
        if "${" in str(plan[name]):
            plan[name] = OmegaConf.merge(base, {"plan": {name: plan[name]}}).plan[name]
    intervals = {
        key: axis.values for key, axis in axes.items() if isinstance(axis.values, IntervalSweep)
    }
    lengths = {key: len(axis.values) for key, axis in axes.items() if isinstance(axis.values, list)}
    runs_per_sample = count_combinations(lengths, plan["pair"] or []) if intervals else 1
    request.samples = find_samples(
        intervals, plan | {"seed": plan["seed"] or 0}, table, runs_per_sample
    )
    if not request.samples:
        return
    request.notes += request.samples.notes
    for spelled, values in request.samples.values.items():
        key = spelled.lstrip("+")
        if key in intervals:
            axes[key].values = values
            continue
        if key in axes and axes[key].is_typed:
            raise InputError(f"{key} is given twice: by itself, and as a column of the samples")
        values = literal_if_text(key, values)
        item = Setting(
            key, values, line=f"the column {key}", is_sweep=True, prefix=spelled.removesuffix(key)
        )
        _check_controls([item])
        _add(request, item, compose, is_typed=True)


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
        is_control = item.key in KEYS and KEYS[item.key].role is Role.CONTROL
        if item.is_sweep and (is_control or section in _CONTROLS or item.key == "scan"):
            raise InputError(f"{item.key} must have one value for the whole sweep")


def _add(request: Request, item: Setting, compose: Composer, *, is_typed: bool) -> None:
    """Put a setting into the request, in the place of an earlier one of its key."""
    key = item.key
    earlier = request.axes.pop(key, None)
    if earlier and earlier.is_typed:
        request.notes.append(Caution(f"{key} is given twice, and {item.line} is used"))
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
    key = f"hydra.{ranked[0]}"
    folder = folders[ranked[0]]
    if "out" in request.axes:
        out = request.axes["out"].values[0]
    if folder in (out, "${out}"):
        return
    # A file may set out to ${hydra:sweep.dir}, which is no rival to that key.
    is_out_in_a_file = out != KEYS["out"].default and key not in out.replace(":", ".")
    if "out" in typed or (is_out_in_a_file and key not in typed):
        raise InputError(
            f"{key}={folder} and out={out} both name the sweep's folder; give only out"
        )
    request.axes["out"] = Axis("out", [folder], is_group=False, prefix="", is_typed=True)
