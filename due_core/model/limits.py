"""The largest problems that are accepted, and the time grid of a run."""

import math
import numbers

from due_core.errors import InputError
from due_core.model.arrays import positive

MAX_LINKS = 20_000_000
MAX_STEPS = 1_000_000
MAX_STEP_LINKS = 4_000_000_000  # w and y alone then take 64 GB
MAX_FILE_BYTES = 2 * 1024**3

# Forgives only the rounding in quotients such as 60 / 0.1.
GRID_ROUNDING = 1e-9


def count_steps(ds: float, horizon: float, links: int = 1, origins: int = 1) -> int:
    """Count the departure steps of a run, refusing runs that are too large.

    Parameters
    ----------
    ds, horizon : float
        The time step and the last departure time, in minutes.
    links, origins : int, optional
        The size of the network, and how many origins share it.

    Returns
    -------
    int
        The number of steps after step 0.

    Raises
    ------
    InputError
        If `horizon` is no multiple of `ds`, or the run exceeds a limit.
    """
    quotient = positive(horizon, "horizon") / positive(ds, "ds")
    if quotient > MAX_STEPS:
        raise InputError(
            f"horizon={horizon:g} at ds={ds:g} makes {quotient:.3g} steps; "
            f"the limit is {MAX_STEPS:,}"
        )
    steps = round(quotient)
    if steps < 1 or abs(quotient - steps) > GRID_ROUNDING * steps:
        raise InputError(f"horizon={horizon:g} is not a multiple of ds={ds:g}")
    if steps * links * origins > MAX_STEP_LINKS:
        each = ""
        if origins > 1:
            each = f", for each of {origins:,} origins,"
        raise InputError(
            f"{steps:,} steps on {links:,} links{each} exceed the limit of {MAX_STEP_LINKS:,} "
            "steps x links; raise ds or shorten the horizon"
        )
    return steps


def count_departure_steps(ds: float, last_departure: float) -> int:
    """Count the steps that it takes for everyone to leave, where steps are arrival times."""
    quotient = last_departure / positive(ds, "ds")
    if quotient > MAX_STEPS:
        raise InputError(
            f"departures until minute {last_departure:g} at ds={ds:g} make {quotient:.3g} steps; "
            f"the limit is {MAX_STEPS:,}"
        )
    return max(math.ceil(quotient * (1 - GRID_ROUNDING)), 1)


def most_arrival_steps(links: int) -> int:
    """How many steps the limits allow on a network."""
    return min(MAX_STEPS, MAX_STEP_LINKS // links)


def check_arrival_steps(steps: float, ds: float, links: int) -> None:
    """Refuse a run that needs at least so many arrival steps, if the limits do not allow them."""
    if steps > most_arrival_steps(links):
        raise InputError(
            f"vehicles still arrive after minute {ds * (steps - 1):,.0f}, and the limit on this "
            f"network is {most_arrival_steps(links):,} steps of ds={ds:g}; raise ds, or check the "
            "capacities and their units"
        )


def check_links(links: int, what: str) -> None:
    """Refuse a network with more than `MAX_LINKS` links."""
    if links > MAX_LINKS:
        raise InputError(f"{what} has {links:,} links; the limit is {MAX_LINKS:,}")


def grid_links(m: int) -> int:
    """Count a grid's links without building it, and refuse an `m` that cannot be built."""
    if not isinstance(m, int | numbers.Integral) or m < 1:
        raise InputError(f"network.m must be a whole number from 1, not {m!r}")
    links = 16 * int(m) * (4 * int(m) + 1)
    check_links(links, f"the grid with network.m={m}")
    return links
