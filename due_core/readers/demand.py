"""Demand from files: timed groups of vehicles, or one row of a trip table."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, positive
from due_core.model.columns import DEMAND_COLUMNS
from due_core.model.demand import Demand
from due_core.model.network import Network
from due_core.paper.demand import DURATION
from due_core.readers import tntp
from due_core.readers.delimited import TableReader
from due_core.readers.gmns import find_file
from due_core.readers.notes import logged
from due_core.readers.numbers import parse_clock
from due_core.readers.table import Table
from due_core.readers.units import unit_factor

_DAY = 24 * 60.0
_TRIP_COLUMNS = {
    "origin": "o_zone_id o_zone orig_taz from_zone from o",
    "destination": "d_zone_id d_zone dest_taz to_zone to d",
    "vehicles": "volume trips total demand flow",
}


def read_demand(
    path: str | os.PathLike[str],
    *,
    clock_zero: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Demand:
    """Read a table with the columns destination, start, end and vehicles.

    Parameters
    ----------
    path : path-like
    clock_zero : str, optional
        For times written as hh:mm, the one that is minute 0; by default the earliest.
    encoding : str, optional
        Needed only if the file's is guessed wrongly.
    decimal : {"point", "comma"}, optional
        Needed only if the file does not show it.

    Returns
    -------
    Demand
    """
    notes: list[str] = []
    table = TableReader(notes, "demand", encoding, decimal).read(Path(path), DEMAND_COLUMNS)
    if table.is_clock("start") or table.is_clock("end"):
        start, end = _clock_times(table, clock_zero, notes)
    elif clock_zero is not None:
        raise InputError(f"demand.clock_zero is set, but the times in {path} are not hh:mm")
    else:
        start, end = (
            table.amounts(name)
            * unit_factor("time", [], chosen=None, stated=table.units[name], default="min")
            for name in ("start", "end")
        )
    if (end <= start).any():
        raise InputError(f"{table.where(int((end <= start).argmax()))}: end is not after start")
    demand = Demand.from_arrays(table.ids("destination"), start, end, table.amounts("vehicles"))
    return replace(demand, notes=logged(table.path, notes))


def _clock_times(table: Table, clock_zero: str | None, notes: list[str]) -> tuple[Floats, Floats]:
    start, end = table.clock("start"), table.clock("end")
    if clock_zero is None:
        clock_zero = table.cells["start"][int(start.argmin())]
        if (late := (start - start.min() > _DAY / 2) | (start - end > _DAY / 2)).any():
            raise InputError(
                f"{table.where(int(late.argmax()))}: the times may run past midnight; "
                "set demand.clock_zero to the time that is minute 0"
            )
    try:
        zero = parse_clock(clock_zero)
    except ValueError:
        raise InputError(f"demand.clock_zero must be hh:mm, not {clock_zero!r}") from None
    notes.append(f"{clock_zero} is minute 0 (demand.clock_zero)")
    start, end = (np.where(time < zero, time + _DAY, time) - zero for time in (start, end))
    if (early := (start > end) & (start > _DAY / 2)).any():
        where = table.where(int(early.argmax()))
        raise InputError(f"{where}: start is before demand.clock_zero={clock_zero}")
    return start, end


def read_trips(
    path: str | os.PathLike[str],
    network: Network,
    *,
    start: float = 0.0,
    duration: float = DURATION,
    shape: str = "triangular",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Demand:
    """Read the origin's row of a TNTP trips file or a GMNS demand.csv.

    Trips within the origin's zone are left out. Several nodes in one zone share its trips
    evenly. Both are noted.

    Parameters
    ----------
    path : path-like
        The file, or the GMNS folder.
    network : Network
        Gives the origin, and the nodes of each zone.
    start, duration : float, optional
        The departure window, in minutes.
    shape : {"triangular", "uniform"}, optional
    encoding, decimal : str, optional
        As for `read_demand`.

    Returns
    -------
    Demand
    """
    path = find_file(Path(path), "demand.csv") if Path(path).is_dir() else Path(path)
    notes: list[str] = []
    reader = TableReader(notes, "demand", encoding, decimal)
    zone_ids = network.node_ids if network.zone_ids is None else network.zone_ids
    home = str(zone_ids[network.origin_position])
    if not home:
        raise InputError(f"origin {network.origin} has no zone_id, so {path} has no trips from it")
    text = reader.text(path)
    if tntp.is_trips(text):
        table = tntp.trip_table(path, text, home)
    else:
        table = reader.read(path, _TRIP_COLUMNS, text=text)
        table = table.rows(table.ids("origin") == home)

    nodes_in: dict[str, list[int]] = {}
    for node, zone in enumerate(zone_ids.tolist()):
        nodes_in.setdefault(str(zone), []).append(node)
    nodes: list[int] = []
    vehicles: list[float] = []
    trips = zip(table.ids("destination"), table.amounts("vehicles").tolist(), strict=True)
    for row, (zone, count) in enumerate(trips):
        if count and zone == home:
            notes.append(f"left out {count:g} trips within the origin's own zone")
        elif count and zone not in nodes_in:
            raise InputError(f"{table.where(row)}: zone {zone!r} has no node in the network")
        elif count:
            if len(nodes_in[zone]) > 1:
                notes.append("shared the trips to a zone evenly among its nodes")
            nodes += nodes_in[zone]
            vehicles += [count / len(nodes_in[zone])] * len(nodes_in[zone])
    if not nodes:
        raise InputError(f"{path} has no trips from zone {home} to another zone")
    end = start + positive(duration, "demand.duration")
    demand = Demand.from_arrays(network.node_ids[nodes], start, end, vehicles, shape=shape)
    return replace(demand, notes=logged(path, notes))
