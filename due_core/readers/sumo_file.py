"""Parsing a ``.net.xml`` with sumolib, SUMO's own library."""

import xml.sax
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from due_core.errors import InputError
from due_core.readers.containers import unpacked_bytes

CAR = "passenger"  # SUMO's class of vehicle
NEEDS_EXTRA = "SUMO's networks need sumolib and pyproj: install due-sweep with the extra [sumo]"

# What sumolib raises over an element that lacks something, or names something that is not there.
_MALFORMED = (KeyError, IndexError, ValueError, AttributeError, TypeError)


class SumoFile(xml.sax.ContentHandler):
    """Hands a file's elements to sumolib, and keeps what that passes over.

    Attributes
    ----------
    net
        The network, as sumolib has it.
    projection
        As PROJ describes it, or ``!`` for none.
    car_speeds
        The types of edge that have a speed limit for cars, and that limit in m/s.
    n_connectors
        How many edges only join a district to the roads.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        try:
            from sumolib.net import NetReader
        except ImportError:
            raise InputError(NEEDS_EXTRA) from None
        self._reader = NetReader(withInternal=True, withFoes=False)
        self._is_in_net = False
        self._edge_type = ""
        self.path = path
        self.net = self._reader.getNet()
        self.projection = "!"
        self.car_speeds: dict[str, float] = {}
        self.n_connectors = 0

    def setDocumentLocator(self, locator: Any) -> None:
        """Keep what tells the line, for errors."""
        self._place = locator

    def startElement(self, name: str, attrs: Any) -> None:
        """Read an element, or say what is wrong with it."""
        if not self._is_in_net and name != "net":
            raise InputError(f"{self.path} is no SUMO network: it starts with <{name}>, not <net>")
        self._is_in_net = True
        try:
            self._read(name, dict(attrs))
        except _MALFORMED as error:
            cause = str(error)
            if isinstance(error, KeyError):
                cause = f"it needs {error}, which is missing"
            raise InputError(
                f"{self.path}, line {self._place.getLineNumber()}: <{name}> is not as netconvert "
                f"writes it ({cause})"
            ) from None

    def endElement(self, name: str) -> None:
        """Close an element."""
        if name != "net":  # there sumolib pairs the two directions of railways
            self._reader.endElement(name)

    def _read(self, name: str, attributes: dict[str, str]) -> None:
        if attributes.get("allow") == "all":  # sumolib takes it for a class of vehicle
            del attributes["allow"]
        if attributes.get("function") == "normal":  # sumolib would skip the edge
            del attributes["function"]
        if name == "location":
            self.projection = attributes["projParameter"]
        elif name == "type":
            self._edge_type = attributes["id"]
        elif name == "restriction" and attributes["vClass"] == CAR:
            self.car_speeds[self._edge_type] = float(attributes["speed"])
        elif name == "edge" and attributes.get("function") == "connector":
            self.n_connectors += 1
        elif name == "lane" and attributes["id"][0] == ":" and not float(attributes["speed"]) > 0:
            raise ValueError("the speed within a junction must be positive")
        self._reader.startElement(name, attributes)

    def internal_lanes(self, connection: Any) -> Iterator[Any]:
        """The lanes on which a connection crosses its junction."""
        seen = set()
        while (via := connection.getViaLaneID()) and via not in seen:
            seen.add(via)
            try:
                lane = self.net.getLane(via)
                connection = lane.getOutgoing()[0]
            except _MALFORMED:
                raise InputError(f"{self.path}: lane {via} is missing, or leads nowhere") from None
            yield lane


def read_sumo_file(path: Path) -> SumoFile:
    """Parse a network, which may be packed."""
    content = unpacked_bytes(path)
    file = SumoFile(path)
    try:
        xml.sax.parseString(content, file)
    except xml.sax.SAXParseException as error:
        raise InputError(
            f"{path}, line {error.getLineNumber()}: the XML is damaged or cut "
            f"({error.getMessage()})"
        ) from None
    for edge in file.net.getEdges(withInternal=False):
        for node in (edge.getFromNode(), edge.getToNode()):
            if node.getType() is None:
                raise InputError(
                    f"{path}: edge {edge.getID()} names the junction {node.getID()}, which is "
                    "missing"
                )
    return file
