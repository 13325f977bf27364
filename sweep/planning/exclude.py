"""Rules that leave combinations out, such as ``solver=merit and network.m>2``."""

import operator
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from due_core import InputError
from sweep.config.columns import Array, RunList
from sweep.config.keys import number, same_value

_CONDITION = re.compile(r"\s*([\w.]+)\s*(<=|>=|==|!=|=|<|>)\s*(\S.*?)\s*")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class _Condition(NamedTuple):
    """One comparison in a rule, such as ``network.m>2``."""

    key: str
    relation: str
    operand: str

    def holds(self, value: Any) -> bool:
        """Whether a run's value of the key meets the condition."""
        if self.relation in _ORDERS:
            left = number(self.key, value)
            right = number(self.key, self.operand)
            return left is not None and right is not None and _ORDERS[self.relation](left, right)
        is_same = same_value(self.key, value, self.operand)
        if self.relation == "!=":
            return not is_same
        return is_same


def excluded(rules: Sequence[str], runs: RunList) -> Array:
    """Tell for each run whether it meets all conditions of some rule."""
    is_excluded = np.zeros(len(runs), bool)
    for rule in rules:
        conditions = [_parse(text, set(runs.keys)) for text in re.split(r"\s+and\s+", rule)]
        are_met = [runs.keys[condition.key].where(condition.holds) for condition in conditions]
        is_excluded |= np.logical_and.reduce(are_met)
    return is_excluded


def _parse(text: str, known_keys: set[str]) -> _Condition:
    match = _CONDITION.fullmatch(text)
    if not match or re.search("[<>=]", match[3]):
        raise InputError(f"plan.exclude: {text!r} is not a condition such as network.m>2")
    condition = _Condition(*match.groups())
    if condition.key not in known_keys:
        raise InputError(f"plan.exclude: no run has the key {condition.key}")
    if condition.relation in _ORDERS and number(condition.key, condition.operand) is None:
        raise InputError(f"plan.exclude: {text!r} must compare with a number")
    return condition
