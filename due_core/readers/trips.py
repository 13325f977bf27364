"""Demand from a trip table: a TNTP file, a list, a matrix or OMX."""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import positive
from due_core.model.demand import Demand
from due_core.model.ids import listing, spelling
from due_core.model.network import Network
from due_core.paper.demand import DURATION
from due_core.readers import tntp
from due_core.readers.containers import find_table, is_archive
from due_core.readers.delimited import TableReader, has_columns
from due_core.readers.demand import per_count
from due_core.readers.gmns import needed_table
from due_core.readers.matrices import Trips, matrix_header, read_matrix, read_omx
from due_core.readers.notes import logged
from due_core.readers.table import Table
from due_core.readers.twins import likeness

_COLUMNS = {
    "origin": "o_zone_id o_zone orig_taz from_zone origin_zone origin_id orig otaz from o",
    "destination": "d_zone_id d_zone dest_taz to_zone destination_zone destination_id "
    "dest dtaz to d",
    "vehicles": "volume trips total demand flow count",
}
_PERIOD = {"period": "time_period demand_period time_of_day tod hour interval time_slice time"}


def read_trips(
    path: str | os.PathLike[str],
    network: Network,
    *,
    start: float = 0.0,
    duration: float = DURATION,
    shape: str = "triangular",
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    period: str | None = None,
    matrix: str | None = None,
    lookup: str | None = None,
) -> Demand:
    """Read the origin's row of a trip table: TNTP, a list as in GMNS, a square matrix, or OMX.

    Trips within the origin's zone are left out. Those of a zone's nodes that can be reached share
    its trips evenly. Both are noted.

    Parameters
    ----------
    path : path-like
        The file, or the GMNS folder.
    network : Network
        Gives the origin, and the nodes of each zone.
    start, duration : float, optional
        The departure window, in minutes.
    shape : {"triangular", "uniform", "rayleigh", "logistic"}, optional
    encoding, decimal, sheet : str, optional
        As for `read_demand`.
    period : str, optional
        Which period of a list that has several, or ``all`` for their sum.
    matrix, lookup : str, optional
        Which matrix of an OMX file, and which of its lists of zones, if it has several.

    Returns
    -------
    Demand
    """
    path, notes = Path(path), list[str]()
    if path.is_dir() or (is_archive(path) and find_table(path, "demand")):
        path = needed_table(path, "demand")
    end = start + positive(duration, "demand.duration")
    reader = TableReader(notes, "demand", encoding, decimal, sheet)
    trips = _read(path, reader, duration, period, matrix, lookup)
    nodes, vehicles = _from_origin(path, trips, network, notes)
    demand = Demand.from_arrays(network.node_ids[nodes], start, end, vehicles, shape=shape)
    return replace(demand, notes=logged(path, notes))


def _read(
    path: Path,
    reader: TableReader,
    duration: float,
    period: str | None,
    matrix: str | None,
    lookup: str | None,
) -> Trips:
    is_omx, notes = ".omx" in path.name.lower(), reader.notes
    text = (
        ""
        if is_omx
        else reader.text(path, lambda t: has_columns(t, _COLUMNS) or bool(matrix_header(t)))
    )
    is_tntp = tntp.is_trips(text)
    header = None if is_omx or is_tntp or has_columns(text, _COLUMNS) else matrix_header(text)
    unused = {"period": period} if is_omx or is_tntp or header else {}
    unused |= {"sheet": reader.sheet} if is_omx else {"matrix": matrix, "lookup": lookup}
    for key in (key for key, value in unused.items() if value is not None):
        raise InputError(f"demand.{key} is set, but {path} has no {key} to choose")
    if is_omx:
        return read_omx(path, matrix, lookup, notes)
    if header:
        return read_matrix(path, text, *header, reader)
    if is_tntp:
        table = tntp.trip_table(path, text, notes)
    else:
        table = _in_period(reader.read(path, _COLUMNS, _PERIOD, text), period, notes)
    if blank := int(table.blank("vehicles").sum()):
        notes.append(f"took {blank:,} blank cells of {table.title('vehicles')} for no trips")
    vehicles = table.amounts("vehicles", default=0.0) * per_count(table, duration, notes)
    spelled = {
        name: spelling(name) for end in ("origin", "destination") for name in set(table.ids(end))
    }
    place = {zone: k for k, zone in enumerate(sorted(set(spelled.values())))}
    origin, destination = (
        np.array([place[spelled[name]] for name in table.cells[end]], np.int64)[vehicles > 0]
        for end in ("origin", "destination")
    )
    if period != "all" and (
        again := len(origin) - len(np.unique(origin * len(place) + destination))
    ):
        notes.append(
            f"warning: {path.name} has {again:,} further rows for pairs of zones that it already "
            "lists; they are added up, as demand.period=all does without this warning"
        )
    return Trips(list(place), origin, destination, vehicles[vehicles > 0])


def _in_period(table: Table, period: str | None, notes: list[str]) -> Table:
    periods = list(dict.fromkeys(table.text("period")))
    if period == "all" or (period is None and len(periods) == 1):
        return table
    if "period" not in table.cells:
        raise InputError(f"demand.period is set, but {table.path} has no column of periods")
    keep = np.array(
        [
            period is not None and likeness(name) == likeness(period)
            for name in table.cells["period"]
        ]
    )
    if not keep.any():
        raise InputError(
            f"{table.path} has the periods {listing(periods, 12)} in its column "
            f"{table.title('period')}; set demand.period to one of them, or to all for their sum"
        )
    notes.append(f"left out {int((~keep).sum()):,} rows of other periods (demand.period)")
    return table.rows(keep)


def _from_origin(
    path: Path, trips: Trips, network: Network, notes: list[str]
) -> tuple[list[int], list[float]]:
    """The nodes to which the origin's trips go, and how many to each."""
    zone_ids = network.node_ids if network.zone_ids is None else network.zone_ids
    zone_of = [spelling(str(zone)) for zone in zone_ids.tolist()]
    if not (home := zone_of[network.origin_position]):
        raise InputError(f"origin {network.origin} has no zone_id, so {path} has no trips from it")
    nodes_in = defaultdict(list)
    for node, zone in enumerate(zone_of):
        nodes_in[zone].append(node)
    for zone in trips.zones:
        if zone not in nodes_in and likeness(zone) == likeness(home):
            notes.append(f"warning: the trips from {zone!r} are not taken for those from {home!r}")
    own = trips.origin == (trips.zones.index(home) if home in trips.zones else -1)
    if others := trips.vehicles[~own].sum():
        notes.append(f"left out {others:,.0f} trips from other zones")
    nodes, vehicles, reachable = [], [], network.reachable
    for place, count in zip(
        trips.destination[own].tolist(), trips.vehicles[own].tolist(), strict=True
    ):
        if (zone := trips.zones[place]) == home:
            notes.append(f"left out {count:g} trips within the origin's own zone")
            continue
        if zone not in nodes_in:
            raise InputError(f"{path}: zone {zone!r} has no node in the network")
        sharing = [node for node in nodes_in[zone] if reachable[node]] or nodes_in[zone]
        if len(nodes_in[zone]) > 1:
            notes.append(
                "shared the trips to a zone evenly among those of its nodes that can be reached"
            )
        nodes += sharing
        vehicles += [count / len(sharing)] * len(sharing)
    if not nodes:
        raise InputError(f"{path} has no trips from zone {home} to another zone")
    return nodes, vehicles
