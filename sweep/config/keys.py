"""Dotted keys and their values: how they are spelled, compared and frozen."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

from due_core.model.levels import LEVELS

GROUPS = ("network", "demand", "solver", "cluster")
CHANGES, CHANGES_PATH = "network.changes", "network.changes_path"
BACKGROUND, CLOSURE = "demand.background", "scan.closure"
TIMING = ("network.changes_shift", "network.changes_duration")

# Labels of sampled runs: the number of the sample, and the name of its design.
SAMPLE, DESIGN = "sample", "design"
# Counts a sample's runs, where its design lists values of a key that another design samples.
LISTED = "listed"


class Keys(Mapping[str, Any]):
    """A mapping that cannot change, and so can be part of a frozen object or key a cache."""

    __slots__ = ("_hash", "_values")

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)
        self._hash: int | None = None

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        self._hash = self._hash or hash(repr(self._values))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self._values == (other._values if isinstance(other, Keys) else other)

    def __reduce__(self) -> tuple[Any, ...]:
        return Keys, (self._values,)  # a hash holds in one process only

    def __repr__(self) -> str:
        return repr(self._values)


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested keys into dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def nested(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Turn dotted keys into nested ones."""
    config: dict[str, Any] = {}
    for key, value in keys.items():
        *parents, name = key.split(".")
        functools.reduce(lambda node, part: node.setdefault(part, {}), parents, config)[name] = (
            value
        )
    return config


def names_a_file(key: str) -> bool:
    """Whether a key is the path of an input whose whole content counts."""
    is_path = key.endswith((".path", "_path")) and key.startswith(GROUPS[:3])
    return (is_path and key != CHANGES_PATH) or key == BACKGROUND


def exits_of(value: Any) -> tuple[str, ...] | str | None:
    """The key demand.exits as ids, whether they were given as numbers or as text."""
    if value is None or value == "edge":
        return value
    return tuple(map(str, value if isinstance(value, list) else [value]))


def show(value: Any) -> str:
    """Spell a label. Rounding noise shows, so that twins can be told apart."""
    return f"{value:.12g}" if isinstance(value, float) and tidy(value) == value else str(value)


def tidy(value: float) -> float:
    """The short decimal that a number is within a few roundings of, or else the number."""
    short = float(f"{value:.12g}")
    return short if abs(short - value) <= 5e-16 * abs(value) else value


def number(key: str, value: Any) -> float | None:
    """A key's value as a number, if it is one. Demand levels stand for their factors."""
    try:
        return float(LEVELS.get(value, value) if key == "demand.level" else value)
    except (TypeError, ValueError):
        return None


def same_value(key: str, one: Any, other: Any) -> bool:
    """Compare loosely, so that 1, 1.0 and "1" are the same. Ids are compared as written."""
    if isinstance(one, bool) or isinstance(other, bool):
        return str(one).lower() == str(other).lower()
    if show(as_label(one)) == show(as_label(other)):
        return True
    left, right = number(key, one), number(key, other)
    return key != "network.origin" and left is not None and left == right


def as_label(value: Any) -> Any:
    """A value as it labels a dimension."""
    if isinstance(value, list):
        return f"[{','.join(map(str, value))}]"
    return "default" if value is None else value
