"""Dotted keys and their values: how they are spelled, compared and frozen."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from due_core.model.levels import LEVELS
from sweep.config.schema import KEYS, RUN_GROUPS
from sweep.config.schema.declaration import Holds, Role

CHANGES = "network.changes"
CHANGES_PATH = "network.changes_path"
TIMING = ("network.changes_shift", "network.changes_duration")
HAZARD = "network.hazard"
BACKGROUND = "demand.background"
EXITS_PATH = "demand.exits_path"
CLOSURE = "scan.closure"

# Labels of sampled runs: the number of the sample, and the name of its design.
SAMPLE = "sample"
DESIGN = "design"
# Counts a sample's runs, where its design lists values of a key that another design samples.
LISTED = "listed"

# Keys that nobody declared, such as a plug-in's and Hydra's, are judged by how their names end.
# Released plug-ins' ids depend on these lists, so they do not grow with our own keys.
_LIKE_A_PATH = re.compile(r"(^|[._])(path|out|dir|table|background|queue|account|walltime)$")
_LIKE_TEXT = re.compile(
    r"(^|[._])(origins?|changes|destinations|links|clock_zero|sheet|period|matrix|lookup|crs|exits)$"
)
# Within a group's YAML file, a key stands without its group.
_SHORT_TEXT_KEYS = {
    name.rpartition(".")[2] for name, key in KEYS.items() if key.holds is not Holds.VALUE
}

# Two roundings of a double, relative to its value.
_ROUNDING_NOISE = 5e-16


class Keys(Mapping[str, Any]):
    """A mapping that cannot change, and so can be part of a frozen object or key a cache."""

    __slots__ = ("_hash", "_values")

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)
        self._hash: int | None = None

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(repr(self._values))  # lists among the values have no hash
        return self._hash

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Keys):
            return self._values == other._values
        return self._values == other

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
        section = config
        for parent in parents:
            section = section.setdefault(parent, {})
        section[name] = value
    return config


def is_input_path(key: str) -> bool:
    """Whether a key is the path of a file that runs read."""
    if key in KEYS:
        return KEYS[key].holds is Holds.INPUT_FILE
    return key.startswith(RUN_GROUPS) and key.endswith((".path", "_path"))


def names_a_file(key: str) -> bool:
    """Whether a key is the path of an input whose whole content is part of a run's id."""
    is_label = key in KEYS and KEYS[key].role is Role.LABEL
    return is_input_path(key) and not is_label


def is_path(key: str) -> bool:
    """Whether a key's values are paths, or names in a batch system."""
    if key in KEYS:
        return KEYS[key].holds in (Holds.PATH, Holds.INPUT_FILE)
    return bool(_LIKE_A_PATH.search(key))


def is_text(key: str) -> bool:
    """Whether a key's values are ids, names or paths, which are taken as typed."""
    key = key.lstrip("+~")
    if key in KEYS:
        return KEYS[key].holds is not Holds.VALUE
    return key in _SHORT_TEXT_KEYS or is_path(key) or bool(_LIKE_TEXT.search(key))


def only_scales(key: str) -> bool:
    """Whether a key only scales or shifts what has been read."""
    return key in KEYS and KEYS[key].scales


def bears_on_reading(key: str) -> bool:
    """Whether a key can change what is read from the files of the network or the demand."""
    return key.partition(".")[0] in ("network", "demand") and not only_scales(key)


def show(value: Any) -> str:
    """Spell a label. Rounding noise shows, so that two close values can be told apart."""
    if isinstance(value, float) and tidy(value) == value:
        return f"{value:.12g}"
    return str(value)


def tidy(value: float) -> float:
    """The short decimal that a number is within a few roundings of, or else the number."""
    short = float(f"{value:.12g}")
    if abs(short - value) <= _ROUNDING_NOISE * abs(value):
        return short
    return value


def number(key: str, value: Any) -> float | None:
    """A key's value as a number, if it is one. Demand levels stand for their factors."""
    try:
        if key == "demand.level":
            value = LEVELS.get(value, value)
        return float(value)
    except (TypeError, ValueError):
        return None


def same_value(key: str, one: Any, other: Any) -> bool:
    """Compare loosely, so that 1, 1.0 and "1" are the same. Ids are compared as written."""
    if isinstance(one, bool) or isinstance(other, bool):
        return str(one).lower() == str(other).lower()
    if show(as_label(one)) == show(as_label(other)):
        return True
    if key == "network.origin":
        return False
    amount = number(key, one)
    return amount is not None and amount == number(key, other)


def as_label(value: Any) -> Any:
    """A value as it labels a dimension."""
    if isinstance(value, list):
        return f"[{','.join(map(str, value))}]"
    if value is None:
        return "default"
    return value
