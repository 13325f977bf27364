"""The times by which shares of the vehicles have arrived, in runs that strand some of them.

A share is of everyone who wanted to go, and one that is never reached takes an infinite time.
Release 0.2 stored shares of only those who got there. They are corrected here as they are read:
from the tensors, or else as far as the number of stranded vehicles tells.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from due_core.model.arrivals import ARRIVAL_SHARES, is_reached
from sweep.compat.remembered import remembered
from sweep.config.columns import Array
from sweep.console import runs

# The first figures_version whose shares count the stranded vehicles.
COUNTS_EVERYONE = 3

# The names of the event's figures have no prefix.
_PREFIXES = ("", "background_")


def with_shares_of_everyone(store: Path, attributes: dict[str, Any]) -> dict[str, Any]:
    """Complete or correct the arrival times among the attributes of a single run."""
    if not _strands_anyone(attributes):
        return attributes
    if attributes["figures_version"] < COUNTS_EVERYONE:
        return attributes | remembered(
            attributes, lambda: _from_tensors(store, attributes, attributes, ())
        )
    # JSON has no infinity, so a time that never comes was left out.
    never = {
        prefix + name: math.inf
        for prefix in _PREFIXES
        for name in ARRIVAL_SHARES
        if attributes.get(f"{prefix}stranded_vehicles")
    }
    return never | attributes


def correct_pack(pack: Path, attributes: Mapping[str, Any], figures: dict[str, Array]) -> None:
    """Correct the arrival times among a pack's `figures`, which are by run, in place."""
    if attributes["figures_version"] >= COUNTS_EVERYONE:
        return
    if attributes["keep"] == "figures":
        _correct_without_tensors(figures)
        return
    stranded = sum(np.nan_to_num(figures[f"{prefix}stranded_vehicles"]) for prefix in _PREFIXES)
    positions = np.flatnonzero(stranded).tolist()
    if not positions:
        return

    def read_tensors() -> dict[str, Any]:
        return _from_pack(pack, attributes, figures, positions)

    identity = {name: attributes[name] for name in ("seal", "files")}
    for position, corrected in remembered(identity, read_tensors).items():
        for name, value in corrected.items():
            figures[name][int(position)] = value


def has_unknown_shares(figures: Mapping[str, Array]) -> Array:
    """For each run, whether it strands vehicles and one of its arrival times is not known."""
    is_unknown = np.zeros(len(figures["vehicles"]), bool)
    for prefix in _PREFIXES:
        strands = figures[f"{prefix}stranded_vehicles"] > 0
        for name in ARRIVAL_SHARES:
            is_unknown |= strands & np.isnan(figures[prefix + name])
    return is_unknown


def unknown_share_messages(ids: Array, figures: Mapping[str, Array]) -> list[str]:
    """A warning about the runs whose arrival times cannot be corrected, if there are any."""
    count = len(np.unique(ids[has_unknown_shares(figures)]))
    if not count:
        return []
    return [
        f"an earlier release left the stranded vehicles out of the arrival times of {runs(count)} "
        "whose tensors were not kept, so those times are blank; launch the sweep again"
    ]


def _strands_anyone(figures: Mapping[str, Any]) -> bool:
    return any(figures.get(f"{prefix}stranded_vehicles", 0) > 0 for prefix in _PREFIXES)


def _correct_without_tensors(figures: dict[str, Array]) -> None:
    """A share that is never reached is infinite. Any other cannot be told, and is NaN."""
    for prefix in _PREFIXES:
        arrived = figures[f"{prefix}vehicles"]
        stranded = figures[f"{prefix}stranded_vehicles"]
        for name, share in ARRIVAL_SHARES.items():
            corrected = np.where(is_reached(share, arrived, stranded), np.nan, np.inf)
            np.copyto(figures[prefix + name], corrected, where=stranded > 0)


def _from_pack(
    pack: Path, attributes: Mapping[str, Any], figures: Mapping[str, Array], positions: list[int]
) -> dict[str, Any]:
    corrected = {}
    for position in positions:
        of_this_run = {name: values[position] for name, values in figures.items()}
        corrected[str(position)] = _from_tensors(pack, attributes, of_this_run, (position,))
    return corrected


def _from_tensors(
    store: Path, attributes: Mapping[str, Any], figures: Mapping[str, Any], index: tuple[int, ...]
) -> dict[str, float]:
    """Work out one run's arrival times anew. `index` is its place in a pack, or empty."""
    import zarr

    from due_core.equilibrium.trips import arrival_times
    from sweep.storage.checked import checked_store

    group = zarr.open_group(checked_store(store, attributes), mode="r", zarr_format=3)

    def read(name: str, where: tuple[int, ...] = index) -> Any:
        array: Any = group[name]
        return array[(*where, ...)]

    ds = float(read("time", ())[1])
    pi = read("pi")
    demand = {"": read("q")}
    if "q_background" in group:
        demand["background_"] = read("q_background")
        demand[""] = demand[""] - demand["background_"]
    corrected = {}
    for prefix, q in demand.items():
        stranded = float(figures[f"{prefix}stranded_vehicles"])
        for name, time in arrival_times(ds, pi, q, stranded).items():
            corrected[prefix + name] = time
    return corrected
