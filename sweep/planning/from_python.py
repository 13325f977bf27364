"""Python's values as the settings that a command line would give."""

import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

import due_core
from due_core import InputError
from sweep.config.supplied import Supplies
from sweep.planning.grammar import MAX_RUNS, Setting
from sweep.planning.literal import literal

_SWEEP = re.compile(r"(range|choice|sort|shuffle|glob|int|float|tag|interval)\(.*\)")

# The keys that take an object of ours from Python, and those that take a function.
_OBJECT_CLASSES = {"network": "Network", "demand": "Demand", "solver": "Solver"}
_TAKE_FUNCTIONS = ("network", "solver", "metrics")


def settings_of(
    config: Mapping[str, Any], grid: Mapping[str, Any], out: Any, supplies: Supplies
) -> list[str | Setting]:
    """Turn the arguments of `sweep.run` into settings. Objects go into `supplies`."""
    if not (isinstance(config, Mapping) and isinstance(grid, Mapping)):
        raise InputError("config and grid must be dicts, with dotted keys such as network.m")
    fixed = _dotted(config)
    swept: dict[str, Any] = {}
    for key, values in grid.items():
        swept |= _dotted_axis(key, values)
    for key in fixed:
        if key in swept or (key == "out" and out is not None):
            raise InputError(f"{key} is given twice")
    if out is not None:
        fixed["out"] = out
    return [
        *(_fixed(key, value, supplies) for key, value in fixed.items()),
        *(_swept(key, values, supplies) for key, values in swept.items()),
    ]


def table_of(samples: Any, supplies: Supplies) -> dict[str, list[Any]]:
    """Turn a data frame, or a dict of lists, into the values of each key."""
    if not hasattr(samples, "items") or not all(_is_list(values) for _, values in samples.items()):
        raise InputError("samples must be a table with one column per key, such as a DataFrame")
    table = {}
    for key, values in samples.items():
        if key in table:
            raise InputError(f"samples has the column {key} twice")
        if hasattr(values, "tolist"):
            values = values.tolist()
        # A table's text is made literal later, all in one place, and a path must not be so twice.
        values = [os.fspath(value) if isinstance(value, os.PathLike) else value for value in values]
        table[str(key)] = [_plain(str(key), value, supplies) for value in values]
    return table


def _dotted(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            flat |= _dotted(value, f"{name}.")
        else:
            flat[name] = value
    return flat


def _dotted_axis(key: str, values: Any) -> dict[str, Any]:
    """A dict under a key holds labelled objects, or else further keys."""
    is_nested = isinstance(values, Mapping) and all(map(_is_list, values.values()))
    if is_nested and values:
        return _dotted(values, f"{key}.")
    return {key: values}


def _fixed(key: str, value: Any, supplies: Supplies) -> str | Setting:
    """The setting of a key with one value. What only Hydra can read stays an override's text."""
    if key == "metrics":
        value = list(value) if _is_list(value) else [value]
    if isinstance(value, str) and _SWEEP.fullmatch(value):
        return f"{key}={value}"
    plain = _plain(key, value, supplies)
    if key.lstrip("+~").startswith("hydra") or key == "experiment":
        return f"{key}={'null' if plain is None else repr(plain)}"
    name = key.lstrip("+~")
    line = f"{key}={plain}"
    return Setting(name, [plain], line, prefix=key.removesuffix(name), is_from_python=True)


def _swept(key: str, values: Any, supplies: Supplies) -> str | Setting:
    if isinstance(values, str) and _SWEEP.fullmatch(values):
        return f"{key}={values}"
    if isinstance(values, Mapping):
        if any(isinstance(value, str | int | float) for value in values.values()):
            raise InputError(f"grid[{key!r}]: only networks, demands and solvers can take labels")
        plain = [_plain(key, value, supplies, str(label)) for label, value in values.items()]
    elif _is_list(values):
        if isinstance(values, Sized) and len(values) > MAX_RUNS:
            raise InputError(f"grid[{key!r}] makes too many runs; the limit is {MAX_RUNS:,}")
        if isinstance(values, np.ndarray):
            values = values.tolist()
        # An iterator may never end.
        plain = [_plain(key, value, supplies) for value in itertools.islice(values, MAX_RUNS + 1)]
    else:
        raise InputError(f"grid[{key!r}] must be a list; one value goes into config")
    name = key.lstrip("+")
    return Setting(
        key=name,
        values=plain,
        line=f"grid[{key!r}]",
        is_sweep=True,
        prefix=key.removesuffix(name),
        is_from_python=True,
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | type)


def _plain(key: str, value: Any, supplies: Supplies, label: str | None = None) -> Any:
    """A value as a config can hold it. An object goes into `supplies`, and its name stands in."""
    if value is None or type(value) in (int, float, str, bool):
        return value
    if isinstance(value, np.generic) or getattr(value, "shape", None) == ():
        return value.item()
    if isinstance(value, os.PathLike):
        return literal(os.fspath(value))
    if callable(value) and key in _TAKE_FUNCTIONS:
        return supplies.add(key, value, label)
    refusal = f"{key} cannot be a {type(value).__name__}"
    if key in _OBJECT_CLASSES:
        class_name = _OBJECT_CLASSES[key]  # looked up only now, as it imports numba
        if isinstance(value, getattr(due_core, class_name)):
            return supplies.add(key, value, label)
        raise InputError(f"{refusal}; build a due_core.{class_name} from it")
    if _is_list(value) and getattr(value, "ndim", 1) == 1:
        return [_plain(key, item, supplies) for item in value]
    raise InputError(refusal)
