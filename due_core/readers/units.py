"""Units, and their factors to minutes, vehicles per minute and kilometres."""

import re
from typing import NamedTuple

from due_core.errors import InputError

_MILE = 1.609344  # km

# The first spelling of each unit is the one shown to users.
_UNITS = {
    "time": {
        "min minute minutes mins": 1.0,
        "s sec secs second seconds": 1 / 60,
        "h hr hrs hour hours": 60.0,
    },
    "capacity": {
        "veh/h vph vehs/h cars/h pce/h trips/h veh/hr veh/hour vehicles/h vehicles/hour pcu/h "
        "pcu/hr /h /hour": 1 / 60,
        "veh/min vpm veh/minute vehicles/min vehicles/minute pcu/min /min /minute": 1.0,
        "veh/s veh/sec": 60.0,
    },
    "length": {
        "mile mi miles": _MILE,
        "km kilometer kilometers kilometre kilometres": 1.0,
        "m meter meters metre metres": 1e-3,
        "ft foot feet": _MILE / 5280,
    },
    "speed": {"mph mi/h": _MILE / 60, "km/h kph kmh kmph km/hr": 1 / 60, "m/s mps": 0.06},
}

# The end of a capacity's unit, as in veh/h/lane, "pcu/h per lane" and vphpl.
PER_LANE = re.compile(r"[ ,_]*(?:/|per)?[ _]*(?<![a-z])(?:lane|ln)$|(?<=vph)pl$", re.IGNORECASE)
_PER = re.compile(r"[ _]*(?:/|(?<![a-z])per(?![a-z]))[ _]*|_")


class Unit(NamedTuple):
    """A unit's usual spelling, and its factor to min, veh/min, km or km/min."""

    name: str
    factor: float


class InferredUnit(NamedTuple):
    """A unit that a file does not state, and the reason to believe that it is meant."""

    name: str
    reason: str


def known_unit(kind: str, unit: str) -> Unit | None:
    """Look up a unit as a user wrote it; None if it is no unit of that kind."""
    spelled = _PER.sub("/", unit.strip().casefold()).removeprefix("in ").rstrip(".")
    for spellings, factor in _UNITS[kind].items():
        if spelled in spellings.split():
            return Unit(name=spellings.split()[0], factor=factor)
    return None


def unit_factor(
    kind: str,
    notes: list[str],
    *,
    chosen: str | None,
    stated: str | None = None,
    inferred: InferredUnit | None = None,
    default: str,
) -> float:
    """Return a unit's factor, and note where the unit came from.

    The unit that the user has `chosen` comes first, then the one `stated` in the file, then the
    one `inferred` from the rest of the file, and last the `default`.
    """
    key = f"network.{kind}_unit"
    if chosen:
        name = chosen
        reason = "as set"
    elif stated:
        name = stated
        reason = "as the file says"
    elif inferred:
        name = inferred.name
        reason = inferred.reason
    else:
        name = default
        reason = "assumed"
    unit = known_unit(kind, name)
    if unit is None:
        choices = ", ".join(spellings.split()[0] for spellings in _UNITS[kind])
        raise InputError(f"unknown {kind} unit {name!r}; set {key} to one of {choices}")
    notes.append(f"{kind} in {unit.name}, {reason} ({key})")
    return unit.factor
