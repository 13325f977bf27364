"""Demand from a trip table: a TNTP file, a list, a matrix or OMX."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Ints, positive
from due_core.model.columns import DEMAND_COLUMNS, ORIGIN_COLUMN
from due_core.model.demand import Demand
from due_core.model.ids import NodeId, listing, spelling
from due_core.model.network import Network
from due_core.notes import Caution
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


class _Selection(NamedTuple):
    """Which of a file's several trip tables is meant."""

    period: str | None
    matrix: str | None
    lookup: str | None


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
    reader = TableReader([], "demand.", encoding, decimal, sheet)
    selection = _Selection(period, matrix, lookup)
    return _demand(Path(path), network, reader, selection, start, duration, shape, origins)


def read_background(
    path: str | os.PathLike[str],
    network: Network,
    *,
    start: float,
    duration: float,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    period: str | None = None,
    matrix: str | None = None,
    lookup: str | None = None,
) -> Demand:
    """Read all rows of a trip table as background traffic, which leaves at an even rate.

    The arguments are those of `read_trips`. Messages name them as the keys of the background.
    """
    reader = TableReader([], "demand.background_", encoding, decimal, sheet)
    selection = _Selection(period, matrix, lookup)
    without_origin = replace(network, origin=None)
    demand = _demand(
        Path(path), without_origin, reader, selection, start, duration, "uniform", None
    )
    notes: list[str] = []
    for note in demand.notes:
        if isinstance(note, Caution):
            notes.append(Caution(f"background: {note.text}"))
        else:
            notes.append(f"background: {note}")
    return replace(demand, notes=tuple(notes))


def _demand(
    path: Path,
    network: Network,
    reader: TableReader,
    selection: _Selection,
    start: float,
    duration: float,
    shape: str,
    origins: Sequence[NodeId] | None,
) -> Demand:
    notes = reader.notes
    if path.is_dir() or (is_archive(path) and find_table(path, "demand")):
        path = needed_table(path, "demand")
    end = start + positive(duration, f"{reader.key_prefix}duration")
    trips = _read(path, reader, duration, selection)
    ids = network.node_ids
    if origins is None and network.origin is not None:
        _, targets, vehicles = between_nodes(path, trips, network, [network.origin], notes)
        origin = None  # a demand that names no origin leaves from the network's
    else:
        sources, targets, vehicles = between_nodes(path, trips, network, origins, notes)
        origin = ids[sources]
    demand = Demand.from_arrays(ids[targets], start, end, vehicles, shape=shape, origin=origin)
    return replace(demand, notes=logged(path, notes))


def _read(path: Path, reader: TableReader, duration: float, selection: _Selection) -> Trips:
    """Tell which kind of trip table a file is, and read it."""
    notes = reader.notes
    prefix = reader.key_prefix
    period, matrix, lookup = selection
    if ".omx" in path.name.lower():
        _refuse_keys(path, prefix, period=period, sheet=reader.sheet)
        return read_omx(path, matrix, lookup, reader)
    text = reader.text(path, fits=_is_trip_table)
    if tntp.is_trips(text):
        _refuse_keys(path, prefix, period=period, matrix=matrix, lookup=lookup)
        return _from_list(tntp.trip_table(path, text, notes), duration, period, reader)
    if not has_columns(text, _COLUMNS):
        header = matrix_header(text)
        if header:
            _refuse_keys(path, prefix, period=period, matrix=matrix, lookup=lookup)
            return read_matrix(path, text, *header, reader)
    _refuse_keys(path, prefix, matrix=matrix, lookup=lookup)
    table = reader.read(path, _COLUMNS, _PERIOD, text, judges_unread=False)
    advice = f"all its trips leave in the one window that {prefix}start and {prefix}duration set"
    note_unread(path, table.unread, notes, [times_are_lost(advice)])
    return _from_list(_in_period(table, period, reader), duration, period, reader)


def _is_trip_table(text: str) -> bool:
    return has_columns(text, _COLUMNS) or matrix_header(text) is not None


def _refuse_keys(path: Path, key_prefix: str, **keys: str | None) -> None:
    """Refuse any of these keys that is set, since they mean nothing for this kind of file."""
    for key, value in keys.items():
        if value is not None:
            raise InputError(f"{key_prefix}{key} is set, but {path} has no {key} to choose")


def _from_list(table: Table, duration: float, period: str | None, reader: TableReader) -> Trips:
    """The trips of a table with a row for each pair of zones."""
    notes = reader.notes
    n_blank = int(table.blank("vehicles").sum())
    if n_blank:
        notes.append(f"took {n_blank:,} blank cells of {table.title('vehicles')} for no trips")
    vehicles = table.amounts("vehicles", default=0.0) * per_count(table, duration, notes)
    names = {*table.ids("origin"), *table.ids("destination")}
    zone_of = {name: spelling(name) for name in names}
    zones = sorted(set(zone_of.values()))
    position = {zone: index for index, zone in enumerate(zones)}
    has_trips = vehicles > 0

    def positions(column: str) -> Ints:
        every_row = [position[zone_of[name]] for name in table.cells[column]]
        return np.array(every_row, np.int64)[has_trips]

    origin = positions("origin")
    destination = positions("destination")
    if period != "all":
        n_repeats = len(origin) - len(np.unique(origin * len(zones) + destination))
        if n_repeats:
            notes.append(
                Caution(
                    f"{table.path.name} has {n_repeats:,} further rows for pairs of zones "
                    f"that it already lists; they are added up, as {reader.key_prefix}period=all "
                    "does without this warning"
                )
            )
    return Trips(zones, origin, destination, vehicles[has_trips])


def _in_period(table: Table, period: str | None, reader: TableReader) -> Table:
    key = f"{reader.key_prefix}period"
    periods = list(dict.fromkeys(table.text("period")))
    if period == "all" or (period is None and len(periods) == 1):
        return table
    if "period" not in table.cells:
        raise InputError(f"{key} is set, but {table.path} has no column of periods")
    keep = np.zeros(len(table), bool)
    if period is not None:
        keep = np.array([likeness(name) == likeness(period) for name in table.cells["period"]])
    if not keep.any():
        raise InputError(
            f"{table.path} has the periods {listing(periods, 12)} in its column "
            f"{table.title('period')}; set {key} to one of them, or to all for their sum"
        )
    reader.notes.append(f"left out {int((~keep).sum()):,} rows of other periods ({key})")
    return table.rows(keep)
