"""The keys of the group ``demand``."""

from dataclasses import dataclass
from typing import Any

from due_core.model.levels import level_factor
from sweep.config.schema.declaration import MISSING, Holds, Role, argument, key, table
from sweep.config.schema.files import demand_table, table_or_layer

_BACKGROUND = "demand.background"
_EXITS_PATH = "demand.exits_path"


def exits_of(value: Any) -> tuple[str, ...] | str | None:
    """The key demand.exits as ids, whether they were given as numbers or as text."""
    if value is None or value == "edge":
        return value
    if isinstance(value, list):
        return tuple(str(node) for node in value)
    return (str(value),)


@dataclass
class _Demand:
    name: str = key(MISSING, role=Role.HASHED_ALWAYS)
    level: Any = key(
        "L",
        "`S` (0.2), `M` (0.3), `L` (1) or a factor, on any kind of demand, but not its background",
        role=Role.HASHED_ALWAYS,
        hashed_as=level_factor,
        scales=True,
    )
    unreachable: str = key(
        "error",
        "Or `strand`, which leaves out and counts the vehicles that cannot get there",
        choices=("error", "strand"),
    )
    origins: list[str] | None = argument(
        None,
        "A list of nodes: those of the file's origins that are used, or that share built-in demand",
        holds=Holds.TEXT,
    )
    exits: Any = key(
        None,
        "A list of nodes, of which each vehicle takes the quickest; or `edge`, the main roads "
        "that leave a map",
        holds=Holds.TEXT,
        hashed_as=exits_of,
    )
    exits_path: str | None = key(
        None,
        "A table or GIS layer of [exits and shelters](inputs.md#shelters-and-car-parks), in place "
        "of `demand.exits`",
        holds=Holds.INPUT_FILE,
        files=table_or_layer,
    )
    exits_sheet: str | None = key(
        None, "Its sheet in a workbook, or its layer", holds=Holds.TEXT, needs=_EXITS_PATH
    )
    exits_encoding: str | None = key(None, "As `network.encoding`", needs=_EXITS_PATH)
    exits_decimal: str | None = key(None, "As `network.decimal`", needs=_EXITS_PATH)
    clock_zero: str | None = key(
        None,
        "The `hh:mm` or `yyyy-mm-ddThh:mm` that is minute 0; by default the earliest in a "
        "demand CSV",
        holds=Holds.TEXT,
    )
    background: str | None = table(
        None, "A trip table that travels beside the demand", files=demand_table
    )
    background_level: float = key(1.0, "Factor on the background", scales=True, needs=_BACKGROUND)
    # Every further key background_NAME is the argument NAME of the reader of trip tables.
    background_start: float = key(0.0, "The background's first departure, min", needs=_BACKGROUND)
    background_duration: float = key(
        60.0, "The window over which the background leaves evenly, min", needs=_BACKGROUND
    )
    background_period: str | None = key(
        None, "As `demand.period`", holds=Holds.TEXT, needs=_BACKGROUND
    )
    background_matrix: str | None = key(
        None, "As `demand.matrix`", holds=Holds.TEXT, needs=_BACKGROUND
    )
    background_lookup: str | None = key(
        None, "As `demand.lookup`", holds=Holds.TEXT, needs=_BACKGROUND
    )
    background_sheet: str | None = key(
        None, "As `demand.sheet`", holds=Holds.TEXT, needs=_BACKGROUND
    )
    background_encoding: str | None = key(None, "As `demand.encoding`", needs=_BACKGROUND)
    background_decimal: str | None = key(None, "As `demand.decimal`", needs=_BACKGROUND)


@dataclass
class _Window(_Demand):
    start: float = argument(
        0.0, "First departure, min", role=Role.HASHED_ALWAYS, unit="min", scales=True
    )
    duration: float = argument(
        30.0,
        "Length of the departure window, min; the total stays",
        role=Role.HASHED_ALWAYS,
        unit="min",
        scales=True,
    )
    shape: str = argument(
        "triangular", "Or `uniform`, `rayleigh` or `logistic`", role=Role.HASHED_ALWAYS
    )


@dataclass
class _Triangular(_Window):
    destinations: list[str] | None = argument(
        None, "A list of node ids; by default the zones", holds=Holds.TEXT
    )
    vehicles: float | None = argument(None, "The total at level L", unit="veh", scales=True)


@dataclass
class _DemandFile(_Demand):
    path: str = table(
        MISSING,
        "File; for `trips` also a GMNS folder",
        role=Role.HASHED_ALWAYS,
        is_argument=True,
        files=demand_table,
    )
    encoding: str | None = argument(None, "As `network.encoding`")
    decimal: str | None = argument(None, "As `network.decimal`")
    sheet: str | None = argument(None, "The demand's sheet in a workbook", holds=Holds.TEXT)


@dataclass
class _DemandCsv(_DemandFile):
    duration: float | None = argument(
        None,
        "Stretches the file's times to this length, min",
        role=Role.HASHED_ALWAYS,
        unit="min",
        scales=True,
    )


@dataclass
class _Trips(_Window, _DemandFile):
    period: str | None = argument(
        None, "One period of a list, or `all` for their sum", holds=Holds.TEXT
    )
    matrix: str | None = argument(None, "One matrix of an OMX file", holds=Holds.TEXT)
    lookup: str | None = argument(None, "One list of zones of an OMX file", holds=Holds.TEXT)


OPTIONS = {"triangular": _Triangular, "csv": _DemandCsv, "trips": _Trips}
PLUG_IN = _Demand
