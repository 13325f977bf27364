"""Having netconvert build the ``.net.xml`` of a run's roads."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sweep.analysis.traffic import Array
from sweep.commands.sumo.roads import GATE_LENGTH, TOP_SPEED, Roads
from sweep.errors import SweepError

_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")

_DRAWN_SINK = (5.0, -5.0)  # m

_NETCONVERT_OPTIONS = {
    "--node-files": "nodes.xml",
    "--edge-files": "edges.xml",
    "--connection-files": "connections.xml",
    "--output-file": "net.xml",
    "--no-internal-links": "true",
    "--no-turnarounds": "true",  # but for those among the connections
    "--precision": "5",  # a slow gate's speed needs more than two decimals
    "--xml-validation": "never",
    "--no-warnings": "true",
}


def add(parent: Element, tag: str, attributes: dict[str, object]) -> Element:
    """Add an element. Characters that XML cannot hold become spaces."""
    texts = {name: _NOT_IN_XML.sub(" ", str(value)) for name, value in attributes.items()}
    return SubElement(parent, tag, texts)


def as_xml(root: Element) -> bytes:
    """The content of a file."""
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def net_file(roads: Roads) -> bytes:
    """Run netconvert in a temporary folder, and return the network that it writes."""
    command = [_netconvert(), *(f"{name}={value}" for name, value in _NETCONVERT_OPTIONS.items())]
    with tempfile.TemporaryDirectory() as scratch:
        for root in (_nodes(roads), _edges(roads), _connections(roads)):
            Path(scratch, f"{root.tag}.xml").write_bytes(as_xml(root))
        done = subprocess.run(
            command, cwd=scratch, capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise SweepError(f"SUMO's netconvert failed: {done.stderr.strip()[:1000]}")
        return Path(scratch, "net.xml").read_bytes()


def _netconvert() -> str:
    """Find the program as SUMO's own tools do: by SUMO_HOME, its Python package, or the PATH."""
    try:
        from sumolib import checkBinary

        program = shutil.which(checkBinary("netconvert"))
    except ImportError:
        program = shutil.which("netconvert")
    if program is None:
        raise SweepError("this needs SUMO's netconvert: install due-sweep with the extra [sumo]")
    return str(Path(program).absolute())


def _nodes(roads: Roads) -> Element:
    """Nobody gives way at a junction, as in the run. A gate that closes has a traffic light."""
    places = {}
    for road in roads.by_link.values():
        places[road.start] = road.line[0]
        places[road.gate] = road.line[-2]
        places[road.end] = road.line[-1]
        if road.end in roads.destinations:
            places[road.sink] = road.line[-1] + _DRAWN_SINK
    lights = {road.gate for road in roads.by_link.values() if road.is_ever_closed}
    root = Element("nodes")
    for node, (x, y) in places.items():
        kind = "traffic_light" if node in lights else "unregulated"
        add(root, "node", {"id": node, "x": f"{x:.2f}", "y": f"{y:.2f}", "type": kind})
    return root


def _edges(roads: Roads) -> Element:
    root = Element("edges")
    for road in roads.by_link.values():
        road_edge = {
            "id": road.id,
            "from": road.start,
            "to": road.gate,
            "numLanes": road.lanes,
            "length": road.length,
            "speed": road.speed,
            "shape": _shape(road.line[:-1]),
        }
        if road.name:
            road_edge["name"] = road.name
        gate_edge = {
            "id": road.gate,
            "from": road.gate,
            "to": road.end,
            "numLanes": 1,
            "length": road.gate_length,
            "speed": roads.gate_speed(road, max(road.open_rates)),
        }
        add(root, "edge", road_edge)
        add(root, "edge", gate_edge)
    ending = [road for road in roads.by_link.values() if road.end in roads.destinations]
    for sink, node in {road.sink: road.end for road in ending}.items():
        ends = {"id": sink, "from": node, "to": sink}
        add(root, "edge", ends | {"numLanes": 1, "length": GATE_LENGTH, "speed": TOP_SPEED})
    return root


def _shape(points: Array) -> str:
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in points.tolist())


def _connections(roads: Roads) -> Element:
    root = Element("connections")
    for link, successors in roads.successors().items():
        road = roads.by_link[link]
        for lane in range(road.lanes):
            into_gate = {"from": road.id, "to": road.gate, "fromLane": lane, "toLane": 0}
            add(root, "connection", into_gate)
        onward = [roads.by_link[successor].id for successor in successors]
        if road.end in roads.destinations:
            onward.append(road.sink)
        for edge in onward:
            add(root, "connection", {"from": road.gate, "to": edge, "fromLane": 0, "toLane": 0})
        if not onward:  # or netconvert would guess some
            add(root, "connection", {"from": road.gate})
    return root
