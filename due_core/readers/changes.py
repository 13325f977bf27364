"""A table of named sets of link changes."""

import os
from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.changes import LinkChange
from due_core.model.columns import DEMAND_COLUMNS, ENDS, LINK_COLUMNS
from due_core.readers.delimited import TableReader
from due_core.readers.links import capacity_factor, link_times
from due_core.readers.notes import logged

_REQUIRED = {"name": "scenario set change changes", **ENDS}
_OPTIONAL = {"closed": "close"} | {key: LINK_COLUMNS[key] for key in ("capacity", "free_flow_time")}
# Passing over one of these would make a change permanent, or drop it.
_UNSUPPORTED = {key: DEMAND_COLUMNS[key] for key in ("start", "end")}
_UNSUPPORTED |= {"duration": "", "capacity_factor": "factor"}


def read_changes(
    path: str | os.PathLike[str],
    *,
    capacity_unit: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> dict[str, list[LinkChange]]:
    """Read a table with the columns name, from, to, and any of closed, capacity, free_flow_time.

    Parameters
    ----------
    path : path-like
        A blank cell leaves a value as it is.
    capacity_unit, time_unit : str, optional
        For columns whose header states no unit; by default veh/h and min.
    encoding, decimal, sheet : str, optional
        As for `read_demand`.

    Returns
    -------
    dict
        The changes under each name.
    """
    options = capacity_unit, time_unit, encoding, decimal, sheet
    return read_noted_changes(Path(path), *options)[0]


def read_noted_changes(
    path: Path,
    capacity_unit: str | None,
    time_unit: str | None,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
) -> tuple[dict[str, list[LinkChange]], tuple[str, ...]]:
    """As `read_changes`, with what was assumed or set aside."""
    notes: list[str] = []
    reader = TableReader(notes, "network", encoding, decimal, sheet, "changes_sheet")
    table = reader.read(Path(path), _REQUIRED, _OPTIONAL | _UNSUPPORTED)
    for column in _UNSUPPORTED:
        if (given := ~table.blank(column)).any():
            raise InputError(
                f"{table.where(int(given.argmax()))}: the column {column} is not supported; a "
                "change sets closed, capacity or free_flow_time, and holds for the whole run"
            )
    capacity, time = np.full((2, len(table)), None)
    given = ~table.blank("capacity")
    factor, per_lane = capacity_factor(
        table, notes, None if table.units.get("capacity") else capacity_unit
    )
    if per_lane:
        table.refuse_unit("capacity", "a change gives the capacity of all lanes together")
    capacity[given] = table.rows(given).amounts("capacity") * factor
    given = ~table.blank("free_flow_time")
    time[given] = link_times(
        table.rows(given), notes, None if table.units.get("free_flow_time") else time_unit
    )
    capacity[table.flags("closed", default=False)] = 0.0
    sets: dict[str, list[LinkChange]] = {}
    rows = zip(table.ids("name"), table.ids("from"), table.ids("to"), capacity, time, strict=True)
    for row, (name, *values) in enumerate(rows):
        change = LinkChange(*values)
        if change.capacity is None and change.free_flow_time is None:
            raise InputError(f"{table.where(row)}: give closed, capacity or free_flow_time")
        sets.setdefault(name, []).append(change)
    return sets, logged(table.path, notes)
