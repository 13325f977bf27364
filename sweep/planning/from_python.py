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


def settings_of(
    config: Mapping[str, Any], grid: Mapping[str, Any], out: Any, supplies: Supplies
) -> list[str | Setting]:
    """Turn the arguments of `sweep.run` into settings. Objects go into `supplies`."""
    if not (isinstance(config, Mapping) and isinstance(grid, Mapping)):
        raise InputError("config and grid must be dicts, with dotted keys such as network.m")
    fixed = _dotted(config)
    swept = {k: v for key, values in grid.items() for k, v in _dotted_axis(key, values).items()}
    if twice := fixed.keys() & swept.keys() | fixed.keys() & (
        {"out"} if out is not None else set()
    ):
        raise InputError(f"{twice.pop()} is given twice")
    fixed |= {} if out is None else {"out": out}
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
        values = values.tolist() if hasattr(values, "tolist") else values
        # A table's text is made literal later, all in one place, and a path must not be so twice.
        values = [os.fspath(value) if isinstance(value, os.PathLike) else value for value in values]
        table[str(key)] = [_plain(str(key), value, supplies) for value in values]
    return table


def _dotted(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        flat |= _dotted(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def _dotted_axis(key: str, values: Any) -> dict[str, Any]:
    """A dict under a key holds labelled objects, or else further keys."""
    is_nested = isinstance(values, Mapping) and all(map(_is_list, values.values()))
    return _dotted(values, f"{key}.") if is_nested and values else {key: values}


def _fixed(key: str, value: Any, supplies: Supplies) -> str | Setting:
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
        values = values.tolist() if isinstance(values, np.ndarray) else values
        plain = [_plain(key, value, supplies) for value in itertools.islice(values, MAX_RUNS + 1)]
    else:
        raise InputError(f"grid[{key!r}] must be a list; one value goes into config")
    name = key.lstrip("+")
    return Setting(name, plain, f"grid[{key!r}]", True, key.removesuffix(name), is_from_python=True)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | type)


def _plain(key: str, value: Any, supplies: Supplies, label: str | None = None) -> Any:
    if value is None or type(value) in (int, float, str, bool):
        return value
    if isinstance(value, np.generic) or getattr(value, "shape", None) == ():
        return value.item()
    if isinstance(value, os.PathLike):
        return literal(os.fspath(value))
    kinds = {"network": due_core.Network, "demand": due_core.Demand, "solver": due_core.Solver}
    if isinstance(value, kinds.get(key, ())) or (
        callable(value) and key in ("network", "solver", "metrics")
    ):
        return supplies.add(key, value, label)
    if _is_list(value) and key not in kinds and getattr(value, "ndim", 1) == 1:
        return [_plain(key, item, supplies) for item in value]
    hint = f"; build a due_core.{kinds[key].__name__} from it" if key in kinds else ""
    raise InputError(f"{key} cannot be a {type(value).__name__}{hint}")
