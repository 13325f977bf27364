"""A table of links: from, to, free_flow_time, capacity."""

from pathlib import Path

from due_core.model.columns import LINK_COLUMNS, NODE_COLUMNS
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.readers.delimited import TableReader
from due_core.readers.links import LANES, link_capacities, link_times
from due_core.readers.nodes import with_coordinates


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
    decimal: str | None = None,
) -> Network:
    """Read a links CSV, in which every node is a zone."""
    reader = TableReader(notes, "network", encoding, decimal)
    links = reader.read(path, LINK_COLUMNS, LANES if capacity_per_lane else None)
    network = Network.from_arrays(
        links.ids("from"),
        links.ids("to"),
        link_times(links, notes, time_unit),
        link_capacities(links, notes, capacity_unit, capacity_per_lane),
        origin=origin,
    )
    notes.append("every node counts as a zone; demand.destinations chooses among them")
    if nodes_path is None:
        return network
    return with_coordinates(network, reader.read(Path(nodes_path), NODE_COLUMNS), notes)
