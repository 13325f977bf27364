"""A GIS layer of lines, each of which is a road. AequilibraE's database holds such a layer."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.columns import ENDS, LINK_COLUMNS, NODE_COLUMNS, match_columns
from due_core.model.ids import NodeId, listing, locate
from due_core.model.network import Network
from due_core.model.places import crs_name
from due_core.notes import Caution
from due_core.readers import evidence
from due_core.readers.containers import check_size
from due_core.readers.delimited import TableReader
from due_core.readers.layers import Layer, layer_names, project_database, read_features
from due_core.readers.links import DETAILS, LinkOptions, build_network
from due_core.readers.nodes import rows_of_nodes
from due_core.readers.pieces import doubts_of_pieces
from due_core.readers.table import Table
from due_core.readers.twins import with_twins_joined
from due_core.readers.units import InferredUnit, known_unit, unit_factor
from due_core.readers.ways import (
    BY_DIRECTION,
    DIRECTION_COLUMNS,
    WAY_COLUMNS,
    for_cars,
    one_row_per_direction,
)

try:
    import shapely

    from due_core.readers.line_ends import Ground, made_nodes, node_positions, on_ground
except ImportError:
    raise InputError("network=gis needs due-sweep with the extra [gis]") from None

_TOLERANCE = 0.5  # metres

_COLUMNS = {
    **LINK_COLUMNS,
    **{name: synonyms for name, synonyms in DETAILS.items() if name != "geometry"},
    **WAY_COLUMNS,
    "free_flow_time": f"{LINK_COLUMNS['free_flow_time']} ab_time ab_free_flow_time",
    "free_flow_time_ba": f"{WAY_COLUMNS['free_flow_time_ba']} ba_time ba_free_flow_time",
    "free_speed": f"{DETAILS['free_speed']} free_speed_ab ab_speed maxspeed speed_limit",
    "free_speed_ba": f"{WAY_COLUMNS['free_speed_ba']} ba_speed",
    "lanes": f"{DETAILS['lanes']} ab_lanes",
    "kind": f"{WAY_COLUMNS['kind']} fclass link_type road_class",
    "link_id": f"{WAY_COLUMNS['link_id']} key id",
}
_NODE_COLUMNS = {"node": NODE_COLUMNS["node"], "is_centroid": "centroid"}
_AEQUILIBRAE = {"link_id", "a_node", "b_node", "direction", "modes", "link_type"}

# A column of lengths is in a unit if it typically is this close to the lines' own lengths.
_LENGTH_AGREES = evidence.Range(0.8, 1.25)


def read(
    path: Path,
    notes: list[str],
    *,
    origin: NodeId | None,
    layer: str | None = None,
    crs: str | None = None,
    tolerance: float | None = None,
    two_way: bool | None = None,
    mode: str | None = None,
    through_zones: bool | None = None,
    capacity_unit: str | None = None,
    capacity_per_lane: bool | None = None,
    default_capacity: float | None = None,
    time_unit: str | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    default_speed: float | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a layer of lines. If no columns name their nodes, these are made from their ends."""
    path = project_database(path)
    if not path.is_dir():
        check_size(path)
    features = read_features(
        path, notes, name=layer, name_key="network.layer", kind="LineString", encoding=encoding
    )
    links = _links_for_cars(features, mode, notes)
    has_ids = _has_ids(links, tolerance, notes)
    links, lines = _single_lines(links, features.geometries, has_ids, notes)
    lines, ground = on_ground(lines, crs_name(crs) if crs else features.crs, path, notes)
    if ground.crs is None and length_unit and "length" not in links.cells:
        ground = Ground(None, 1000 * unit_factor("length", [], chosen=length_unit, default=""))
    elif length_unit and "length" not in links.cells:
        raise InputError(f"network.length_unit is set, but {path} has no column of lengths")
    if not (
        ground.is_measurable or (has_ids and links.cells.keys() & {"free_flow_time", "length"})
    ):
        raise InputError(
            f"{path} has no coordinate system in which to measure its lines; set network.crs, or "
            "network.length_unit for a drawing. A shapefile needs its .prj file beside it"
        )

    if has_ids:
        links = with_twins_joined(links, notes)
    else:
        nodes = made_nodes(lines, ground, _TOLERANCE if tolerance is None else tolerance, notes)
        links = _with_cells(links, **{"from": nodes[: len(links)], "to": nodes[len(links) :]})
    ends = np.concatenate((links.ids("from"), links.ids("to")))
    if ground.is_measurable:
        links = _with_lengths(links, ground.lengths(lines), ground, length_unit, notes)
    links = _with_blanks_as_meant(links)
    links = _directed_links(links, lines, has_ids, two_way, notes)

    def add_nodes(network: Network) -> Network:
        positions = node_positions(lines, locate(network.node_ids, ends, "node"), ground, notes)
        network = replace(network, coordinates=positions, crs=ground.crs)
        return _with_zones(network, _node_table(path) if has_ids else None, through_zones, notes)

    options = LinkOptions(
        capacity_unit=capacity_unit,
        capacity_per_lane=capacity_per_lane,
        default_capacity=default_capacity,
        time_unit=time_unit,
        length_unit=length_unit,
        speed_unit=speed_unit,
        default_speed=default_speed,
    )
    link_notes: list[str] = []
    network = build_network(links, link_notes, origin, options, add_nodes)
    if ground.is_measurable:  # where the lengths came from is noted already
        link_notes = [note for note in link_notes if not note.startswith("length in ")]
    notes += link_notes + doubts_of_pieces(network)
    return network


def _with_cells(links: Table, **cells: list[str]) -> Table:
    return replace(links, cells=links.cells | cells)


def _links_for_cars(features: Layer, mode: str | None, notes: list[str]) -> Table:
    """The columns that describe roads, for the features that cars may use."""
    # A database has all the columns of its schema, whether or not anyone filled them in.
    filled = {name: cells for name, cells in features.columns.items() if any(cells)}
    reader = TableReader(notes, "network.", decimal="point", captions=("name",))
    links = replace(features, columns=filled).table(reader, _COLUMNS)
    if not features.columns.keys() >= _AEQUILIBRAE:
        if mode is not None:
            raise InputError(f"network.mode is set, but {links.path} is not from AequilibraE")
        return for_cars(links, notes, meanings={})

    mode = mode or "c"
    modes = links.text("allowed_uses")
    letters = sorted(set("".join(modes)))
    if mode not in letters:
        raise InputError(
            f"{links.path} has no links for the mode {mode!r}; set network.mode to one of "
            f"{listing(letters, 20)}"
        )
    keep = np.array([mode in cell for cell in modes])
    if not keep.all():
        notes.append(f"left out {(~keep).sum():,} links without the mode {mode} (network.mode)")
    return links.rows(keep)


def _has_ids(links: Table, tolerance: float | None, notes: list[str]) -> bool:
    """Whether the layer names the nodes of its lines. A tolerance asks for new ones."""
    named = [end for end in ENDS if end in links.cells]
    if tolerance is None and len(named) == len(ENDS):
        return True
    if tolerance is not None and not 0 <= tolerance < np.inf:
        raise InputError(f"network.tolerance must be 0 or more metres, not {tolerance}")
    if named:
        titles = listing([links.title(end) for end in named])
        notes.append(Caution(f"did not read {titles}, since nodes are made from the lines' ends"))
    return False


def _single_lines(
    links: Table, geometries: Any, has_ids: bool, notes: list[str]
) -> tuple[Table, Any]:
    """One row for each unbroken line, and those lines."""
    shapes = geometries[np.array(links.lines) - 1]
    for row, shape in enumerate(shapes):
        if shape is not None and "LineString" not in shape.geom_type:
            raise InputError(f"{links.where(row)} is a {shape.geom_type}; a road is a line")
    # Other roads may meet a feature between its parts, so these are joined only if they must be.
    is_one_link = has_ids or bool(links.cells.keys() & {"free_flow_time", "length"})
    if is_one_link:
        has_parts = shapely.get_num_geometries(shapes) > 1
        shapes[has_parts] = shapely.line_merge(shapes[has_parts], directed=True)
    lines, rows = shapely.get_parts(shapes, return_index=True)
    is_drawn = ~shapely.is_empty(lines)
    n_parts = np.bincount(rows[is_drawn], minlength=len(links))

    undrawn = np.flatnonzero(n_parts == 0).tolist()
    if undrawn and (has_ids or len(undrawn) == len(links)):
        raise InputError(f"{links.where(undrawn[0])} has no line; draw it, or remove the feature")
    if undrawn:
        notes.append(
            Caution(f"{links.where(undrawn[0])}: left out {len(undrawn):,} features without a line")
        )
    broken = np.flatnonzero(n_parts > 1).tolist()
    if broken and is_one_link:
        raise InputError(
            f"{links.where(broken[0])} is in {n_parts[broken[0]]} parts that do not follow on "
            "from each other, but has one time, length or pair of nodes; split it in a GIS"
        )
    if broken:
        notes.append(f"took each part of {len(broken):,} features in several parts as a road")
    return links.rows(rows[is_drawn]), lines[is_drawn]


def _with_lengths(
    links: Table, metres: Floats, ground: Ground, chosen: str | None, notes: list[str]
) -> Table:
    """Keep a column of lengths whose unit is known, and measure the lines for the rest."""
    written = links.amounts("length", default=0.0)
    stated = links.units.get("length")
    inferred = None
    for name in ("m", "km", "ft", "mile"):
        factor = unit_factor("length", [], chosen=name, default="")
        agreement = evidence.ratio(1000 * factor * written, metres)
        if _LENGTH_AGREES.low < agreement < _LENGTH_AGREES.high:
            inferred = InferredUnit(name, "as the lines show")

    is_measured = links.blank("length")
    unit = chosen or stated or (inferred and inferred.name)
    if unit:
        unit_factor("length", notes, chosen=chosen, stated=stated, inferred=inferred, default="")
        if inferred and known_unit("length", unit) != known_unit("length", inferred.name):
            notes.append(
                Caution(f"lengths seem to be in {inferred.name}; check network.length_unit")
            )
    else:
        # Where maps are in feet, speeds are assumed to be in mph.
        unit = "ft" if abs(ground.metres_per_unit - 0.3048) < 1e-3 else "m"
        is_measured[:] = True
        if "length" in links.cells:
            notes.append(
                Caution(
                    f"did not read {links.title('length')}, which fits the lines in no unit; "
                    "set network.length_unit to use it"
                )
            )
    if is_measured.any():
        notes.append(f"measured the lengths of {is_measured.sum():,} lines")
    measured = metres / 1000 / unit_factor("length", [], chosen=unit, default="")
    lengths = np.where(is_measured, measured, written)
    links = _with_cells(links, length=[repr(length) for length in lengths.tolist()])
    return replace(links, units=links.units | {"length": unit})


def _with_blanks_as_meant(links: Table) -> Table:
    """Layers have no infinity, and some have no blank, so they write others in their place."""
    for name in BY_DIRECTION:
        if f"{name}_ba" in links.cells and name not in links.cells:
            links = _with_cells(links, **{name: links.text(name)})
    if "free_flow_time" in links.cells:
        is_closed = links.blank("free_flow_time") & (links.numbers("capacity") == 0)
        times = np.where(is_closed, "inf", links.cells["free_flow_time"])
        links = _with_cells(links, free_flow_time=times.tolist())
    if match_columns([links.title("free_speed")], {"maxspeed": "speed_limit"}):
        limits = ["" if cell == "0" else cell for cell in links.cells["free_speed"]]
        links = _with_cells(links, free_speed=limits)
    return links


def _directed_links(
    links: Table, lines: Any, has_ids: bool, two_way: bool | None, notes: list[str]
) -> Table:
    """A row for each direction in which a line is driven."""
    column = next((name for name in DIRECTION_COLUMNS if name in links.cells), None)
    # Tables with ids and this column list each direction, perhaps with a line of its own.
    lists_directions = has_ids and column == "oneway"
    if column == "oneway":
        links = _with_oneway_spelled_out(links, notes)
    if two_way is not None and column and not links.blank(column).any():
        raise InputError(
            f"network.two_way is set, but the column {links.title(column)} says how each line runs"
        )
    if two_way is None:
        two_way = column == "oneway" or not has_ids
    column = column or "two_way"
    is_unsaid = links.blank(column)
    if is_unsaid.any():
        cell = "1" if two_way == (column == "two_way") else "0"
        links = _with_cells(
            links, **{column: np.where(is_unsaid, cell, links.text(column)).tolist()}
        )
        ways = "both ways" if two_way else "one way"
        notes.append(f"took {is_unsaid.sum():,} lines to run {ways} (network.two_way)")

    titles = [links.title(name) for name in ("capacity", "lanes") if name in links.cells]
    shared = [title for title in titles if not re.search(r"(^|_)ab(_|$)", title.casefold())]
    if shared and (column != "two_way" or two_way):
        notes.append(f"on two-way lines, {listing(shared)} counts for each direction, not for both")

    links = _with_cells(links, geometry=shapely.to_wkt(lines, rounding_precision=-1).tolist())
    if lists_directions:
        return one_row_per_direction(links, notes)
    links = _with_cells(links, line=shapely.to_wkb(shapely.normalize(lines), hex=True).tolist())
    if not has_ids:  # so that parallel links, too, are the same in any order of rows
        links = links.rows(np.array(sorted(range(len(links)), key=links.cells["line"].__getitem__)))
    return one_row_per_direction(links, notes)


def _with_oneway_spelled_out(links: Table, notes: list[str]) -> Table:
    """Read the letters that mean something else than true, false and no in some layers."""
    cells = [cell.casefold() for cell in links.cells["oneway"]]
    letters = set(cells) - {""}
    if "b" in letters and letters <= {"b", "f", "t"}:
        notes.append("one-way codes: F is as drawn, T is against that, and B is both ways")
        meanings = {"f": "ft", "t": "tf"}
        return _with_cells(links, oneway=[meanings.get(cell, cell) for cell in cells])
    if "n" in letters and letters & {"ft", "tf"}:
        notes.append("one-way codes: FT is as drawn, TF is against that, and N is closed")
        closed = np.where(np.array(cells) == "n", "1", links.text("closed"))
        return _with_cells(links, closed=closed.tolist())
    return links


def _node_table(path: Path) -> Table | None:
    """The file's layer of nodes, if it has one that marks centroids."""
    if "nodes" not in layer_names(path):
        return None
    # Its other columns are of no use here, and not worth a note.
    nodes = read_features(path, [], name="nodes", name_key="network.layer")
    table = nodes.table(TableReader([], "network."), _NODE_COLUMNS)
    return table if table.cells.keys() >= _NODE_COLUMNS.keys() else None


def _with_zones(
    network: Network, nodes: Table | None, through_zones: bool | None, notes: list[str]
) -> Network:
    """Make the centroids the zones, if there are any."""
    key = "network.through_zones"
    centroids = np.zeros(network.n_nodes, bool)
    if nodes is not None:
        rows = rows_of_nodes(network, nodes, notes)
        centroids = nodes.flags("is_centroid", default=False)[rows] & (rows >= 0)
    if not centroids.any():
        if through_zones is False:
            raise InputError(f"{key} is false, but the file has no layer nodes with centroids")
        notes.append("every node counts as a zone; demand.destinations chooses among them")
        return network
    if through_zones is None:
        through_zones = bool(centroids.all())  # or no route could have more than one link
    if through_zones:
        notes.append(f"traffic may pass through the {centroids.sum():,} centroids ({key})")
        return replace(network, zones=centroids)
    notes.append(f"no traffic passes through the {centroids.sum():,} centroids ({key})")
    return replace(network, zones=centroids, through=~centroids)
