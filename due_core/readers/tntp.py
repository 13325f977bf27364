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
from due_core.readers.containers import node_file_beside
from due_core.readers.delimited import TableReader
from due_core.readers.links import LANES, MEASURES, LinkOptions, build_network
from due_core.readers.nodes import with_coordinates
from due_core.readers.numbers import parse_number
from due_core.readers.table import Table

_POSITIONS = {"from": 0, "to": 1, "capacity": 2, "length": 3, "free_flow_time": 4}
_TAG = re.compile(r"^[ \t]*<([^<>\n]+)>(.*)$", re.MULTILINE)
_ORIGIN = re.compile(r"^[ \t]*origin\s+(\S+)", re.MULTILINE | re.IGNORECASE)
_WHOLE = re.compile(r"(\d+)\.0*")


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId | None,
    nodes_path: str | None = None,
    capacity_unit: str | None = None,
    capacity_per_lane: bool | None = None,
    time_unit: str | None = None,
    length_unit: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a network file, and the node file given or found beside it."""
    reader = TableReader(notes, "network", encoding)
    text = reader.text(path)
    if is_trips(text):
        raise InputError(
            f"{path} looks like a trips file, not a network; use demand=trips demand.path=..."
        )
    tags, links = _tags(text), _link_table(path, text, notes)
    if capacity_per_lane is None and "per lane" in tags.get("ORIGINAL HEADER", "").lower():
        notes.append(
            "warning: the header says that capacity is per lane, and it was read as the total; "
            "set network.capacity_per_lane to true or false"
        )
    options = LinkOptions(capacity_unit, capacity_per_lane, None, time_unit, length_unit)

    def placed(network: Network) -> Network:
        return _with_nodes(_with_metadata(network, path, tags, notes), path, nodes_path, reader)

    return build_network(links, notes, origin, options, placed)


def _with_nodes(
    network: Network, path: Path, nodes_path: str | None, reader: TableReader
) -> Network:
    notes = reader.notes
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


def trip_table(path: Path, text: str, notes: list[str]) -> Table:
    """Read every origin's destinations and vehicles, and check them against the stated total."""
    cells: dict[str, list[str]] = {"origin": [], "destination": [], "vehicles": []}
    lines, origin = [], None
    for number, line in _data_lines(text):
        if start := _ORIGIN.match(line):
            origin, line = _whole(start[1]), line[start.end() :]
        for entry in filter(str.strip, line.split(";")) if origin else ():
            destination, colon, vehicles = entry.partition(":")
            if not colon:
                raise InputError(f"{path}, line {number}: {entry.strip()!r} is not 'zone : trips'")
            cells["origin"].append(str(origin))
            cells["destination"].append(_whole(destination.strip()))
            cells["vehicles"].append(vehicles.strip())
            lines.append(number)
    table = Table(path, cells, lines, decimal="point", group="demand")
    stated = _tags(text).get("TOTAL OD FLOW", "").partition("~")[0].strip("; \t")
    if lines and table.is_number(stated):
        total, expected = table.amounts("vehicles").sum(), parse_number(stated, ".")
        if abs(total - expected) > max(1e-4 * expected, 0.5):
            notes.append(
                f"warning: the trips in {path.name} sum to {total:,.10g}, and its "
                f"<TOTAL OD FLOW> is {expected:,.10g}; the file may be cut"
            )
    return table


def _tags(text: str) -> dict[str, str]:
    return {" ".join(name.upper().split()): value.strip() for name, value in _TAG.findall(text)}


def _data_lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        data = line.partition("~")[0].strip()
        if data.strip("; \t") and not data.startswith("<"):
            yield number, data


def _whole(cell: str) -> str:
    """Some files write the integer 7 as 7.00000."""
    return whole[1] if "." in cell and (whole := _WHOLE.fullmatch(cell)) else cell


def _link_table(path: Path, text: str, notes: list[str]) -> Table:
    positions, units = dict(_POSITIONS), {}
    for comment in re.findall(r"^[ \t]*~(.*)$", text[:100_000], re.MULTILINE):
        header = [cell for cell in comment.split("\t" if "\t" in comment else None) if cell.strip()]
        found = match_columns(header, {**LINK_COLUMNS, **LANES, **MEASURES})
        if set(found) >= set(LINK_COLUMNS):
            positions = {name: places[0] for name, places in found.items()}
            units = {name: split_header(header[place])[1] for name, place in positions.items()}
            unread = [cell.strip() for k, cell in enumerate(header) if k not in positions.values()]
            if unread := [cell for cell in unread if cell != ";"]:
                notes.append(f"{path.name}: did not read the columns {', '.join(unread)}")
    cells: dict[str, list[str]] = {name: [] for name in positions}
    lines, width = [], max(place for name, place in positions.items() if name not in MEASURES) + 1
    for number, line in _data_lines(text):
        values = line.replace(";", " ").split()
        if len(values) < width:
            raise InputError(
                f"{path}, line {number}: a TNTP link needs {width} values, with init node, term "
                f"node, capacity, length and free-flow time, but this line has {len(values)}"
            )
        lines.append(number)
        for name, position in positions.items():
            cells[name].append(values[position] if position < len(values) else "")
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
