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
    bad = np.flatnonzero(~(numbers >= 0) | (np.isinf(numbers) & (not allow_inf)))
    value = numbers[bad[0]]
    fault = "missing" if np.isnan(value) else "negative" if value < 0 else "infinite"
    raise InputError(f"{where(int(bad[0]))}: {name} is {fault} ({value:g})")


def positive(value: float, name: str) -> float:
    """Return `value` if it is a finite number above zero."""
    if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)
