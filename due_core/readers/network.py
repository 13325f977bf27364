"""Reading a network in any format."""

import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from due_core import plugins
from due_core.errors import InputError
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.readers import csv, gmns, osm, tntp
from due_core.readers.containers import find_table, format_of, is_archive, refuse_other_format
from due_core.readers.notes import logged
from due_core.readers.osm_file import starts_like_a_map

_FORMATS: dict[str, Callable[..., Network]] = {
    "csv": csv.read,
    "gmns": gmns.read,
    "osm": osm.read,
    "tntp": tntp.read,
}


def read_network(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    origin: NodeId | None = None,
    **options: Any,
) -> Network:
    """Read a network from a TNTP file, a GMNS folder, a table of links or OpenStreetMap.

    Units are converted to minutes and vehicles per minute. What was assumed or set aside is
    logged, and kept in the network's `notes`.

    Parameters
    ----------
    path : path-like
    format : str, optional
        ``tntp``, ``gmns``, ``csv``, ``osm``, or your own reader as ``module:attribute`` or an
        entry point. By default GMNS for a folder, and otherwise as the file's name or content says.
    origin : int or str, optional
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
    format = format or _format_of(path)
    if format not in _FORMATS:
        read = plugins.load("reader", format, tuple(_FORMATS))
        return read_with(read, format, {"path": path, "origin": origin, **options})
    plugins.check_options(_FORMATS[format], options, f"the {format} reader")
    notes: list[str] = []
    try:
        network = _FORMATS[format](path, notes, origin=origin, **options)
    except InputError:
        # If the file is in another format, that is the cause, whatever the reader stumbled over.
        if format in ("gmns", "osm"):
            refuse_other_format(path, but=(format,))
        raise
    return replace(network, notes=logged(path, notes))


def _format_of(path: Path) -> str:
    name = path.name.lower().removesuffix(".gz").removesuffix(".bz2").removesuffix(".zip")
    if name.endswith((".osm", ".pbf", ".o5m", ".opl", ".osm.xml")) or starts_like_a_map(path):
        return "osm"
    content = format_of(path)
    if content and content.reader in ("osm", "tntp"):
        return content.reader
    is_folder = path.is_dir() or (is_archive(path) and find_table(path, "node"))
    return "gmns" if is_folder else "tntp" if name.endswith(".tntp") else "csv"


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
