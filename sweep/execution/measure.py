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
    measurements: dict[tuple[str, str], Measured],
) -> list[str]:
    """Apply each metric to a run's solution, and return the messages of those that failed.

    The values are added to `measurements`, under the metric's label and digest. A metric that
    fails does not affect the run or the other metrics.
    """
    # No metric may change what the next one sees.
    for tensor in (solution.w, solution.y, solution.pi, solution.q):
        tensor.flags.writeable = False

    errors = []
    names_taken = set(RESERVED_NAMES)
    for metric in metrics:
        measured = measurements.setdefault((metric.label, metric.digest), Measured())
        try:
            with searching(metric.folder), plugins.blaming("it raised"):
                function = _load(metric)
                values = _named_values(metric.label, function(solution))
            clashes = names_taken & set(values)
            if clashes:
                raise InputError(f"the name {clashes.pop()} is taken")
            names_taken |= set(values)
            measured.values[run_id] = values
        except InputError as error:
            message = f"the metric {metric.name} failed: {error}"
            errors.append(message)
            measured.errors[run_id] = message
    return errors


@functools.cache
def _load(metric: Supplied) -> Any:
    return metric.load()


def _named_values(label: str, result: Any) -> dict[str, float]:
    """Check what a metric returned. A single number is named by the metric's label."""
    if not isinstance(result, Mapping):
        result = {label: result}
    values = {}
    for name, value in result.items():
        is_scalar_array = getattr(value, "shape", None) == ()
        is_number = isinstance(value, numbers.Real | np.bool_) or is_scalar_array
        if not (isinstance(name, str) and is_number):
            raise InputError(
                f"it must return a number or a dict of numbers, not {type(value).__name__}"
            )
        values[name] = float(value)
    return values
