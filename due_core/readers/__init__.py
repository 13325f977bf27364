"""Readers of users' files.

A network format is a module here, named as users name it, that defines
``read(path, notes, *, origin, ...)``.
"""

import importlib
import inspect
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from due_core.errors import InputError
from due_core.ids import NodeId
from due_core.network import Network

__all__ = ["read_network"]

# Hardly any road network has a typical link that takes longer or shorter than this, in minutes.
_PLAUSIBLE_TIMES = (1e-3, 60.0)


def read_network(
    path: str | os.PathLike[str], format: str | None = None, *, origin: NodeId, **options: Any
) -> Network:
    """Read a network from a TNTP file, a GMNS folder or a links CSV.

    Units are converted to minutes and vehicles per minute. What was assumed or set aside is
    logged, and kept in the network's `notes`.

    Parameters
    ----------
    path : path-like
    format : {"tntp", "gmns", "csv"}, optional
        By default GMNS for a folder, TNTP for a ``.tntp`` file, and otherwise CSV.
    origin : int or str
        The origin's id, as written in the file.
    **options
        The format's options, named as its config keys: for example ``capacity_unit="veh/min"``.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        Naming the file, the line, the cause, and the option that settles an ambiguity.
    """
    path = Path(path)
    if format is None:
        format = "gmns" if path.is_dir() else "tntp" if path.suffix.lower() == ".tntp" else "csv"
    try:
        read = importlib.import_module(f"{__name__}.{format}").read
    except (ModuleNotFoundError, AttributeError):
        raise InputError(f"unknown network format {format!r}") from None
    if unknown := sorted(set(options) - set(inspect.signature(read).parameters)):
        raise InputError(f"the {format} reader has no option {unknown[0]!r}")
    notes: list[str] = []
    network: Network = read(path, notes, origin=origin, **options)
    notes += _doubts(network, "length_unit" if format == "gmns" else "time_unit")
    return replace(network, notes=logged(path, notes))


def logged(path: Path, notes: list[str]) -> tuple[str, ...]:
    """Log a reader's notes, each once, and return them."""
    distinct = tuple(dict.fromkeys(notes))
    for note in distinct:
        level = logging.WARNING if note.startswith("warning") else logging.INFO
        logging.getLogger(__name__).log(level, "%s: %s", path.name, note)
    return distinct


def _doubts(network: Network, unit_key: str) -> list[str]:
    notes = []
    is_open = network.is_open
    if closed := int((~is_open).sum()):
        notes.append(f"closed {closed:,} links that have no capacity or an infinite time")
    capacity, time = network.capacity[is_open], network.free_flow_time[is_open]
    if len(capacity) and np.allclose(capacity, 1 / 60):
        notes.append(
            "warning: every capacity is 1 veh/h, so these are no queue capacities; "
            "consider network.capacity=dial"
        )
    typical = np.median(time[time > 0]) if time.any() else 1.0
    if not _PLAUSIBLE_TIMES[0] <= typical <= _PLAUSIBLE_TIMES[1]:
        notes.append(
            f"warning: the typical link takes {typical:.3g} min, which is implausible; "
            f"check network.{unit_key}"
        )
    return notes
