"""Applying users' metrics to a solution."""

import functools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from due_core import InputError, Solution, plugins
from sweep.config.supplied import Supplied, searching
from sweep.storage.indicators import RESERVED_NAMES
from sweep.storage.metrics import Measured


def measure(
    metrics: Sequence[Supplied],
    run_id: int,
    solution: Solution,
    found: dict[tuple[str, str], Measured],
) -> list[str]:
    """Add each metric to `found`, and return the errors. One that fails costs nothing else."""
    for tensor in (solution.w, solution.y, solution.pi, solution.q):
        tensor.flags.writeable = False  # the next metric must see the same
    errors, taken = [], set(RESERVED_NAMES)
    for metric in metrics:
        measured = found.setdefault((metric.label, metric.digest), Measured())
        try:
            with searching(metric.folder), plugins.blaming("it raised"):
                values = _variables(metric.label, _function(metric)(solution))
            if clash := taken & set(values):
                raise InputError(f"the name {clash.pop()} is taken")
            taken |= set(values)
            measured.values[run_id] = values
        except InputError as error:
            errors.append(f"the metric {metric.name} failed: {error}")
            measured.errors[run_id] = errors[-1]
    return errors


@functools.cache
def _function(metric: Supplied) -> Any:
    return metric.load()


def _variables(label: str, result: Any) -> dict[str, float]:
    values = dict(result) if isinstance(result, Mapping) else {label: result}
    for name, value in values.items():
        is_number = isinstance(value, numbers.Real | np.bool_) or getattr(value, "shape", 0) == ()
        if not (isinstance(name, str) and is_number):
            raise InputError(
                f"it must return a number or a dict of numbers, not {type(value).__name__}"
            )
    return {name: float(value) for name, value in values.items()}
