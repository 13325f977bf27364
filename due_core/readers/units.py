"""Units, and their factors to minutes, vehicles per minute and kilometres."""

import re

from due_core.errors import InputError

_MILE = 1.609344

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


PER_LANE = re.compile(r"[ ,_]*(?:/|per)?[ _]*(?<![a-z])(?:lane|ln)$|(?<=vph)pl$", re.IGNORECASE)


def known_unit(kind: str, unit: str) -> tuple[str, float] | None:
    """A unit's usual spelling and its factor; None if it is no unit of that kind."""
    spelled = re.sub(r"[ _]*(?:/|(?<![a-z])per(?![a-z]))[ _]*|_", "/", unit.strip().casefold())
    for spellings, factor in _UNITS[kind].items():
        if spelled.removeprefix("in ").rstrip(".") in spellings.split():
            return spellings.split()[0], factor
    return None


def unit_factor(
    kind: str,
    notes: list[str],
    *,
    chosen: str | None,
    stated: str | None = None,
    shown: tuple[str, str] | None = None,
    default: str,
) -> float:
    """Return and note the factor of the unit that the user chose, or else the file states.

    Failing both, it is the one `shown` by the rest of the file, which comes with its reason.
    """
    key = f"network.{kind}_unit"
    unit = chosen or stated or (shown[0] if shown else default)
    if found := known_unit(kind, unit):
        source = (
            "as set"
            if chosen
            else "as the file says"
            if stated
            else shown[1]
            if shown
            else "assumed"
        )
        notes.append(f"{kind} in {found[0]}, {source} ({key})")
        return found[1]
    known = ", ".join(spellings.split()[0] for spellings in _UNITS[kind])
    raise InputError(f"unknown {kind} unit {unit!r}; set {key} to one of {known}")
