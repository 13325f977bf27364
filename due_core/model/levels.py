"""Demand levels."""

import math

from due_core.errors import InputError

LEVELS = {"S": 0.2, "M": 0.3, "L": 1.0}


def level_factor(level: str | float) -> float:
    """Turn a demand level into its factor.

    Parameters
    ----------
    level : str or float
        The paper's ``S`` (0.2), ``M`` (0.3) or ``L`` (1), or a factor of zero or more.

    Returns
    -------
    float
    """
    if isinstance(level, str) and level in LEVELS:
        return LEVELS[level]
    try:
        factor = float(level)
    except (TypeError, ValueError):
        factor = math.nan  # refused below, with the same message as a negative factor
    if not 0 <= factor < math.inf:
        raise InputError(f"demand.level must be S, M, L or a factor of 0 or more, not {level!r}")
    return factor
