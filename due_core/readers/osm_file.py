"""The ways and nodes in a file of OpenStreetMap, whatever its name, packing and order."""

import bz2
import io
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.ids import listing
from due_core.notes import Caution
from due_core.readers.containers import first_bytes, read_blocks, unpacked_bytes
from due_core.readers.osm_buildings import Outline, buildings_of, outlines_in_file, outlines_in_json
from due_core.readers.osm_signals import signal_direction
from due_core.readers.osm_tags import DEAD_END_KEYS, is_dead_end, is_ferry
from due_core.readers.osm_turns import Member, Restriction, is_restriction, stops_cars

Place = tuple[float, float]  # longitude and latitude

_START = 1000  # bytes that tell a file's format
_DECIMALS = 7  # the precision of the map's coordinates


class Way(NamedTuple):
    """A way as it is listed. `version` is 0 where the file does not give it."""

    id: int
    version: int
    is_deleted: bool
    nodes: list[int]
    tags: dict[str, str]


class Node(NamedTuple):
    """A node as it is listed. `place` is empty where the file does not give it."""

    id: int
    version: int
    is_deleted: bool
    place: tuple[float, ...]
    is_dead_end: bool
    signal: str = ""


@dataclass
class Extract:
    """A file's highways and ferries, each once and in the order of their ids, and their nodes.

    `dead_ends` are the nodes whose tags say that the road goes no further. `buildings` are as
    `Homes` has them. `signals` has the `signal_direction` of each node with a signal.
    """

    ways: list[Way] = field(default_factory=list)
    restrictions: list[Restriction] = field(default_factory=list)
    barriers: set[int] = field(default_factory=set)  # the nodes that cars cannot pass
    places: dict[int, Place] = field(default_factory=dict)
    dead_ends: set[int] = field(default_factory=set)
    buildings: Floats | None = None
    signals: dict[int, str] = field(default_factory=dict)


def read_extract(
    path: Path, notes: list[str], *, buildings: bool = False, turns: bool = False
) -> Extract:
    """Read XML, PBF, O5M, OPL or Overpass's JSON, plain or packed."""
    try:
        import osmium
    except ImportError:
        raise InputError(
            "network=osm needs pyosmium: install due-sweep with the extra [gis]"
        ) from None
    content = unpacked_bytes(path)
    damage = (RuntimeError, ValueError, OSError, EOFError, LookupError, TypeError, expat.ExpatError)
    try:
        if content.startswith(b"BZh"):
            with bz2.open(io.BytesIO(content)) as stream:
                content = read_blocks(path, stream)
        encoding = _encoding_of(content)
        file = _JsonFile(content) if encoding == "json" else _OsmiumFile(osmium, content, encoding)
        extract = _extract(path, file, notes)
        if buildings:
            extract.buildings = buildings_of(file.outlines())
        if turns:
            extract.restrictions = _current_restrictions(file.restrictions())
            extract.barriers = _current_barriers(file, extract)
        return extract
    except InputError:
        raise
    except (*damage, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path} is no OpenStreetMap file, or is damaged or cut ({error})"
        ) from None


def starts_like_a_map(path: Path) -> bool:
    """Whether a file starts as OpenStreetMap's XML or PBF does, or as an answer of Overpass."""
    try:
        start = first_bytes(path, _START)
    except InputError:  # such as a folder; its own reader says what is wrong with it
        return False
    return bool(re.match(rb'(?s).{0,12}OSMHeader|\W*<(.*<)?osm\s|\W*\{.*"osm3s"', start))


def _encoding_of(content: bytes) -> str:
    """Tell a file's format by how it starts, and name it as osmium does."""
    if b"OSMHeader" in content[:20]:
        return "pbf"
    if content.startswith(b"\xff\xe0\x04o5"):
        return "o5m"
    start = content[:_START].removeprefix(b"\xef\xbb\xbf").lstrip()
    if start.startswith(b"{"):
        return "json"
    if re.match(rb"[nwr]-?\d+\s", start):
        return "opl"
    return "osm"


class _OsmiumFile:
    """A file in one of the formats that osmium reads.

    As `ways` are listed, `places_on_ways` collects the coordinates that they carry themselves.
    """

    def __init__(self, osmium: Any, content: bytes, encoding: str) -> None:
        self._osmium = osmium
        self._encoding = encoding
        self._deleted: set[tuple[str, int]] = set()
        self.remarks: list[str] = []
        self.places_on_ways: dict[int, Place] = {}
        if encoding == "osm":
            content = _as_plain_xml(content)
            if re.search(rb"<remark|<error|[\"']delete[\"']", content):
                self._read_marks(content)
        self._content = content  # osmium's buffer does not keep it alive

    def _read_marks(self, content: bytes) -> None:
        """Find what osmium passes over: an editor's deletions, and a server's remarks."""
        parser = expat.ParserCreate()

        def add_to_remark(text: str) -> None:
            self.remarks[-1] += text

        def start(element: str, attributes: dict[str, str]) -> None:
            if attributes.get("action") == "delete":
                self._deleted.add((element, int(attributes["id"])))
            if element in ("remark", "error"):
                self.remarks.append("")
                parser.CharacterDataHandler = add_to_remark
            else:
                parser.CharacterDataHandler = None

        parser.StartElementHandler = start
        parser.Parse(content, True)

    def _buffer(self) -> Any:
        return self._osmium.io.FileBuffer(self._content, self._encoding)

    def ways(self) -> Iterator[Way]:
        """List all ways. Those that are tagged as something else come without nodes and tags."""
        for way in self._osmium.FileProcessor(self._buffer(), self._osmium.osm.WAY):
            is_deleted = way.deleted or ("way", way.id) in self._deleted
            tags = way.tags
            if "highway" not in tags and not is_ferry(tags) and len(tags):
                yield Way(way.id, way.version, is_deleted, [], {})
                continue
            nodes = []
            for node in way.nodes:
                nodes.append(node.ref)
                if node.location.valid():
                    _add_place(self.places_on_ways, node.ref, (node.lon, node.lat))
            yield Way(way.id, way.version, is_deleted, nodes, dict(tags))

    def nodes(self, wanted: set[int], may_repeat: bool) -> Iterator[Node]:
        """List the wanted nodes, in a pass of their own, since they need not come first."""
        nodes = self._osmium.FileProcessor(self._buffer(), self._osmium.osm.NODE)
        has_history = nodes.header.has_multiple_object_versions
        has_new_nodes = min(wanted, default=0) <= 0  # an editor's, which the index cannot hold
        if self._encoding == "pbf" and not (may_repeat or has_history or has_new_nodes):
            yield from self._indexed_nodes(wanted)
            return
        for node in nodes:
            if node.id in wanted:
                place = (node.lon, node.lat) if node.location.valid() else ()
                is_deleted = node.deleted or ("node", node.id) in self._deleted
                signal = signal_direction(node.tags)
                yield Node(node.id, node.version, is_deleted, place, is_dead_end(node.tags), signal)

    def outlines(self) -> list[Outline]:
        """List the outlines of the buildings that may be homes."""
        outlines = outlines_in_file(self._osmium, self._buffer)
        return [outline for outline in outlines if outline.building not in self._deleted]

    def restrictions(self) -> Iterator[Restriction]:
        """List all relations. Those that are no restrictions come without members and tags."""
        for relation in self._osmium.FileProcessor(self._buffer(), self._osmium.osm.RELATION):
            is_deleted = relation.deleted or ("relation", relation.id) in self._deleted
            listed = Restriction(relation.id, relation.version, is_deleted, [], {})
            if is_restriction(relation.tags):
                members = [Member(each.role, each.type, each.ref) for each in relation.members]
                listed = listed._replace(members=members, tags=dict(relation.tags))
            yield listed

    def barriers(self) -> Iterator[tuple[int, int]]:
        """List the id and the version of each node that stops cars."""
        nodes = self._osmium.FileProcessor(self._buffer(), self._osmium.osm.NODE)
        for node in nodes.with_filter(self._osmium.filter.KeyFilter("barrier")):
            if stops_cars(node.tags):
                yield node.id, node.version

    def _indexed_nodes(self, wanted: set[int]) -> Iterator[Node]:
        """Look nodes up in osmium's index, which is much quicker but knows no versions."""
        osmium = self._osmium
        index = osmium.index.create_map("flex_mem")
        indexer = osmium.NodeLocationsForWays(index)
        indexer.ignore_errors()
        tagged = osmium.FileProcessor(self._buffer(), osmium.osm.NODE).with_filter(indexer)
        tagged = tagged.with_filter(osmium.filter.KeyFilter(*DEAD_END_KEYS))
        dead_ends = set()
        signals = {}
        for marked in tagged:
            if is_dead_end(marked.tags):
                dead_ends.add(marked.id)
            signals[marked.id] = signal_direction(marked.tags)
        # The index can be searched only once it is sorted, which it does on meeting a way.
        osmium.apply(osmium.io.FileBuffer(b"w1 Nn1\n", "opl"), indexer)
        for node in wanted:
            try:
                location = index.get(node)
            except KeyError:
                continue
            if location.valid():
                place = (location.lon, location.lat)
                yield Node(node, 0, False, place, node in dead_ends, signals.get(node, ""))


def _as_plain_xml(content: bytes) -> bytes:
    """Recode the UTF-16 that a Windows shell writes, and drop Overpass's centres of ways."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = re.sub(r"^<\?xml[^>]*>", "", content.decode("utf-16")).encode()
    return re.sub(rb"<center [^>]*/>", b"", content)


class _JsonFile:
    """An answer of Overpass, or of the map's own server, in JSON."""

    def __init__(self, content: bytes) -> None:
        answer = json.loads(content)
        if "elements" not in answer:
            raise ValueError("it is JSON, but has no list of elements as Overpass writes")
        self._elements = answer["elements"]
        self.remarks = [str(answer[key]) for key in ("remark", "error") if key in answer]
        self.places_on_ways: dict[int, Place] = {}

    def ways(self) -> Iterator[Way]:
        """List all ways."""
        for way in self._elements:
            if way["type"] != "way":
                continue
            nodes = way.get("nodes", [])
            for node, point in zip(nodes, way.get("geometry", ()), strict=False):
                if point:
                    _add_place(self.places_on_ways, node, self._place(point))
            is_deleted = way.get("visible") is False
            yield Way(way["id"], way.get("version", 0), is_deleted, nodes, way.get("tags", {}))

    def nodes(self, wanted: set[int], may_repeat: bool) -> Iterator[Node]:
        """List the wanted nodes."""
        for node in self._elements:
            if node["type"] == "node" and node["id"] in wanted:
                yield Node(
                    id=node["id"],
                    version=node.get("version", 0),
                    is_deleted=node.get("visible") is False,
                    place=self._place(node) if "lon" in node else (),
                    is_dead_end=is_dead_end(node.get("tags", {})),
                    signal=signal_direction(node.get("tags", {})),
                )

    def outlines(self) -> list[Outline]:
        """List the outlines of the buildings that may be homes."""
        return outlines_in_json(self._elements)

    def restrictions(self) -> Iterator[Restriction]:
        """List all relations. Those that are no restrictions come without members and tags."""
        for relation in self._elements:
            if relation["type"] != "relation":
                continue
            is_deleted = relation.get("visible") is False
            listed = Restriction(relation["id"], relation.get("version", 0), is_deleted, [], {})
            if is_restriction(relation.get("tags", {})):
                members = [
                    Member(each.get("role", ""), each["type"][0], each["ref"])
                    for each in relation.get("members", ())
                ]
                listed = listed._replace(members=members, tags=relation["tags"])
            yield listed

    def barriers(self) -> Iterator[tuple[int, int]]:
        """List the id and the version of each node that stops cars."""
        for node in self._elements:
            if node["type"] == "node" and stops_cars(node.get("tags", {})):
                yield node["id"], node.get("version", 0)

    @staticmethod
    def _place(point: Mapping[str, float]) -> Place:
        return round(float(point["lon"]), _DECIMALS), round(float(point["lat"]), _DECIMALS)


def _add_place(places: dict[int, Place], node: int, place: Place) -> None:
    """Where a node is given two places, the choice must not depend on which comes first."""
    places[node] = max(place, places.get(node, place))


def _extract(path: Path, file: _OsmiumFile | _JsonFile, notes: list[str]) -> Extract:
    ways, has_repeats = _current_ways(file.ways(), notes)
    if any(len(way.nodes) > 1 and not any(way.nodes) for way in ways):
        raise InputError(f"{path}: its ways have no node ids; ask Overpass for `out geom`")
    wanted = {node for way in ways for node in way.nodes}
    extract = Extract(places=file.places_on_ways)
    deleted = set()
    for node in _current_nodes(file.nodes(wanted, has_repeats)):
        if node.is_deleted:
            deleted.add(node.id)
        elif node.place:
            extract.places[node.id] = (node.place[0], node.place[1])
        if node.is_dead_end:
            extract.dead_ends.add(node.id)
        if node.signal:
            extract.signals[node.id] = node.signal
    for way in ways:
        # A deleted node is no gap in the extract: the way goes on without it.
        way.nodes[:] = [node for node in way.nodes if node not in deleted]
        extract.ways.append(way)
    remarks = "; ".join(" ".join(remark.split()) for remark in file.remarks)
    if remarks and not (ways and extract.places):
        raise InputError(f"{path}: the server's answer was cut short: {remarks}")
    if remarks:
        notes.append(
            Caution(
                f"the server's answer may be cut short, and roads may be missing, as it says "
                f"{remarks!r}; download the map again"
            )
        )
    if ways and not extract.places:
        raise InputError(
            f"{path} has ways but no nodes, so its roads have no coordinates; with Overpass, "
            "end the query with `(._;>;); out;` or with `out geom;`"
        )
    return extract


def _current_restrictions(listed: Iterable[Restriction]) -> list[Restriction]:
    """The newest version of each restriction. Overpass can list one again without its tags."""
    by_age = sorted(listed, key=lambda each: (each.id, each.version, len(each.members)))
    newest = {each.id: each for each in by_age}
    return [each for each in newest.values() if each.tags and not each.is_deleted]


def _current_barriers(file: _OsmiumFile | _JsonFile, extract: Extract) -> set[int]:
    """The nodes on ways that stop cars in their newest version."""
    listed = {(node, version) for node, version in file.barriers() if node in extract.places}
    if not listed:
        return set()
    barriers = {node for node, _ in listed}
    # A node has version 0 here if the file cannot list it twice.
    return {
        node.id
        for node in _current_nodes(file.nodes(barriers, may_repeat=False))
        if node.version == 0 or (node.id, node.version) in listed
    }


def _current_ways(listed: Iterable[Way], notes: list[str]) -> tuple[list[Way], bool]:
    """Return the newest version of each highway and ferry, and whether any is listed twice."""
    copies: dict[int, list[Way]] = defaultdict(list)
    retired: dict[int, int] = {}  # by id, the newest version that is something else
    for way in listed:
        if way.nodes or way.tags or way.is_deleted:
            copies[way.id].append(way)
        elif way.version > 1:
            retired[way.id] = max(way.version, retired.get(way.id, 0))
    ways = []
    conflicts = []
    repeated = 0
    outdated = 0
    # This is the order of a sorted file, in which an editor's new ways come first.
    for way_id in sorted(copies, key=lambda number: (number > 0, abs(number))):
        if not any("highway" in copy.tags or is_ferry(copy.tags) for copy in copies[way_id]):
            continue
        if len(copies[way_id]) > 1:
            repeated += 1
        way, copies_differ = _combined(copies[way_id])
        if way.is_deleted or way.version < retired.get(way_id, 0):
            outdated += 1
        elif "highway" in way.tags or is_ferry(way.tags):
            ways.append(way)
            if copies_differ:
                conflicts.append(way_id)
    if repeated:
        notes.append(f"{repeated:,} ways are listed more than once, and count once")
    if outdated:
        notes.append(f"left out {outdated:,} ways that are deleted, or are no roads any more")
    if conflicts:
        notes.append(
            Caution(
                f"the ways {listing(conflicts)} are listed with different nodes or tags, and "
                "no version tells which is newer; took the fullest of each"
            )
        )
    return ways, bool(repeated or outdated)


def _combined(copies: list[Way]) -> tuple[Way, bool]:
    """Make one way of its copies, and tell whether those of the newest version disagree.

    Overpass can list a way's tags in one copy, and its nodes in another.
    """
    if len(copies) == 1:
        return copies[0], False
    version = max(copy.version for copy in copies)
    newest = [copy for copy in copies if copy.version == version]
    node_lists = {tuple(copy.nodes) for copy in newest if copy.nodes}
    tag_lists = {tuple(sorted(copy.tags.items())) for copy in newest if copy.tags}
    fullest_nodes = max(sorted(node_lists), key=len, default=())
    fullest_tags = max(sorted(tag_lists), key=len, default=())
    way = Way(
        id=copies[0].id,
        version=version,
        is_deleted=any(copy.is_deleted for copy in newest),
        nodes=list(fullest_nodes),
        tags=dict(fullest_tags),
    )
    return way, len(node_lists) > 1 or len(tag_lists) > 1


def _current_nodes(listed: Iterable[Node]) -> Iterable[Node]:
    """The newest version of each node. Overpass can list one with its tags, and again without."""
    newest: dict[int, Node] = {}
    for node in listed:
        other = newest.setdefault(node.id, node)
        if node is other:
            continue
        newest[node.id] = max(node, other)  # by version, and then by content
        if node.version == other.version and (node.is_dead_end or other.is_dead_end):
            newest[node.id] = newest[node.id]._replace(is_dead_end=True)
    return newest.values()
