"""Demand from a table of timed groups of vehicles."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.columns import DEMAND_COLUMNS, ORIGIN_COLUMN
from due_core.model.demand import Demand
from due_core.model.ids import NodeId, listing, spelling
from due_core.readers.clock import is_timed_by_clock, minutes_from
from due_core.readers.delimited import TableReader
from due_core.readers.notes import logged
from due_core.readers.table import Table
from due_core.readers.twins import likeness
from due_core.readers.units import known_unit


def read_demand(
    path: str | os.PathLike[str],
    *,
    clock_zero: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    origin: NodeId | Sequence[NodeId] | None = None,
    destination: NodeId | None = None,
) -> Demand:
    """Read a table with the columns destination, start, end and vehicles, and perhaps origin.

    Parameters
    ----------
    path : path-like
    clock_zero : str, optional
        For times written as hh:mm, the one that is minute 0; by default the earliest.
    encoding : str, optional
        Needed only if the file's is guessed wrongly.
    decimal : {"point", "comma"}, optional
        Needed only if the file does not show it.
    sheet : str, optional
        Needed only if several sheets of a workbook have those columns.
    origin : int or str or sequence, optional
        Whose rows to read; by default everyone's.
    destination : int or str, optional
        Where all vehicles go, so that the table need not say.

    Returns
    -------
    Demand
    """
    notes: list[str] = []
    reader = TableReader(notes, "demand", encoding, decimal, sheet)
    needed = {k: v for k, v in DEMAND_COLUMNS.items() if k != "destination" or destination is None}
    table = reader.read(Path(path), needed, ORIGIN_COLUMN)
    chosen = [origin] if isinstance(origin, int | str) else origin
    if "origin" in table.cells and chosen is not None:
        table = _rows_from(table, chosen, notes)
    elif chosen is not None and len(chosen) > 1:
        raise InputError(f"demand.origins is set, but {path} has no column origin")
    starts = table.ids("origin") if "origin" in table.cells else chosen and chosen[0]
    if is_timed_by_clock(table):
        start, end, clock_zero = minutes_from(table, clock_zero, notes)
    else:
        start, end = table.minutes("start"), table.minutes("end")
        if clock_zero is not None:
            notes.append(f"the times in {table.path.name} are minutes after {clock_zero}")
    if (end <= start).any():
        raise InputError(f"{table.where(int((end <= start).argmax()))}: end is not after start")
    vehicles = table.amounts("vehicles") * per_count(table, end - start, notes)
    bound = table.ids("destination") if destination is None else [destination] * len(table)
    demand = Demand.from_arrays(bound, start, end, vehicles, origin=starts)
    return replace(demand, notes=logged(table.path, notes), clock_zero=clock_zero)


def per_count(table: Table, minutes: Floats | float, notes: list[str]) -> Floats | float:
    """The factor from the column vehicles to a count, which is not 1 if its header gives a rate."""
    if not (stated := table.units.get("vehicles")):
        return 1.0
    if not (unit := known_unit("capacity", stated)):
        table.refuse_unit("vehicles", "give a number of vehicles, or a rate in veh/h or veh/min")
    notes.append(
        f"{table.title('vehicles')} is a rate in {unit[0]}, over the time of the departures"
    )
    return unit[1] * minutes


def _rows_from(table: Table, origins: Sequence[NodeId], notes: list[str]) -> Table:
    names, own = list(dict.fromkeys(table.ids("origin"))), set[str]()
    for origin in map(str, origins):
        if not (found := {name for name in names if spelling(name) == spelling(origin)}):
            raise InputError(
                f"{table.path} has no rows from origin {origin}, only from {listing(names)}"
            )
        own |= found
    alike = {likeness(name): name for name in own}
    for name in names:
        if name not in own and (other := alike.get(likeness(name))):
            notes.append(f"warning: the rows from {name!r} are not taken for those from {other!r}")
    keep = np.array([name in own for name in table.cells["origin"]])
    if not keep.all():
        notes.append(f"left out {int((~keep).sum()):,} rows from other origins")
    return table.rows(keep)
