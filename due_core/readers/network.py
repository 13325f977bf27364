"""Reading a network in any format."""

import importlib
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
from due_core.model.turns import TURNS, split_links
from due_core.readers.containers import find_table, format_of, is_archive, refuse_other_format
from due_core.readers.notes import logged
from due_core.readers.osm_file import starts_like_a_map
from due_core.readers.registry import NETWORK_READERS
from due_core.readers.turns import with_turn_table


def read_network(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    origin: NodeId | None = None,
    **options: Any,
) -> Network:
    """Read a network from a table of links, a map, a GIS layer or another model's files.

    Units are converted to minutes and vehicles per minute. What was assumed or set aside is
    logged, and kept in the network's `notes`.

    Parameters
    ----------
    path : path-like
    format : str, optional
        ``tntp``, ``gmns``, ``csv``, ``osm``, ``gis``, ``matsim``,
        or your own reader as ``module:attribute`` or an
        entry point. By default GMNS for a folder, and otherwise as the file's name or content says.
    origin : int or str, optional
        The origin's id, as written in the file.
    **options
        The format's options, named as its config keys: for example ``capacity_unit="veh/min"``.
        Every built-in format takes ``turns`` and ``turns_path``.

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
    if format not in NETWORK_READERS:
        plugin = plugins.load("reader", format, tuple(NETWORK_READERS))
        return read_with(plugin, format, {"path": path, "origin": origin, **options})
    read = importlib.import_module(NETWORK_READERS[format].module).read
    turns = options.pop("turns", "obey")
    turns_path = options.pop("turns_path", None)
    if turns not in TURNS:
        raise InputError(f"network.turns must be obey or ignore, not {turns!r}")
    if "turns" in inspect.signature(read).parameters:
        options["turns"] = turns
    plugins.check_options(read, options, f"the {format} reader")
    notes: list[str] = []
    try:
        network: Network = read(path, notes, origin=origin, **options)
    except InputError:
        # If the file is in another format, that is the cause, whatever the reader stumbled over.
        # The readers of a single table have checked that before they began.
        if format not in ("csv", "tntp"):
            refuse_other_format(path, but=(format,))
        raise
    network = _with_turns(network, turns, turns_path, notes)
    return replace(network, notes=logged(path, notes))


def _with_turns(
    network: Network, turns: str, turns_path: str | os.PathLike[str] | None, notes: list[str]
) -> Network:
    """Add the user's banned turns to those of the format, or else drop them all."""
    if turns == "ignore":
        if turns_path is not None:
            notes.append(f"did not read {Path(turns_path).name}, as network.turns is ignore")
        return replace(network, banned_turns=None)
    if turns_path is not None:
        network = with_turn_table(network, Path(turns_path), notes)
    n_split = len(split_links(network))
    if n_split:
        notes.append(
            f"{n_split:,} links lie inside a turn restriction, and their capacity is divided "
            "between the drivers whom it binds and the others"
        )
    return network


def _format_of(path: Path) -> str:
    """Choose the reader for a file or a folder."""
    name = path.name.lower().removesuffix(".gz").removesuffix(".bz2").removesuffix(".zip")
    # Some of OpenStreetMap's encodings could pass for a table, so it is asked first.
    if name.endswith(NETWORK_READERS["osm"].endings) or starts_like_a_map(path):
        return "osm"
    content = format_of(path)
    if content and content.reader in NETWORK_READERS:
        return content.reader
    if path.is_dir() or (is_archive(path) and find_table(path, "node")):
        return "gmns"
    for format, reader in NETWORK_READERS.items():
        if name.endswith(reader.endings):
            return format
    return "csv"


def read_with(read: Callable[..., Any], name: str, options: dict[str, Any]) -> Network:
    """Call a user's own reader. It gets a list of `notes` and the `origin` if it asks for them."""
    notes: list[str] = []
    parameters = inspect.signature(read).parameters
    arguments = dict(options)
    origin = arguments.pop("origin", None)
    if "notes" in parameters:
        arguments["notes"] = notes
    if "origin" in parameters and origin is not None:
        arguments["origin"] = origin
    plugins.check_options(read, arguments, f"the reader {name}")
    with plugins.blaming(f"the reader {name} failed"):
        network = read(**arguments)
    if not isinstance(network, Network):
        raise InputError(f"the reader {name} must return a Network, not {type(network).__name__}")
    if origin is not None:
        network = network.with_origin(origin)
    path = Path(arguments.get("path", name))
    return replace(network, notes=logged(path, [*network.notes, *notes]))
