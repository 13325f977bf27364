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
from due_core.notes import Caution
from due_core.readers.containers import node_file_beside
from due_core.readers.delimited import TableReader
from due_core.readers.links import LANES, MEASURES, LinkOptions, build_network
from due_core.readers.nodes import with_coordinates
from due_core.readers.numbers import parse_number
from due_core.readers.table import Table

# The order of the columns, unless a comment names them otherwise.
_POSITIONS = {"from": 0, "to": 1, "capacity": 2, "length": 3, "free_flow_time": 4}
_COMMENT = re.compile(r"^[ \t]*~(.*)$", re.MULTILINE)
_TAG = re.compile(r"^[ \t]*<([^<>\n]+)>(.*)$", re.MULTILINE)
_ORIGIN = re.compile(r"^[ \t]*origin\s+(\S+)", re.MULTILINE | re.IGNORECASE)
_WHOLE = re.compile(r"(\d+)\.0*")

_MOST_DIGITS = 18  # what a 64-bit integer always holds

# The stated total of trips is rounded, so it may be off by this share, or by half a trip.
_TOTAL_TOLERANCE = 1e-4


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
    reader = TableReader(notes, "network.", encoding)
    text = reader.text(path)
    if is_trips(text):
        raise InputError(
            f"{path} looks like a trips file, not a network; use demand=trips demand.path=..."
        )
    tags = _tags(text)
    links = _link_table(path, text, notes)
    if capacity_per_lane is None and "per lane" in tags.get("ORIGINAL HEADER", "").lower():
        notes.append(
            Caution(
                "the header says that capacity is per lane, and it was read as the total; "
                "set network.capacity_per_lane to true or false"
            )
        )
    options = LinkOptions(
        capacity_unit=capacity_unit,
        capacity_per_lane=capacity_per_lane,
        time_unit=time_unit,
        length_unit=length_unit,
    )

    def add_nodes(network: Network) -> Network:
        network = _with_metadata(network, path, tags, notes)
        return _with_nodes(network, path, nodes_path, reader)

    return build_network(links, notes, origin, options, add_nodes)


def _with_nodes(
    network: Network, path: Path, nodes_path: str | None, reader: TableReader
) -> Network:
    notes = reader.notes
    if nodes_path is not None:
        return with_coordinates(network, _node_table(Path(nodes_path), reader), notes)
    beside = node_file_beside(path)
    if beside:
        # The user did not ask for this file, so a fault in it must not stop the run.
        try:
            network = with_coordinates(network, _node_table(beside, reader), notes)
            notes.append(f"coordinates from {beside.name}")
        except InputError as error:
            notes.append(Caution(f"no coordinates, because of {error}"))
    return network


def is_trips(text: str) -> bool:
    """Whether a file is a TNTP trip table."""
    return any(zone[0].isdigit() for zone in _ORIGIN.findall(text[:10_000]))


def trip_table(path: Path, text: str, notes: list[str]) -> Table:
    """Read every origin's destinations and vehicles, and check them against the stated total."""
    cells: dict[str, list[str]] = {"origin": [], "destination": [], "vehicles": []}
    lines = []
    origin = None
    for number, line in _data_lines(text):
        entries = line
        heading = _ORIGIN.match(line)
        if heading:
            origin = _whole(heading[1])
            entries = line[heading.end() :]
        if origin is None:
            continue
        for entry in filter(str.strip, entries.split(";")):
            destination, colon, vehicles = entry.partition(":")
            if not colon:
                raise InputError(f"{path}, line {number}: {entry.strip()!r} is not 'zone : trips'")
            cells["origin"].append(origin)
            cells["destination"].append(_whole(destination.strip()))
            cells["vehicles"].append(vehicles.strip())
            lines.append(number)
    table = Table(path, cells, lines, decimal="point")
    stated = _tag_value(_tags(text), "TOTAL OD FLOW")
    if lines and table.is_number(stated):
        total = table.amounts("vehicles").sum()
        expected = parse_number(stated, ".")
        if abs(total - expected) > max(_TOTAL_TOLERANCE * expected, 0.5):
            notes.append(
                Caution(
                    f"the trips in {path.name} sum to {total:,.10g}, and its "
                    f"<TOTAL OD FLOW> is {expected:,.10g}; the file may be cut"
                )
            )
    return table


def _tags(text: str) -> dict[str, str]:
    """The metadata, such as ``<NUMBER OF ZONES> 24``."""
    return {" ".join(name.upper().split()): value.strip() for name, value in _TAG.findall(text)}


def _tag_value(tags: dict[str, str], name: str) -> str:
    """A tag's value without any comment after it; empty if the file lacks the tag."""
    return tags.get(name, "").partition("~")[0].strip("; \t")


def _data_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither a tag nor a comment, with its number."""
    for number, line in enumerate(text.split("\n"), 1):
        data = line.partition("~")[0].strip()
        if data.strip("; \t") and not data.startswith("<"):
            yield number, data


def _whole(cell: str) -> str:
    """Drop the decimals from a whole number, since some files write 7 as 7.00000."""
    if "." in cell:
        whole = _WHOLE.fullmatch(cell)
        if whole:
            return whole[1]
    return cell


def _is_integer(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) <= _MOST_DIGITS


def _link_columns(
    path: Path, text: str, notes: list[str]
) -> tuple[dict[str, int], dict[str, str | None]]:
    """Each column's position and stated unit, from the last comment that is a header."""
    positions = dict(_POSITIONS)
    units: dict[str, str | None] = {}
    for comment in _COMMENT.findall(text[:100_000]):
        separator = "\t" if "\t" in comment else None
        header = [cell for cell in comment.split(separator) if cell.strip()]
        matches = match_columns(header, {**LINK_COLUMNS, **LANES, **MEASURES})
        if not set(matches) >= set(LINK_COLUMNS):
            continue
        positions = {name: places[0] for name, places in matches.items()}
        units = {name: split_header(header[place])[1] for name, place in positions.items()}
        unread = [
            cell.strip()
            for position, cell in enumerate(header)
            if position not in positions.values() and cell.strip() != ";"
        ]
        if unread:
            notes.append(f"{path.name}: did not read the columns {', '.join(unread)}")
    return positions, units


def _link_table(path: Path, text: str, notes: list[str]) -> Table:
    positions, units = _link_columns(path, text, notes)
    # No time rests on length or speed, so a line may end before them.
    width = 1 + max(position for name, position in positions.items() if name not in MEASURES)
    full_width = 1 + max(positions.values())
    cells: dict[str, list[str]] = {name: [] for name in positions}
    lines = []
    for number, line in _data_lines(text):
        values = line.replace(";", " ").split()
        if len(values) < width:
            raise InputError(
                f"{path}, line {number}: a TNTP link needs {width} values, with init node, term "
                f"node, capacity, length and free-flow time, but this line has {len(values)}"
            )
        lines.append(number)
        values += [""] * (full_width - len(values))
        for name, position in positions.items():
            cells[name].append(values[position])
    if not lines:
        raise InputError(f"{path} has no links")
    for end in ("from", "to"):
        cells[end] = [_whole(cell) for cell in cells[end]]
        for row, cell in enumerate(cells[end]):
            if not _is_integer(cell):
                raise InputError(f"{path}, line {lines[row]}: {cell[:40]!r} is not a node number")
    return Table(path, cells, lines, units, delimiter="\t")


def _with_metadata(network: Network, path: Path, tags: dict[str, str], notes: list[str]) -> Network:
    """Check the stated counts, and mark the zones and the nodes that traffic may pass through."""

    def count(tag: str) -> int | None:
        value = _whole(_tag_value(tags, tag))
        if not value:
            return None
        if not _is_integer(value):
            raise InputError(f"{path}: <{tag}> is {value[:40]!r}, not a whole number")
        return int(value)

    n_links = count("NUMBER OF LINKS")
    if n_links not in (None, network.n_links):
        notes.append(
            Caution(f"the header counts {n_links:,} links, the file has {network.n_links:,}")
        )
    n_nodes = count("NUMBER OF NODES")
    if n_nodes not in (None, network.n_nodes):
        notes.append(f"the header counts {n_nodes:,} nodes, the links touch {network.n_nodes:,}")
    node_numbers = network.node_ids.astype(np.int64)
    first_through = count("FIRST THRU NODE")
    through = node_numbers >= (first_through or 0)
    if not through.all():
        notes.append(f"no traffic passes through the {int((~through).sum()):,} lowest nodes")
    last_zone = count("NUMBER OF ZONES") or (first_through or 1) - 1
    zones = node_numbers <= last_zone
    # Zones are nodes 1, 2, ... by convention. A file that lacks most of those ids has another.
    if 2 * zones.sum() > last_zone > 0:
        return replace(network, through=through, zones=zones)
    return replace(network, through=through, zones=None)


def _node_table(path: Path, reader: TableReader) -> Table:
    cells: dict[str, list[str]] = {name: [] for name in NODE_COLUMNS}
    lines: list[int] = []
    text = reader.text(path)
    if "," in text.lstrip().partition("\n")[0]:
        return reader.read(path, NODE_COLUMNS, text=text)
    for number, line in _data_lines(text):
        values = line.replace(";", " ").split()
        is_header = not lines and not values[0][0].isdigit()
        if is_header:
            continue
        if len(values) < 3:
            raise InputError(f"{path}, line {number}: a node needs its id, x and y")
        lines.append(number)
        cells["node"].append(_whole(values[0]))
        cells["x"].append(values[1])
        cells["y"].append(values[2])
    if not lines:
        raise InputError(f"{path} has no nodes")
    return Table(path, cells, lines, delimiter="\t")
