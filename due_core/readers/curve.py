"""A departure curve from a table, such as the result of a survey."""

from pathlib import Path

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats
from due_core.model.columns import PER_CENT
from due_core.model.departures import Curve
from due_core.notes import Caution
from due_core.readers.delimited import TableReader
from due_core.readers.notes import logged
from due_core.readers.table import Table

_SHARE_NAMES = (
    "gone share_gone cumulative_share cumulative departed share_departed left fraction "
    "cumulative_fraction proportion"
)
_COLUMNS = {
    "minutes": "minute min time elapsed elapsed_time t hours",
    "share": f"{_SHARE_NAMES} percent share_percent "
    + " ".join(f"{name}_percent" for name in _SHARE_NAMES.split()),
}

# Shares that were rounded may miss the whole by this much.
_ROUNDING = 0.011


def read_curve(
    path: Path, *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> Curve:
    """Read the columns minutes and share: how many have gone by then, up to 1 or to 100 %."""
    notes: list[str] = []
    table = TableReader(notes, "demand.curve_", encoding, decimal, sheet).read(path, _COLUMNS)
    minutes = _minutes(table, notes)
    gone = _shares(table, notes)
    for row in range(1, len(table)):
        if minutes[row] <= minutes[row - 1]:
            raise InputError(f"{table.where(row)}: the times must rise from row to row")
    if minutes[0] == 0 and gone[0] > 0:
        raise InputError(
            f"{table.where(0)}: nobody can have gone by minute 0; give that share a time, such as 1"
        )
    if minutes[0] > 0:
        minutes = np.concatenate(([0.0], minutes))
        gone = np.concatenate(([0.0], gone))
    half, all_gone = np.interp(0.5, gone, minutes), minutes[gone.argmax()]
    notes.append(f"by {path.name}, half have left after {half:.3g} min and all after {all_gone:g}")
    return Curve(minutes, gone, logged(path, notes))


def _minutes(table: Table, notes: list[str]) -> Floats:
    if table.is_clock("minutes"):
        notes.append(f"{table.path.name}: its times count from the start, and are no times of day")
        return table.clock("minutes")
    if table.title("minutes").strip().casefold() == "hours":
        return 60 * table.amounts("minutes")
    return table.minutes("minutes")


def _shares(table: Table, notes: list[str]) -> Floats:
    """The shares gone, ending at exactly 1."""
    cells = table.cells["share"]
    is_per_cent = table.units.get("share") == PER_CENT or any("%" in cell for cell in cells)
    table.cells["share"] = [cell.removesuffix("%").strip() for cell in cells]
    gone = table.amounts("share")
    falls = np.flatnonzero(np.diff(gone) < 0)
    if falls.size:
        raise InputError(
            f"{table.where(int(falls[0]) + 1)}: {table.title('share')} falls; give the share of "
            "all who have gone by each time, which ends at 1 or 100 %"
        )
    whole = 100.0 if is_per_cent or gone[-1] > 1 + _ROUNDING else 1.0
    if abs(gone[-1] / whole - 1) > _ROUNDING:
        raise InputError(
            f"{table.where(len(table) - 1)}: the curve ends at {cells[-1]}, and must end at 1 or "
            "100 %; if some never leave, give the shares of those who do, and lower demand.level"
        )
    if gone[-1] != whole:
        notes.append(Caution(f"{table.path.name} ends at {cells[-1]}, which was taken for all"))
    return np.asarray(gone / gone[-1])
