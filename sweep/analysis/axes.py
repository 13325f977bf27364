"""The dimensions of a sweep: which keys vary, what they are called, and in what order."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from due_core.model.levels import LEVELS
from sweep.analysis.designs import sample_places, sampled_keys, varies_within
from sweep.config.columns import ABSENT, Array, Column, RunList, groups
from sweep.config.inputs import READING_CHANGES
from sweep.config.keys import (
    CHANGES,
    CHANGES_PATH,
    DESIGN,
    LISTED,
    SAMPLE,
    as_label,
    number,
    same_value,
    show,
    tidy,
)
from sweep.errors import SweepError

_ORDER = (DESIGN, SAMPLE, LISTED, "network", "demand", "ds", "horizon", "scan", "solver", "repeat")
_FIRST_VALUES = ("default", "none")
# Names that xarray's `sel` or the results' own variables use.
_RESERVED = {"method", "tolerance", "drop", "vehicles", "name", "time", "node", "link", "status"}
_RESERVED |= {"gap", "nodes", "links", "iterations", "id", "cause", "exit"}


@dataclass(frozen=True)
class Axes:
    """The labels of some runs, by row.

    A run has no label on a dimension whose key cannot change it. Sampled keys are no
    dimensions, and lie along ``sample``. `edited` lists the inputs that were run with several
    contents; their labels end in @ and part of the hash.
    """

    runs: RunList
    keys: dict[str, str]  # the dotted key of each dimension
    sampled: dict[str, str]  # and of each sampled coordinate
    labels: dict[str, Column]  # of both, with their values in natural order
    edited: list[str]

    @classmethod
    def of(cls, runs: RunList, designs: Mapping[str, Any] | None = None) -> "Axes":
        """Find the dimensions. `designs` has the sampled ``keys`` by each design's name."""
        columns, edited = _with_versions(runs)
        sampled = sampled_keys(runs, designs or {})
        drawn = list(dict.fromkeys(key for keys in sampled.values() for key in keys))
        if DESIGN in columns:
            columns |= sample_places(columns, sampled, runs.inputs)
        varying = [key for key in _varying(columns) if key not in drawn]
        every = [*varying, *(key for key in drawn if key in columns)]
        names = dict(zip(_names(every), every, strict=True))
        labels = {name: _labels(key, columns[key]) for name, key in names.items()}
        keys = {name: key for name, key in names.items() if key not in drawn}
        return cls(runs, keys, {n: k for n, k in names.items() if k in drawn}, labels, edited)

    @property
    def values(self) -> dict[str, list[Any]]:
        """Each dimension's labels."""
        return {name: self.labels[name].values for name in self.keys}

    def take(self, rows: Array) -> "Axes":
        """The same axes for some of the rows, with only the labels that those have."""
        labels = {name: column.take(rows) for name, column in self.labels.items()}
        return replace(self, runs=self.runs.take(rows), labels=labels)

    def describe(self, row: Any) -> str:
        """Name a run by its labels, or by its id if it has none."""
        labels = ((name, self.labels[name][row]) for name in self.keys)
        return " ".join(f"{n}={show(v)}" for n, v in labels if v is not ABSENT) or self.runs.id(row)

    def renamed(self) -> dict[str, str]:
        """The dimensions that could not take the last part of their key as their name."""
        return {n: key for n, key in self.keys.items() if key.rpartition(".")[2] in _RESERVED}

    def order(self) -> Array:
        """The rows, sorted by their labels."""
        codes = [self.labels[name].codes for name in reversed(self.keys)]
        return np.lexsort(codes) if codes else np.arange(len(self.runs))

    def select(self, selection: Mapping[str, Any]) -> Array:
        """The rows that match. Any key may be named, swept or not; a list means any of."""
        kept = np.ones(len(self.runs), bool)
        columns = {name: self._column_called(name) for name in selection}
        # Keys that some runs lack come last, as they may not bear on the runs that are left then.
        for name in sorted(selection, key=lambda name: columns[name][1].codes.min(initial=0) < 0):
            key, column = columns[name]
            wanted = selection[name]
            offered = column.take(np.flatnonzero(kept)).values
            options = wanted if isinstance(wanted, list | tuple) else [wanted]
            good = {value for option in options for value in _matches(key, option, offered)}
            if offered and not good:
                listed = ", ".join(map(show, offered[:20]))
                raise SweepError(f"no run has {name}={wanted!r}; there are: {listed}")
            kept &= column.where(good.__contains__, absent=True)
        return np.flatnonzero(kept)

    def _column_called(self, name: str) -> tuple[str, Column]:
        """The dotted key that a name in a selection means, and the runs' labels for it."""
        named = self.keys | self.sampled
        key = named.get(name) or _full_key(name, self.runs.keys, list(named))
        for dimension, dotted in named.items():
            if dotted == key:
                return key, self.labels[dimension]
        return key, _spelled(self.runs.keys[key])


def _matches(key: str, wanted: Any, labels: Sequence[Any]) -> list[Any]:
    """The labels that a selected value means: itself if it is one, and otherwise those like it."""
    if isinstance(wanted, float | int) and not isinstance(wanted, bool) and wanted in labels:
        return [wanted]
    wanted = tidy(wanted) if isinstance(wanted, float) else wanted
    return [label for label in labels if same_value(key, label, wanted)]


def _is_numeric(column: Column) -> bool:
    return set(map(type, column.values)) <= {int, float}


def _spelled(column: Column) -> Column:
    """Turn values into labels. Different values that would read alike are written as JSON."""
    if _is_numeric(column):
        return column
    meanings = defaultdict(set)
    for value in column.values:
        meanings[show(as_label(value))].add(_meaning(value))

    def label(value: Any) -> Any:
        if value is None or len(meanings[show(as_label(value))]) == 1:
            return as_label(value)
        return json.dumps(value, ensure_ascii=False)

    return column.map(label)


def _meaning(value: Any) -> Any:
    """What a value stands for. A node's id is the same as a number and as text."""
    if isinstance(value, list):
        return tuple(map(str, value))
    if value is None:
        return None
    return show(value)


def _with_versions(runs: RunList) -> tuple[dict[str, Column], list[str]]:
    """Give an input that was run with several contents a label for each."""
    columns = {key: _spelled(column) for key, column in runs.keys.items()}
    edited = []
    for key, digest in runs.inputs.items():
        name = columns[key]
        where = [name.codes]
        if key == CHANGES:  # another table, sheet or unit gives other changes without any edit
            where += [runs.key(other).codes for other in (CHANGES_PATH, *READING_CHANGES)]
        source = groups(where, len(runs))[1]
        first, version = groups([source, digest.codes], len(runs))
        hashed = digest.codes[first] >= 0
        several = (np.bincount(source[first], hashed)[source[first]] > 1) & hashed
        if several.any():
            rows = zip(first, several, strict=True)
            labels = [f"{name[row]}@{digest[row][:8]}" if new else name[row] for row, new in rows]
            columns[key] = Column.of(labels).spread(version)
            edited += [f"{key}={name[row]}" for row in first[several]]
    return columns, list(dict.fromkeys(edited))


def _varying(columns: Mapping[str, Column]) -> list[str]:
    """The keys that vary by themselves, and not merely with the option chosen in their group."""
    keys = []
    for key, column in columns.items():
        if key == "demand.level" and not _is_numeric(column):
            column = column.map(lambda value: number("demand.level", value))
        if len(column.values) > 1:
            group, dot, _ = key.partition(".")
            option = [columns[group].codes] if dot and group in columns else []
            if varies_within(option, column.codes):
                keys.append(key)
    return sorted(keys, key=lambda key: (_ORDER.index(key.partition(".")[0]), key))


def _names(keys: Sequence[str]) -> list[str]:
    last = [key.rpartition(".")[2] for key in keys]
    return [
        key.replace(".", "_") if last.count(name) > 1 or name in _RESERVED else name
        for key, name in zip(keys, last, strict=True)
    ]


def _full_key(name: str, known: Collection[str], dimensions: list[str]) -> str:
    exact = [key for key in known if name in (key, key.replace(".", "_"))]
    matches = exact or sorted(key for key in known if key.endswith(f".{name}"))
    if len(matches) > 1:
        raise SweepError(f"{name} could be {' or '.join(k.replace('.', '_') for k in matches)}")
    if not matches:
        raise SweepError(
            f"unknown key {name}; the swept ones are: {', '.join(dimensions) or 'none'}"
        )
    return matches[0]


def _labels(key: str, column: Column) -> Column:
    """Give all values of a key one type, so that they can be a coordinate, and sort them."""
    values = column.values
    if not _is_numeric(column):
        if key == "demand.level" and not set(values) <= set(LEVELS):
            column = column.map(lambda value: number(key, value))
        elif key == "network.origin" and all(
            re.fullmatch(r"0|[1-9]\d{0,17}", str(v)) for v in values
        ):
            column = column.map(int)
        elif any(isinstance(value, str) for value in values):
            column = column.map(show)
    values = column.values
    if _is_numeric(column):
        order = np.argsort(values).tolist()
    else:
        order = sorted(range(len(values)), key=lambda k: _rank(key, values[k]))
    return Column([values[k] for k in order], np.argsort(order).astype(np.int32)).spread(
        column.codes
    )


def _rank(key: str, value: Any) -> tuple[Any, ...]:
    if value in _FIRST_VALUES:
        return (0,)
    if (size := number(key, value)) is not None and size == size:
        return 1, size, str(value)
    parts = re.split(r"([0-9]+)", str(value))
    return 2, [int(part) if k % 2 else part for k, part in enumerate(parts)]
