"""Rules that leave combinations out, such as ``solver=merit and network.m>2``."""

import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any

from due_core import InputError
from sweep.config.keys import number, same_value

_CONDITION = re.compile(r"\s*([\w.]+)\s*(<=|>=|==|!=|=|<|>)\s*(\S.*?)\s*")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def excluded(rules: Sequence[str], combinations: Sequence[Mapping[str, Any]]) -> list[bool]:
    """Tell for each combination's dotted keys whether it meets all conditions of some rule."""
    known = {key for keys in combinations for key in keys}
    parsed = [[_parse(part, known) for part in re.split(r"\s+and\s+", rule)] for rule in rules]
    return [
        any(all(_holds(keys, *condition) for condition in rule) for rule in parsed)
        for keys in combinations
    ]


def _parse(text: str, known: set[str]) -> tuple[str, str, str]:
    found = _CONDITION.fullmatch(text)
    if not found or re.search("[<>=]", found[3]):
        raise InputError(f"plan.exclude: {text!r} is not a condition such as network.m>2")
    key, relation, value = found.groups()
    if key not in known:
        raise InputError(f"plan.exclude: no run has the key {key}")
    if relation in _ORDERS and number(key, value) is None:
        raise InputError(f"plan.exclude: {text!r} must compare with a number")
    return key, relation, value


def _holds(keys: Mapping[str, Any], key: str, relation: str, value: str) -> bool:
    if key not in keys:
        return False
    if relation in _ORDERS:
        left, right = number(key, keys[key]), number(key, value)
        return left is not None and right is not None and _ORDERS[relation](left, right)
    return same_value(key, keys[key], value) != (relation == "!=")
