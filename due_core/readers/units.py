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
        "veh/h vph veh/hr veh/hour vehicles/h vehicles/hour pcu/h pcu/hr /h /hour": 1 / 60,
        "veh/min vpm veh/minute vehicles/min vehicles/minute pcu/min /min /minute": 1.0,
        "veh/s veh/sec": 60.0,
    },
    "length": {
        "mile mi miles": _MILE,
        "km kilometer kilometers kilometre kilometres": 1.0,
        "m meter meters metre metres": 1e-3,
        "ft foot feet": _MILE / 5280,
    },
    "speed": {"mph mi/h": _MILE / 60, "km/h kph kmh kmph": 1 / 60, "m/s mps": 0.06},
}


def unit_factor(
    kind: str, notes: list[str], *, chosen: str | None, stated: str | None = None, default: str
) -> float:
    """Return and note the factor of the unit that the user chose, or else the file states."""
    key = f"network.{kind}_unit"
    unit = chosen or stated or default
    spelled = re.sub(r"[ _]*(?:/|(?<![a-z])per(?![a-z]))[ _]*|_", "/", unit.strip().casefold())
    for spellings, factor in _UNITS[kind].items():
        if spelled in spellings.split():
            source = "as set" if chosen else "as the file says" if stated else "assumed"
            notes.append(f"{kind} in {spellings.split()[0]}, {source} ({key})")
            return factor
    known = ", ".join(spellings.split()[0] for spellings in _UNITS[kind])
    raise InputError(f"unknown {kind} unit {unit!r}; set {key} to one of {known}")
