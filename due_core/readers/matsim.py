"""MATSim's network.xml, whose lengths are in metres and whose speeds are in m/s."""

import io
import json
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, non_negative
from due_core.model.ids import NodeId, listing
from due_core.model.network import Network
from due_core.model.places import crs_name
from due_core.model.turns import with_banned_turns
from due_core.notes import Caution
from due_core.readers import evidence
from due_core.readers.containers import unpacked_bytes
from due_core.readers.links import homes_by_kind
from due_core.readers.pieces import doubts_of_pieces

# What the tag of a node or a link says, together with the <attribute> elements inside it.
Record = dict[str, str]

_BANS = "disallowedNextLinks"
_NAMES = ("name", "osm:way:name")
_KINDS = ("osm:way:highway", "type")
_READ = {"id", "from", "to", "length", "freespeed", "capacity", "permlanes", "modes", "oneway"}
_READ |= {_BANS, *_NAMES, *_KINDS}

# MATSim's own names for coordinate systems. Atlantis is its name for none.
_SYSTEMS = {
    "Atlantis": None,
    "CH1903_LV03": "EPSG:21781",
    "CH1903_LV03_Plus": "EPSG:2056",
    "DHDN_GK4": "EPSG:31468",
    "GK4": "EPSG:31468",
}


@dataclass
class _Content:
    """What a file holds."""

    nodes: list[Record] = field(default_factory=list)
    links: list[Record] = field(default_factory=list)
    capperiod: str | None = None
    crs: str = ""


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId | None,
    mode: str | None = None,
    crs: str | None = None,
) -> Network:
    """Read the links that are open to a `mode`. Every node is a zone."""
    mode = mode or "car"
    content = _parsed(path)
    nodes = _by_id(path, "node", content.nodes)
    all_links = _by_id(path, "link", content.links)
    links = _for_mode(path, content.links, mode, notes)
    for link in links:
        for end in ("from", "to"):
            if link.get(end) not in nodes:
                raise InputError(
                    f"{path}, link {link['id']}: its {end} node {link.get(end)!r} is not listed"
                )

    metres = _amounts(path, links, "length")
    speed = _amounts(path, links, "freespeed", allow_inf=True)
    lanes = _amounts(path, links, "permlanes")
    period = _capacity_period(path, content.capperiod, notes)
    capacity = _amounts(path, links, "capacity") / period
    seconds = np.divide(metres, speed, out=np.full(len(links), np.inf), where=speed > 0)
    tails = [link["from"] for link in links]
    heads = [link["to"] for link in links]
    network = Network.from_arrays(tails, heads, seconds / 60, capacity, origin=origin)

    used_nodes = [nodes[str(node)] for node in network.node_ids.tolist()]
    if len(used_nodes) < len(nodes):
        notes.append(f"left out {len(nodes) - len(used_nodes):,} nodes that no link touches")
    positions = [_numbers(path, "node", used_nodes, axis) for axis in ("x", "y")]
    names = _first_of(links, _NAMES)
    kinds = [kind.removeprefix("highway.") for kind in _first_of(links, _KINDS)]
    network = replace(
        network,
        coordinates=np.column_stack(positions),
        crs=crs_name(crs) if crs else _system(content.crs, notes),
        lengths=metres / 1000,
        lanes=np.where(lanes > 0, lanes, np.nan),
        link_names=np.array(names, object) if any(names) else None,
        homes=homes_by_kind(kinds),
    )
    _note_oddities(network, links, notes)
    banned = _banned_ways(path, links, all_links, mode, notes)
    if banned:
        notes.append(f"read {len(banned):,} banned turns from {_BANS}")
    return with_banned_turns(network, banned)


def _parsed(path: Path) -> _Content:
    """Read the file element by element, since a region's tree would not fit in memory."""
    content = _Content()
    events = ElementTree.iterparse(io.BytesIO(unpacked_bytes(path)))
    try:
        for _, element in events:
            if element.tag in ("node", "link"):
                records = content.nodes if element.tag == "node" else content.links
                records.append(_attributes(element) | element.attrib)
                element.clear()
            elif element.tag == "links":
                content.capperiod = element.get("capperiod")
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not well-formed XML, or is cut short ({error})") from None
    if element.tag != "network":  # the root is the last element to end
        raise InputError(f"{path} is no MATSim network: it starts with <{element.tag}>")
    content.crs = _attributes(element).get("coordinateReferenceSystem", "")
    return content


def _attributes(element: ElementTree.Element) -> Record:
    listed = element.iterfind("attributes/attribute")
    return {each.get("name", ""): (each.text or "").strip() for each in listed}


def _by_id(path: Path, kind: str, records: list[Record]) -> dict[str, Record]:
    if not records:
        raise InputError(f"{path} has no {kind}s")
    by_id: dict[str, Record] = {}
    for number, record in enumerate(records, start=1):
        if not record.get("id"):
            raise InputError(f"{path}: {kind} number {number} has no id")
        if record["id"] in by_id:
            raise InputError(f"{path}: {kind} {record['id']!r} is listed twice")
        by_id[record["id"]] = record
    return by_id


def _for_mode(path: Path, links: list[Record], mode: str, notes: list[str]) -> list[Record]:
    """The links that a mode may use. One that lists no modes is for cars."""
    modes = [re.findall(r"[^,\s]+", link.get("modes", "car")) for link in links]
    kept = [link for link, allowed in zip(links, modes, strict=True) if mode in allowed]
    if not kept:
        others = sorted({name for allowed in modes for name in allowed})
        raise InputError(
            f"{path} has no links for the mode {mode!r}; set network.mode to one of "
            f"{listing(others, 20)}"
        )
    if len(kept) < len(links):
        notes.append(
            f"left out {len(links) - len(kept):,} links without the mode {mode} (network.mode)"
        )
    return kept


def _numbers(path: Path, kind: str, records: list[Record], name: str) -> Floats:
    values = np.empty(len(records))
    for row, record in enumerate(records):
        where = f"{path}, {kind} {record['id']}"
        if name not in record:
            raise InputError(f"{where}: {name} is missing")
        try:
            values[row] = float(record[name])
        except ValueError:
            raise InputError(f"{where}: {name} {record[name][:40]!r} is not a number") from None
    return values


def _amounts(path: Path, links: list[Record], name: str, allow_inf: bool = False) -> Floats:
    def where(row: int) -> str:
        return f"{path}, link {links[row]['id']}"

    values = _numbers(path, "link", links, name)
    return non_negative(values, name, len(links), where, allow_inf=allow_inf)


def _first_of(links: list[Record], names: tuple[str, ...]) -> list[str]:
    """For each link, the first of some attributes that it has."""
    return [next((link[name] for name in names if link.get(name)), "") for link in links]


def _capacity_period(path: Path, capperiod: str | None, notes: list[str]) -> float:
    """The minutes for which capacities are given. MATSim writes hh:mm:ss, hh:mm or seconds."""
    if capperiod is None:
        notes.append("capacity in veh/h, assumed, since the file has no capperiod")
        return 60.0
    parts = capperiod.split(":")
    minutes_per_part = (1 / 60,) if len(parts) == 1 else (60, 1, 1 / 60)[: len(parts)]
    try:
        minutes = sum(float(a) * b for a, b in zip(parts, minutes_per_part, strict=True))
    except ValueError:
        minutes = np.nan
    if not 0 < minutes < np.inf:
        raise InputError(f"{path}: capperiod is {capperiod!r}, not a time such as 01:00:00")
    notes.append(f"capacity in vehicles per {minutes:g} min for all lanes, as capperiod says")
    return minutes


def _system(name: str, notes: list[str]) -> str | None:
    """The coordinate system that the file names, as GDAL names it."""
    if name in _SYSTEMS:
        return _SYSTEMS[name]
    utm = re.fullmatch(r"WGS84_UTM(\d\d)([NS])", name)
    if utm:
        return f"EPSG:{326 if utm[2] == 'N' else 327}{utm[1]}"
    crs = crs_name(name)
    if crs is None:
        notes.append("the file names no coordinate system (network.crs)")
    elif not re.search(r"[:\[=]", crs):  # neither a code nor a definition
        notes.append(Caution(f"the coordinate system {name!r} is unknown; set network.crs"))
        return None
    return crs


def _note_oddities(network: Network, links: list[Record], notes: list[str]) -> None:
    notes.append("every node counts as a zone; demand.destinations chooses among them")
    n_closed = int((~network.is_open).sum())
    if n_closed:
        notes.append(f"closed {n_closed:,} links that have no capacity or no speed")
    n_two_way = sum(link.get("oneway", "1") not in ("1", "true") for link in links)
    if n_two_way:
        notes.append(
            Caution(f"{n_two_way:,} links are not marked oneway, but run one way, as in MATSim")
        )
    unread = {name for link in links for name in link if name not in _READ}
    if unread:
        notes.append(f"did not read the links' attributes {listing(sorted(unread), 30)}")
    typical_speed = 60 * evidence.ratio(np.asarray(network.lengths), network.free_flow_time)
    if typical_speed > 150:
        notes.append(
            Caution(f"the typical speed is {typical_speed:.0f} km/h; freespeed must be in m/s")
        )
    notes += doubts_of_pieces(network)


def _banned_ways(
    path: Path, links: list[Record], all_links: dict[str, Record], mode: str, notes: list[str]
) -> list[tuple[int, ...]]:
    """The sequences of links, by position, that the mode may not drive."""
    position = {link["id"]: row for row, link in enumerate(links)}
    banned = []
    faulty = []
    for link in links:
        try:
            sequels = json.loads(link.get(_BANS) or "{}").get(mode, [])
            if not all(isinstance(sequel, list) and sequel for sequel in sequels):
                raise ValueError
        except (ValueError, AttributeError, TypeError):
            raise InputError(
                f'{path}, link {link["id"]}: {_BANS} must look like {{"car":[["next link"]]}}'
            ) from None
        for sequel in sequels:
            ids = [link["id"], *map(str, sequel)]
            way = [all_links.get(name, {}) for name in ids]
            if not all(way) or any(a.get("to") != b.get("from") for a, b in pairwise(way)):
                faulty.append(link["id"])
            elif all(name in position for name in ids):  # or the mode cannot go there anyway
                banned.append(tuple(position[name] for name in ids))
    if faulty:
        notes.append(
            Caution(
                f"could not apply {len(faulty):,} {_BANS}, whose links are unknown or do not "
                f"follow on from each other, on the links {listing(faulty)}"
            )
        )
    return banned
