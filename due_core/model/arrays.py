"""Array types, and the checks that every array of user numbers goes through."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from due_core.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def non_negative(
    values: ArrayLike, name: str, size: int, where: Callable[[int], str], *, allow_inf: bool = False
) -> Floats:
    """Return `size` non-negative floats, or say which entry is not one.

    A single number stands for all entries. `where` describes the entry at an index.
    """
    # A quick way for one plain number, as sweeps of many small runs come here very often.
    if type(values) in (int, float) and 0 <= values < np.inf:  # type: ignore[operator]
        return np.full(size, values, np.float64)
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if numbers.ndim == 0:
        numbers = np.full(size, numbers)
    if numbers.shape != (size,):
        raise InputError(f"{name} has shape {numbers.shape}, but {size} values are needed")
    if not size or (numbers.min() >= 0 and (allow_inf or numbers.max() < np.inf)):
        return numbers
    is_bad = np.isnan(numbers) | (numbers < 0)
    if not allow_inf:
        is_bad |= np.isinf(numbers)
    first_bad = int(np.flatnonzero(is_bad)[0])
    value = numbers[first_bad]
    if np.isnan(value):
        fault = "missing"
    elif value < 0:
        fault = "negative"
    else:
        fault = "infinite"
    raise InputError(f"{where(first_bad)}: {name} is {fault} ({value:g})")


def positive(value: float, name: str) -> float:
    """Return `value` if it is a finite number above zero."""
    if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def largest_difference(one: Floats, other: Floats) -> float:
    """The largest difference between two arrays, whose infinite entries may agree."""
    differs = one != other
    return float(np.abs(one[differs] - other[differs]).max(initial=0.0))
