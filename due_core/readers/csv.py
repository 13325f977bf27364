"""A table of links: from, to, free_flow_time or length and speed, and capacity."""

from dataclasses import replace
from pathlib import Path

from due_core.errors import InputError
from due_core.model.columns import ENDS, LINK_COLUMNS, NODE_COLUMNS
from due_core.model.ids import NodeId
from due_core.model.network import Network
from due_core.readers.delimited import TableReader
from due_core.readers.links import DETAILS, LinkOptions, build_network
from due_core.readers.nodes import with_coordinates
from due_core.readers.twins import with_twins_joined
from due_core.readers.ways import WAY_COLUMNS, for_cars, one_row_per_direction

# UXsim's names for the ends. In other tables they are times.
_ENDS = {"from": f"{ENDS['from']} start", "to": f"{ENDS['to']} end"}
_OPTIONAL = {
    "free_flow_time": LINK_COLUMNS["free_flow_time"],
    "capacity": LINK_COLUMNS["capacity"],
    **DETAILS,
    **WAY_COLUMNS,
    "link_id": f"{WAY_COLUMNS['link_id']} key id",
}


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId | None,
    nodes_path: str | None = None,
    capacity_unit: str | None = None,
    capacity_per_lane: bool | None = None,
    default_capacity: float | None = None,
    time_unit: str | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    default_speed: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    nodes_sheet: str | None = None,
) -> Network:
    """Read a links CSV or workbook, in which every node is a zone."""
    reader = TableReader(notes, "network.", encoding, decimal, sheet, captions=("name",))
    links = reader.read(path, _ENDS, _OPTIONAL)
    has_speed = "free_speed" in links.cells or default_speed is not None
    if "free_flow_time" not in links.cells and not ("length" in links.cells and has_speed):
        raise InputError(
            f"{path}: no column free_flow_time, nor length with a speed or network.default_speed"
        )
    if nodes_sheet is not None and nodes_path is None:
        nodes_path = str(path)
    links = for_cars(links, notes, meanings={})
    links = with_twins_joined(links, notes)
    links = one_row_per_direction(links, notes)
    notes.append("every node counts as a zone; demand.destinations chooses among them")

    def add_nodes(network: Network) -> Network:
        if nodes_path is None:
            return network
        node_reader = replace(reader, sheet=nodes_sheet, sheet_key="nodes_sheet")
        nodes = node_reader.read(Path(nodes_path), NODE_COLUMNS)
        return with_coordinates(network, nodes, notes)

    options = LinkOptions(
        capacity_unit=capacity_unit,
        capacity_per_lane=capacity_per_lane,
        default_capacity=default_capacity,
        time_unit=time_unit,
        length_unit=length_unit,
        speed_unit=speed_unit,
        default_speed=default_speed,
    )
    return build_network(links, notes, origin, options, add_nodes)
