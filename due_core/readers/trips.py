"""Demand from a trip table: a TNTP file, a list, a matrix or OMX."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import positive
from due_core.model.columns import DEMAND_COLUMNS, ORIGIN_COLUMN
from due_core.model.demand import Demand
from due_core.model.ids import NodeId, listing, spelling
from due_core.model.network import Network
from due_core.paper.demand import DURATION
from due_core.readers import tntp
from due_core.readers.containers import find_table, is_archive, needed_table
from due_core.readers.delimited import TableReader, has_columns
from due_core.readers.demand import per_count
from due_core.readers.matrices import Trips, matrix_header, read_matrix, read_omx
from due_core.readers.notes import logged
from due_core.readers.table import Table
from due_core.readers.twins import likeness
from due_core.readers.unread import note_unread, times_are_lost
from due_core.readers.zones import between_nodes

# Where a table has several of a column's names, a trip table's usual ones come first.
_COLUMNS = {
    "origin": "o_zone_id o_zone orig_taz from_zone origin_zone origin_id orig otaz from o "
    + ORIGIN_COLUMN["origin"],
    "destination": "d_zone_id d_zone dest_taz to_zone destination_zone destination_id "
    f"dest dtaz to d {DEMAND_COLUMNS['destination']}",
    "vehicles": f"volume trips total demand flow count {DEMAND_COLUMNS['vehicles']}",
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
    origins: Sequence[NodeId] | None = None,
) -> Demand:
    """Read a trip table: TNTP, a list as in GMNS, a square matrix, or OMX.

    Trips within a zone are left out. A zone's nodes share its trips evenly, as far as there is a
    way between them. Both are noted.

    Parameters
    ----------
    path : path-like
        The file, or the GMNS folder.
    network : Network
        Gives the nodes of each zone. If it has an origin, only that zone's row is read.
    start, duration : float, optional
        The departure window, in minutes.
    shape : {"triangular", "uniform", "rayleigh", "logistic"}, optional
    encoding, decimal, sheet : str, optional
        As for `read_demand`.
    period : str, optional
        Which period of a list that has several, or ``all`` for their sum.
    matrix, lookup : str, optional
        Which matrix of an OMX file, and which of its lists of zones, if it has several.
    origins : sequence, optional
        The nodes whose zones' rows are read, in place of the network's origin.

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
    is_own = origins is None and network.origin is not None
    chosen = [network.origin] if network.origin is not None and is_own else origins
    sources, nodes, vehicles = between_nodes(path, trips, network, chosen, notes)
    ids = network.node_ids
    origin = None if is_own else ids[sources]
    demand = Demand.from_arrays(ids[nodes], start, end, vehicles, shape=shape, origin=origin)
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
        table = reader.read(path, _COLUMNS, _PERIOD, text, judges_unread=False)
        advice = "all its trips leave in the one window that demand.start and demand.duration set"
        note_unread(path, table.unread, notes, [times_are_lost(advice)])
        table = _in_period(table, period, notes)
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
