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

# The order of the dimensions, by the group of their keys.
_ORDER = (
    *(DESIGN, SAMPLE, LISTED, "network", "demand"),
    *("steps_by", "ds", "horizon", "scan", "solver", "repeat"),
)
# These labels are baselines, so they come before all others.
_FIRST_VALUES = ("default", "none")
# A node id that is the same as text and as a 64-bit integer.
_PLAIN_INTEGER = re.compile(r"0|[1-9]\d{0,17}")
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
        sampled_by_design = sampled_keys(runs, designs or {})
        sampled = list(dict.fromkeys(key for keys in sampled_by_design.values() for key in keys))
        if DESIGN in columns:
            columns |= sample_places(columns, sampled_by_design, runs.inputs)
        keys = [key for key in _varying(columns) if key not in sampled]
        keys += [key for key in sampled if key in columns]
        key_of_name = dict(zip(_short_names(keys), keys, strict=True))
        return cls(
            runs=runs,
            keys={name: key for name, key in key_of_name.items() if key not in sampled},
            sampled={name: key for name, key in key_of_name.items() if key in sampled},
            labels={name: _labels(key, columns[key]) for name, key in key_of_name.items()},
            edited=edited,
        )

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
        terms = []
        for name in self.keys:
            label = self.labels[name][row]
            if label is not ABSENT:
                terms.append(f"{name}={show(label)}")
        if not terms:
            return self.runs.id(row)
        return " ".join(terms)

    def renamed(self) -> dict[str, str]:
        """The dimensions that could not take the last part of their key as their name."""
        return {name: key for name, key in self.keys.items() if _last_part(key) in _RESERVED}

    def order(self) -> Array:
        """The rows, sorted by their labels."""
        if not self.keys:
            return np.arange(len(self.runs))
        # lexsort sorts by its last key first.
        return np.lexsort([self.labels[name].codes for name in reversed(self.keys)])

    def select(self, selection: Mapping[str, Any]) -> Array:
        """The rows that match. Any key may be named, swept or not; a list means any of."""
        columns = {name: self._column_called(name) for name in selection}

        def is_absent_from_some_runs(name: str) -> bool:
            _, column = columns[name]
            return bool(column.codes.min(initial=0) < 0)

        is_kept = np.ones(len(self.runs), bool)
        # Keys that some runs lack come last, as they may not bear on the runs that are left then.
        for name in sorted(selection, key=is_absent_from_some_runs):
            key, column = columns[name]
            wanted = selection[name]
            offered = column.take(np.flatnonzero(is_kept)).values
            options = wanted if isinstance(wanted, list | tuple) else [wanted]
            matching = {label for option in options for label in _matches(key, option, offered)}
            if offered and not matching:
                listed = ", ".join(map(show, offered[:20]))
                raise SweepError(f"no run has {name}={wanted!r}; there are: {listed}")
            is_kept &= column.where(matching.__contains__, absent=True)
        return np.flatnonzero(is_kept)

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
    if isinstance(wanted, float):
        wanted = tidy(wanted)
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
    """Label the runs by every key, and tell apart the versions of an input that was edited.

    Return the labels, and a list of those inputs.
    """
    columns = {key: _spelled(column) for key, column in runs.keys.items()}
    edited = []
    for key, digest in runs.inputs.items():
        name = columns[key]
        source_codes = [name.codes]
        if key == CHANGES:  # another table, sheet or unit gives other changes without any edit
            source_codes += [runs.key(other).codes for other in (CHANGES_PATH, *READING_CHANGES)]
        _, source = groups(source_codes, len(runs))
        first_rows, version = groups([source, digest.codes], len(runs))
        has_hash = digest.codes[first_rows] >= 0
        versions_per_source = np.bincount(source[first_rows], weights=has_hash)
        is_one_of_several = has_hash & (versions_per_source[source[first_rows]] > 1)
        if not is_one_of_several.any():
            continue
        labels = []
        for row, needs_hash in zip(first_rows, is_one_of_several, strict=True):
            if needs_hash:
                labels.append(f"{name[row]}@{digest[row][:8]}")
                edited.append(f"{key}={name[row]}")
            else:
                labels.append(name[row])
        columns[key] = Column.of(labels).spread(version)
    return columns, list(dict.fromkeys(edited))


def _varying(columns: Mapping[str, Column]) -> list[str]:
    """The keys that vary by themselves, and not merely with the option chosen in their group."""
    keys = []
    for key, column in columns.items():
        if key == "demand.level" and not _is_numeric(column):
            column = column.map(lambda value: number("demand.level", value))
        if len(column.values) <= 1:
            continue
        group = key.partition(".")[0]
        option_codes = []
        if group != key and group in columns:
            option_codes.append(columns[group].codes)
        if varies_within(option_codes, column.codes):
            keys.append(key)
    return sorted(keys, key=lambda key: (_ORDER.index(key.partition(".")[0]), key))


def _last_part(key: str) -> str:
    return key.rpartition(".")[2]


def _short_names(keys: Sequence[str]) -> list[str]:
    """Name each key by its last part, or in full where that is ambiguous or taken."""
    last_parts = [_last_part(key) for key in keys]
    names = []
    for key, last_part in zip(keys, last_parts, strict=True):
        if last_parts.count(last_part) > 1 or last_part in _RESERVED:
            names.append(key.replace(".", "_"))
        else:
            names.append(last_part)
    return names


def _full_key(name: str, known: Collection[str], dimensions: list[str]) -> str:
    """The dotted key that a user means by `name`. `dimensions` are for the error."""
    matches = [key for key in known if name in (key, key.replace(".", "_"))]
    if not matches:
        matches = sorted(key for key in known if key.endswith(f".{name}"))
    if len(matches) > 1:
        choices = " or ".join(key.replace(".", "_") for key in matches)
        raise SweepError(f"{name} could be {choices}")
    if not matches:
        swept = ", ".join(dimensions) or "none"
        raise SweepError(f"unknown key {name}; the swept ones are: {swept}")
    return matches[0]


def _labels(key: str, column: Column) -> Column:
    """Make a key's values fit to be a coordinate: of one type, and in natural order."""
    column = _of_one_type(key, column)
    values = column.values
    if _is_numeric(column):
        order = np.argsort(values).tolist()
    else:
        order = sorted(range(len(values)), key=lambda code: _natural_order(key, values[code]))
    new_codes = np.argsort(order).astype(np.int32)
    return Column([values[code] for code in order], new_codes).spread(column.codes)


def _of_one_type(key: str, column: Column) -> Column:
    """Turn a mixture of numbers and text into all numbers, or else into all text."""
    if _is_numeric(column):
        return column
    values = column.values
    if key == "demand.level" and not set(values) <= set(LEVELS):
        return column.map(lambda value: number(key, value))
    if key == "network.origin" and all(_PLAIN_INTEGER.fullmatch(str(value)) for value in values):
        return column.map(int)
    if any(isinstance(value, str) for value in values):
        return column.map(show)
    return column


def _natural_order(key: str, value: Any) -> tuple[Any, ...]:
    """A sort key: baselines, then numbers by size, then text, with "link 9" before "link 10"."""
    if value in _FIRST_VALUES:
        return (0,)
    size = number(key, value)
    if size is not None and size == size:  # NaN differs from itself
        return 1, size, str(value)
    parts: list[Any] = re.split(r"([0-9]+)", str(value))
    parts[1::2] = [int(digits) for digits in parts[1::2]]
    return 2, parts
