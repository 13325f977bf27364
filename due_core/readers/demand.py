"""Demand from a table of timed groups of vehicles."""

import functools
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, non_negative
from due_core.model.columns import DATE_COLUMNS, DEMAND_COLUMNS, ORIGIN_COLUMN, match_columns
from due_core.model.demand import Demand
from due_core.model.ids import NodeId, listing, spelling
from due_core.model.network import Network
from due_core.notes import Caution
from due_core.readers.clock import place_departures
from due_core.readers.delimited import TableReader
from due_core.readers.notes import logged
from due_core.readers.table import Table
from due_core.readers.times import Notation, has_bare_numbers, read_times
from due_core.readers.twins import likeness
from due_core.readers.units import known_unit
from due_core.readers.unread import nodes_are_lost, note_unread, times_are_lost

# Bare numbers from this one up to 24 may be hours of the day, if they are written like 19.10.
_EARLIEST_HOUR = 4


def read_demand(
    path: str | os.PathLike[str],
    *,
    clock_zero: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    origin: NodeId | Sequence[NodeId] | None = None,
    destination: NodeId | None = None,
    network: Network | None = None,
) -> Demand:
    """Read a table with the columns destination, start, end and vehicles, and perhaps origin.

    Parameters
    ----------
    path : path-like
    clock_zero : str, optional
        For times of day or dates, the time that is minute 0; by default the earliest.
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
    network : Network, optional
        With it, a column that is not read draws a warning if it holds the network's nodes.

    Returns
    -------
    Demand
    """
    notes: list[str] = []
    reader = TableReader(notes, "demand.", encoding, decimal, sheet)
    needed = dict(DEMAND_COLUMNS)
    if destination is not None:
        del needed["destination"]
    table = reader.read(Path(path), needed, {**ORIGIN_COLUMN, **DATE_COLUMNS}, judges_unread=False)
    _note_other_columns(table, network, notes)
    chosen = [origin] if isinstance(origin, int | str) else origin
    if "origin" in table.cells and chosen is not None:
        table = _rows_from(table, chosen, notes)
    elif chosen is not None and len(chosen) > 1:
        raise InputError(f"demand.origins is set, but {path} has no column origin")
    origins: Any = chosen
    if "origin" in table.cells:
        origins = table.ids("origin")
    elif chosen:
        origins = chosen[0]
    for name in ("start", "end"):
        blank = table.blank(name)
        if blank.any():
            raise InputError(f"{table.where(int(blank.argmax()))}: {table.title(name)} is missing")
    times = read_times(table, notes)
    if times.notation is Notation.MINUTES:
        start = times.start
        end = non_negative(times.end, table.title("end"), len(table), table.where)
        if has_bare_numbers(table, times):
            _warn_of_times_of_day(table, start, end, notes)
        if clock_zero is not None:
            notes.append(f"the times in {table.path.name} are minutes after {clock_zero}")
    else:
        start, end, clock_zero = place_departures(table, times, clock_zero, notes)
    if (end <= start).any():
        raise InputError(f"{table.where(int((end <= start).argmax()))}: end is not after start")
    vehicles = table.amounts("vehicles") * per_count(table, end - start, notes)
    destinations = table.ids("destination") if destination is None else [destination] * len(table)
    demand = Demand.from_arrays(destinations, start, end, vehicles, origin=origins)
    return replace(demand, notes=logged(table.path, notes), clock_zero=clock_zero)


def _note_other_columns(table: Table, network: Network | None, notes: list[str]) -> None:
    @functools.cache
    def node_ids() -> set[str]:
        if network is None:
            return set()
        return {spelling(str(node)) for node in network.node_ids.tolist()}

    unread = dict(table.unread)
    if "destination" not in table.cells:
        # Exits replace the destinations, so these are no loss. A bare "node" may be the origin.
        for header in unread:
            is_destination = match_columns([header], {"destination": DEMAND_COLUMNS["destination"]})
            if is_destination and not header.casefold().startswith("node"):
                unread[header] = []
    suspicions = (
        times_are_lost("vehicles leave between start and end alone"),
        nodes_are_lost(node_ids, has_origins="origin" in table.cells),
    )
    note_unread(table.path, unread, notes, suspicions)


def _warn_of_times_of_day(table: Table, start: Floats, end: Floats, notes: list[str]) -> None:
    """Warn if numbers that were taken for minutes look like 19.10, or like fractions of a day."""
    are_fractions = start.min() > 0 and end.max() <= 1
    are_hours = False
    if start.min() >= _EARLIEST_HOUR and end.max() <= 24:
        cells = {*table.cells["start"], *table.cells["end"]}
        has_two_decimals = all(re.fullmatch(r"\d+[.,][0-5]\d", cell) for cell in cells)
        are_hours = has_two_decimals or (end - start).max() <= 1
    if are_fractions or are_hours:
        notes.append(
            Caution(
                f"{table.path.name}: took {table.cells['start'][0]} to "
                f"{table.cells['end'][0]} for minutes; write times of day as hh:mm, or add (min) "
                "to the headers"
            )
        )


def per_count(table: Table, minutes: Floats | float, notes: list[str]) -> Floats | float:
    """The factor from the column vehicles to a count, which is not 1 if its header gives a rate."""
    stated = table.units.get("vehicles")
    if not stated:
        return 1.0
    unit = known_unit("capacity", stated)
    if unit is None:
        table.refuse_unit("vehicles", "give a number of vehicles, or a rate in veh/h or veh/min")
    notes.append(
        f"{table.title('vehicles')} is a rate in {unit.name}, over the time of the departures"
    )
    return unit.factor * minutes


def _rows_from(table: Table, origins: Sequence[NodeId], notes: list[str]) -> Table:
    """Keep the rows from some origins, and warn of others that are spelled nearly alike."""
    names = list(dict.fromkeys(table.ids("origin")))
    chosen: set[str] = set()
    for origin in map(str, origins):
        spellings = {name for name in names if spelling(name) == spelling(origin)}
        if not spellings:
            raise InputError(
                f"{table.path} has no rows from origin {origin}, only from {listing(names)}"
            )
        chosen |= spellings
    alike = {likeness(name): name for name in chosen}
    for name in names:
        twin = alike.get(likeness(name))
        if twin and name not in chosen:
            notes.append(Caution(f"the rows from {name!r} are not taken for those from {twin!r}"))
    keep = np.array([name in chosen for name in table.cells["origin"]])
    if not keep.all():
        notes.append(f"left out {int((~keep).sum()):,} rows from other origins")
    return table.rows(keep)
