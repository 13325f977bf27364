"""The dimensions of a sweep: which keys vary, what they are called, and in what order."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from due_core.model.levels import LEVELS
from sweep.config.keys import CHANGES, CHANGES_PATH, as_label, number, same_value, show, tidy
from sweep.errors import SweepError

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
    labels: dict[str, dict[str, Any]]  # by each run's tag, each dimension's label
    edited: list[str]

    @classmethod
    def of(cls, runs: Sequence[Any]) -> "Axes":
        """Find the dimensions among things that have a `tag`, `keys` and `inputs`."""
        rows, edited = _with_versions(runs)
        varying = _varying(rows)
        keys = dict(zip(_names(varying), varying, strict=True))
        values, labels = {}, {run.tag: dict[str, Any]() for run in runs}
        for name, key in keys.items():
            found = {run.tag: row[key] for run, row in zip(runs, rows, strict=True) if key in row}
            label_of = _labels(key, set(found.values()))
            values[name] = sorted(set(label_of.values()), key=lambda value: _rank(key, value))
            for tag, value in found.items():
                labels[tag][name] = label_of[value]
        return cls(keys, values, labels, edited)

    def describe(self, tag: str) -> str:
        """Name a run by its labels, or by its id if it has none."""
        labels = self.labels[tag].items()
        return " ".join(f"{name}={show(value)}" for name, value in labels) or tag

    def renamed(self) -> dict[str, str]:
        """The dimensions that could not take the last part of their key as their name."""
        return {n: key for n, key in self.keys.items() if key.rpartition(".")[2] in _RESERVED}

    def ordered(self, runs: Iterable[Any]) -> list[Any]:
        """Sort runs by their labels."""
        places = {name: {v: k for k, v in enumerate(found)} for name, found in self.values.items()}
        return sorted(
            runs,
            key=lambda run: [places[n].get(self.labels[run.tag].get(n), -1) for n in self.keys],
        )

    def select(self, runs: Sequence[Any], selection: Mapping[str, Any]) -> list[Any]:
        """Keep the runs that match. Any key may be named, swept or not; a list means any of."""
        known = {key for run in runs for key in run.keys}
        for name, wanted in selection.items():
            key = self.keys.get(name) or _full_key(name, known, list(self.keys))
            dimension = next((dim for dim, dotted in self.keys.items() if dotted == key), None)
            has = {
                run.tag: self.labels[run.tag][dimension] if dimension else as_label(run.keys[key])
                for run in runs
                if key in run.keys
            }
            options = wanted if isinstance(wanted, list | tuple) else [wanted]
            distinct = set(has.values())
            good = {value for option in options for value in _matches(key, option, distinct)}
            if distinct and not good:
                offered = ", ".join(map(show, sorted(distinct, key=lambda v: _rank(key, v))[:20]))
                raise SweepError(f"no run has {name}={wanted!r}; there are: {offered}")
            runs = [run for run in runs if run.tag not in has or has[run.tag] in good]
        return list(runs)


def _matches(key: str, wanted: Any, labels: set[Any]) -> set[Any]:
    """The labels that a selected value means: itself if it is one, and otherwise those like it."""
    if isinstance(wanted, float):
        if wanted in labels:
            return {wanted}
        wanted = tidy(wanted)
    return {label for label in labels if same_value(key, label, wanted)}


def _with_versions(runs: Sequence[Any]) -> tuple[list[dict[str, Any]], list[str]]:
    """Give an input that was run with several contents a label for each."""

    def source(run: Any, key: str) -> tuple[str, str, str | None]:
        return key, run.keys[key], run.keys.get(CHANGES_PATH) if key == CHANGES else None

    contents = defaultdict(set)
    for run in runs:
        for key, digest in run.inputs.items():
            contents[source(run, key)].add(digest)
    rows = [{key: as_label(value) for key, value in run.keys.items()} for run in runs]
    for run, row in zip(runs, rows, strict=True):
        for key, digest in run.inputs.items():
            if len(contents[source(run, key)]) > 1:
                row[key] = f"{row[key]}@{digest[:8]}"
    edited = (f"{key}={name}" for (key, name, _), found in contents.items() if len(found) > 1)
    return rows, list(dict.fromkeys(edited))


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
    if key == "demand.level" and not values <= set(LEVELS):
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
