"""Reading a network in any format."""

import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from due_core import plugins
from due_core.errors import InputError
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.readers import csv, gmns, tntp
from due_core.readers.notes import logged

_FORMATS: dict[str, Callable[..., Network]] = {
    "csv": csv.read,
    "gmns": gmns.read,
    "tntp": tntp.read,
}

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
    format : str, optional
        ``tntp``, ``gmns``, ``csv``, or your own reader as ``module:attribute`` or an entry point.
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
    if format not in _FORMATS:
        read = plugins.load("reader", format, tuple(_FORMATS))
        return read_with(read, format, {"path": path, "origin": origin, **options})
    plugins.check_options(_FORMATS[format], options, f"the {format} reader")
    notes: list[str] = []
    network = _FORMATS[format](path, notes, origin=origin, **options)
    notes += _doubts(network, "length_unit" if format == "gmns" else "time_unit")
    return replace(network, notes=logged(path, notes))


def read_with(read: Callable[..., Any], name: str, options: dict[str, Any]) -> Network:
    """Call someone's own reader. It gets a list of `notes` and the `origin` if it asks for them."""
    notes: list[str] = []
    asks, origin = inspect.signature(read).parameters, options.get("origin")
    options = {key: value for key, value in options.items() if key != "origin"}
    options |= {"notes": notes} if "notes" in asks else {}
    options |= {"origin": origin} if "origin" in asks and origin is not None else {}
    plugins.check_options(read, options, f"the reader {name}")
    with plugins.blaming(f"the reader {name} failed"):
        network = read(**options)
    if not isinstance(network, Network):
        raise InputError(f"the reader {name} must return a Network, not {type(network).__name__}")
    network = network if origin is None else network.with_origin(origin)
    return replace(network, notes=logged(Path(options.get("path", name)), [*network.notes, *notes]))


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
