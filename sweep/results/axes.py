"""The dimensions of a sweep: which keys vary, what they are called, and in what order."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sweep.errors import SweepError

# As in due_core, whose import would add numba's start-up to reading a cube.
_LEVELS = {"S": 0.2, "M": 0.3, "L": 1.0}
_ORDER = ("network", "demand", "ds", "horizon", "solver", "repeat")
_FIRST_VALUES = ("default", "none")
# Names that xarray's `sel` or the results' own variables use.
_RESERVED = {"method", "tolerance", "drop", "vehicles", "name", "time", "node", "link", "status"}


@dataclass(frozen=True)
class Axes:
    """The labels of some runs.

    A run has no label on a dimension whose key does not apply to it. `edited` lists the input
    files that were run with several contents; their labels end in @ and part of the hash.
    """

    keys: dict[str, str]  # the dotted key of each dimension
    values: dict[str, list[Any]]  # its labels, in natural order
    labels: dict[str, dict[str, Any]]  # by run id, each dimension's label
    edited: list[str]

    @classmethod
    def of(cls, runs: Sequence[Any]) -> "Axes":
        """Find the dimensions among things that have an `id`, `keys` and `inputs`."""
        rows, edited = _with_versions(runs)
        varying = _varying(rows)
        keys = dict(zip(_names(varying), varying, strict=True))
        values, labels = {}, {run.id: dict[str, Any]() for run in runs}
        for name, key in keys.items():
            found = {run.id: row[key] for run, row in zip(runs, rows, strict=True) if key in row}
            label_of = _labels(key, set(found.values()))
            values[name] = sorted(set(label_of.values()), key=lambda value: _rank(key, value))
            for run_id, value in found.items():
                labels[run_id][name] = label_of[value]
        return cls(keys, values, labels, edited)

    def describe(self, run_id: str) -> str:
        """Name a run by its labels, or by its id if it has none."""
        labels = self.labels[run_id].items()
        return " ".join(f"{name}={show(value)}" for name, value in labels) or run_id

    def ordered(self, runs: Iterable[Any]) -> list[Any]:
        """Sort runs by their labels."""
        places = {name: {v: k for k, v in enumerate(found)} for name, found in self.values.items()}
        return sorted(
            runs,
            key=lambda run: [places[n].get(self.labels[run.id].get(n), -1) for n in self.keys],
        )

    def select(self, runs: Sequence[Any], selection: Mapping[str, Any]) -> list[Any]:
        """Keep the runs that match. Any key may be named, swept or not; a list means any of."""
        known = {key for run in runs for key in run.keys}
        for name, wanted in selection.items():
            key = self.keys.get(name) or _full_key(name, known, list(self.keys))
            dimension = next((dim for dim, dotted in self.keys.items() if dotted == key), None)
            has = {
                run.id: self.labels[run.id][dimension] if dimension else _hashable(run.keys[key])
                for run in runs
                if key in run.keys
            }
            options = wanted if isinstance(wanted, list | tuple) else [wanted]
            distinct = set(has.values())
            good = {value for value in distinct if any(same_value(key, value, o) for o in options)}
            if distinct and not good:
                offered = ", ".join(map(show, sorted(distinct, key=lambda v: _rank(key, v))[:20]))
                raise SweepError(f"no run has {name}={wanted!r}; there are: {offered}")
            runs = [run for run in runs if run.id not in has or has[run.id] in good]
        return list(runs)


def show(value: Any) -> str:
    """Spell a label."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def number(key: str, value: Any) -> float | None:
    """A key's value as a number, if it is one. Demand levels stand for their factors."""
    try:
        return float(_LEVELS.get(value, value) if key == "demand.level" else value)
    except (TypeError, ValueError):
        return None


def same_value(key: str, one: Any, other: Any) -> bool:
    """Compare loosely, so that 1, 1.0 and "1" are the same. Ids are compared as written."""
    if isinstance(one, bool) or isinstance(other, bool):
        return str(one).lower() == str(other).lower()
    if show(_hashable(one)) == show(_hashable(other)):
        return True
    left, right = number(key, one), number(key, other)
    return key != "network.origin" and left is not None and left == right


def _hashable(value: Any) -> Any:
    if isinstance(value, list):
        return f"[{','.join(map(str, value))}]"
    return "default" if value is None else value


def _with_versions(runs: Sequence[Any]) -> tuple[list[dict[str, Any]], list[str]]:
    """Label inputs by content: one label for a moved file, and several for an edited one."""
    name_of: dict[tuple[str, str], str] = {}
    for run in runs:
        for key, digest in run.inputs.items():
            name_of.setdefault((key, digest), run.keys[key])
    contents = Counter((key, name) for (key, _), name in name_of.items())
    rows = [{key: _hashable(value) for key, value in run.keys.items()} for run in runs]
    for run, row in zip(runs, rows, strict=True):
        for key, digest in run.inputs.items():
            name = name_of[key, digest]
            row[key] = name if contents[key, name] == 1 else f"{name}@{digest[:8]}"
    return rows, [f"{key}={name}" for (key, name), count in contents.items() if count > 1]


def _varying(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The keys that vary by themselves, and not merely with the option chosen in their group."""
    seen: dict[tuple[str, Any], set[Any]] = defaultdict(set)
    for row in rows:
        for key, value in row.items():
            group, dot, _ = key.partition(".")
            if key == "demand.level":
                value = number(key, value)
            seen[key, row.get(group) if dot else None].add(value)
    keys = {key for (key, _), values in seen.items() if len(values) > 1}
    return sorted(keys, key=lambda key: (_ORDER.index(key.partition(".")[0]), key))


def _names(keys: Sequence[str]) -> list[str]:
    last = [key.rpartition(".")[2] for key in keys]
    return [
        key.replace(".", "_") if last.count(name) > 1 or name in _RESERVED else name
        for key, name in zip(keys, last, strict=True)
    ]


def _full_key(name: str, known: set[str], dimensions: list[str]) -> str:
    exact = [key for key in known if name in (key, key.replace(".", "_"))]
    matches = exact or sorted(key for key in known if key.endswith(f".{name}"))
    if len(matches) > 1:
        raise SweepError(f"{name} could be {' or '.join(k.replace('.', '_') for k in matches)}")
    if not matches:
        raise SweepError(
            f"unknown key {name}; the swept ones are: {', '.join(dimensions) or 'none'}"
        )
    return matches[0]


def _labels(key: str, values: set[Any]) -> dict[Any, Any]:
    """Give all values of a key one type, so that they can be saved as a coordinate."""
    if key == "demand.level" and not values <= set(_LEVELS):
        return {value: number(key, value) for value in values}
    if key == "network.origin" and all(re.fullmatch(r"0|[1-9]\d{0,17}", str(v)) for v in values):
        return {value: int(value) for value in values}
    if any(isinstance(value, str) for value in values):
        return {value: show(value) for value in values}
    return {value: value for value in values}


def _rank(key: str, value: Any) -> tuple[Any, ...]:
    if value in _FIRST_VALUES:
        return (0,)
    if (size := number(key, value)) is not None and size == size:
        return 1, size, str(value)
    parts = re.split(r"([0-9]+)", str(value))
    return 2, [int(part) if k % 2 else part for k, part in enumerate(parts)]
