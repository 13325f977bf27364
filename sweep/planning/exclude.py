"""Rules that leave combinations out, such as ``solver=merit and network.m>2``."""

import functools
import operator
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from due_core import InputError
from sweep.config.columns import Array, RunList
from sweep.config.keys import number, same_value

_CONDITION = re.compile(r"\s*([\w.]+)\s*(<=|>=|==|!=|=|<|>)\s*(\S.*?)\s*")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def excluded(rules: Sequence[str], runs: RunList) -> Array:
    """Tell for each run whether it meets all conditions of some rule."""
    found = np.zeros(len(runs), bool)
    for rule in rules:
        conditions = [_parse(part, set(runs.keys)) for part in re.split(r"\s+and\s+", rule)]
        tests = [runs.keys[c[0]].where(functools.partial(_holds, *c)) for c in conditions]
        found |= np.logical_and.reduce(tests)
    return found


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


def _holds(key: str, relation: str, value: str, own: Any) -> bool:
    if relation in _ORDERS:
        left, right = number(key, own), number(key, value)
        return left is not None and right is not None and _ORDERS[relation](left, right)
    return same_value(key, own, value) != (relation == "!=")
