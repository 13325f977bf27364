"""The text format of Transportation Networks for Research."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.columns import LINK_COLUMNS, NODE_COLUMNS, match_columns, split_header
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.readers.delimited import TableReader
from due_core.readers.links import LANES, link_capacities, link_times
from due_core.readers.nodes import with_coordinates
from due_core.readers.table import Table
from due_core.readers.text import node_file_beside

_POSITIONS = {"from": 0, "to": 1, "capacity": 2, "free_flow_time": 4}
_TAG = re.compile(r"^[ \t]*<([^<>\n]+)>(.*)$", re.MULTILINE)
_ORIGIN = re.compile(r"^[ \t]*origin\s+(\S+)", re.MULTILINE | re.IGNORECASE)
_WHOLE = re.compile(r"(\d+)\.0*")


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId,
    nodes_path: str | None = None,
    capacity_unit: str | None = None,
    capacity_per_lane: bool | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a network file, and the node file given or found beside it."""
    reader = TableReader(notes, "network", encoding)
    text = reader.text(path)
    if is_trips(text):
        raise InputError(
            f"{path} looks like a trips file, not a network; use demand=trips demand.path=..."
        )
    tags = {" ".join(name.upper().split()): value.strip() for name, value in _TAG.findall(text)}
    links = _link_table(path, text)
    if capacity_per_lane is None and "per lane" in tags.get("ORIGINAL HEADER", "").lower():
        notes.append(
            "warning: the header says that capacity is per lane, and it was read as the total; "
            "set network.capacity_per_lane to true or false"
        )
    network = Network.from_arrays(
        links.ids("from"),
        links.ids("to"),
        link_times(links, notes, time_unit),
        link_capacities(links, notes, capacity_unit, capacity_per_lane),
        origin=origin,
    )
    network = _with_metadata(network, path, tags, notes)
    if nodes_path is not None:
        return with_coordinates(network, _node_table(Path(nodes_path), reader), notes)
    if beside := node_file_beside(path):
        try:
            network = with_coordinates(network, _node_table(beside, reader), notes)
            notes.append(f"coordinates from {beside.name}")
        except InputError as error:
            notes.append(f"warning: no coordinates, because of {error}")
    return network


def is_trips(text: str) -> bool:
    """Whether a file is a TNTP trip table."""
    return any(found[1][0].isdigit() for found in _ORIGIN.finditer(text[:10_000]))


def trip_table(path: Path, text: str, origin: str) -> Table:
    """Read the destinations and vehicles of one origin."""
    cells: dict[str, list[str]] = {"destination": [], "vehicles": []}
    lines, inside = [], False
    for number, line in _data_lines(text):
        if start := _ORIGIN.match(line):
            inside, line = _whole(start[1]) == origin, line[start.end() :]
        for entry in filter(str.strip, line.split(";")) if inside else ():
            destination, colon, vehicles = entry.partition(":")
            if not colon:
                raise InputError(f"{path}, line {number}: {entry.strip()!r} is not 'zone : trips'")
            cells["destination"].append(_whole(destination.strip()))
            cells["vehicles"].append(vehicles.strip())
            lines.append(number)
    return Table(path, cells, lines, decimal="point", group="demand")


def _data_lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        data = line.partition("~")[0].strip()
        if data.strip("; \t") and not data.startswith("<"):
            yield number, data


def _whole(cell: str) -> str:
    """Some files write the integer 7 as 7.00000."""
    return whole[1] if "." in cell and (whole := _WHOLE.fullmatch(cell)) else cell


def _link_table(path: Path, text: str) -> Table:
    positions, units = dict(_POSITIONS), {}
    for comment in re.findall(r"^[ \t]*~(.*)$", text[:100_000], re.MULTILINE):
        header = [cell for cell in comment.split("\t" if "\t" in comment else None) if cell.strip()]
        found = match_columns(header, {**LINK_COLUMNS, **LANES})
        if set(found) >= set(_POSITIONS):
            positions = {name: places[0] for name, places in found.items()}
            units = {name: split_header(header[place])[1] for name, place in positions.items()}
    cells: dict[str, list[str]] = {name: [] for name in positions}
    lines, width = [], max(positions.values()) + 1
    for number, line in _data_lines(text):
        values = line.replace(";", " ").split()
        if len(values) < width:
            raise InputError(
                f"{path}, line {number}: a TNTP link needs {width} values, with init node, term "
                f"node, capacity, length and free-flow time, but this line has {len(values)}"
            )
        lines.append(number)
        for name, position in positions.items():
            cells[name].append(values[position])
    if not lines:
        raise InputError(f"{path} has no links")
    for end in ("from", "to"):
        cells[end] = [_whole(cell) for cell in cells[end]]
        for row, cell in enumerate(cells[end]):
            if not (cell.isascii() and cell.isdigit() and len(cell) < 19):
                raise InputError(f"{path}, line {lines[row]}: {cell[:40]!r} is not a node number")
    return Table(path, cells, lines, units, delimiter="\t")


def _with_metadata(network: Network, path: Path, tags: dict[str, str], notes: list[str]) -> Network:
    def count(tag: str) -> int | None:
        value = _whole(tags.get(tag, "").partition("~")[0].strip("; \t"))
        if value and not (value.isascii() and value.isdigit() and len(value) < 19):
            raise InputError(f"{path}: <{tag}> is {value[:40]!r}, not a whole number")
        return int(value) if value else None

    if (links := count("NUMBER OF LINKS")) not in (None, network.n_links):
        notes.append(
            f"warning: the header counts {links:,} links, the file has {network.n_links:,}"
        )
    if (nodes := count("NUMBER OF NODES")) not in (None, network.n_nodes):
        notes.append(f"the header counts {nodes:,} nodes, the links touch {network.n_nodes:,}")
    number = network.node_ids.astype(np.int64)
    first_through = count("FIRST THRU NODE")
    through = number >= (first_through or 0)
    if not through.all():
        notes.append(f"no traffic passes through the {int((~through).sum()):,} lowest nodes")
    last_zone = count("NUMBER OF ZONES") or (first_through or 1) - 1
    zones = number <= last_zone
    # Zones are nodes 1, 2, ... by convention. Where most of those ids are absent, it is not kept.
    told = 2 * zones.sum() > last_zone > 0
    return replace(network, through=through, zones=zones if told else None)


def _node_table(path: Path, reader: TableReader) -> Table:
    cells: dict[str, list[str]] = {name: [] for name in NODE_COLUMNS}
    lines: list[int] = []
    text = reader.text(path)
    if "," in text.lstrip().partition("\n")[0]:
        return reader.read(path, NODE_COLUMNS, text=text)
    for number, line in _data_lines(text):
        values = line.replace(";", " ").split()
        if not lines and not values[0][0].isdigit():
            continue
        if len(values) < 3:
            raise InputError(f"{path}, line {number}: a node needs its id, x and y")
        lines.append(number)
        for column, value in zip(cells.values(), (_whole(values[0]), *values[1:3]), strict=True):
            column.append(value)
    if not lines:
        raise InputError(f"{path} has no nodes")
    return Table(path, cells, lines, delimiter="\t")
