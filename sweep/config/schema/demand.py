"""The keys of the group ``demand``."""

from dataclasses import dataclass
from typing import Any

from due_core.model.departures import AREA_DURATION, AREA_SHAPE, VEHICLES_PER_PERSON
from due_core.model.levels import level_factor
from sweep.config.schema.declaration import MISSING, DefaultFrom, Holds, Role, argument, key, table
from sweep.config.schema.files import area_files, demand_table, table_or_layer

_BACKGROUND = "demand.background"
_EXITS_PATH = "demand.exits_path"
_CURVE = "demand.curve"
_AREA = "demand.area"
_VEHICLES = "The total at level L; in an area, of the zones that give no number"


def exits_of(value: Any) -> tuple[str, ...] | str | None:
    """The key demand.exits as ids, whether they were given as numbers or as text."""
    if value is None or value in ("edge", "boundary"):
        return value
    if isinstance(value, list):
        return tuple(str(node) for node in value)
    return (str(value),)


def _default_exits(demand_name: str, exits_path: str | None) -> str | None:
    return "boundary" if demand_name == "area" and exits_path is None else None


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
        "A list of nodes, of which each vehicle takes the quickest; `edge`, the main roads "
        "that leave a map; or `boundary`, the roads that leave an `area`, and its default",
        default_from=DefaultFrom(("demand.name", _EXITS_PATH), _default_exits),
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
    curve: str | None = table(
        None,
        "Your own [departure curve](inputs.md#your-own-departure-curve), in place of "
        "`demand.shape` and `demand.duration`",
    )
    curve_scale: float = key(1.0, "Factor on the curve's minutes", scales=True, needs=_CURVE)
    curve_sheet: str | None = key(None, "As `demand.sheet`", holds=Holds.TEXT, needs=_CURVE)
    curve_encoding: str | None = key(None, "As `network.encoding`", needs=_CURVE)
    curve_decimal: str | None = key(None, "As `network.decimal`", needs=_CURVE)


@dataclass
class _Triangular(_Window):
    destinations: list[str] | None = argument(
        None, "A list of node ids; by default the zones", holds=Holds.TEXT
    )
    vehicles: float | None = argument(None, _VEHICLES, unit="veh", scales=True)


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


@dataclass
class _Area(_Window):
    unreachable: str = key(
        "strand", "Or `error`, which fails a run that strands anyone", choices=("error", "strand")
    )
    area: str | None = argument(
        None,
        "A GIS file of the [zones to evacuate](inputs.md#evacuating-an-area); by default the "
        "whole map",
        holds=Holds.INPUT_FILE,
        files=area_files,
    )
    layer: str | None = argument(None, "Its layer, or its sheet", holds=Holds.TEXT, needs=_AREA)
    encoding: str | None = argument(None, "As `network.encoding`")
    decimal: str | None = argument(None, "As `network.decimal`")
    centre: list[float] | None = argument(
        None, "The centre of a circle to evacuate, `[lon,lat]` or `[x,y]`"
    )
    radius: float | None = argument(None, "The circle's radius, m", unit="m")
    vehicles: float | None = argument(None, _VEHICLES, unit="veh", scales=True)
    vehicles_per_person: float = argument(
        VEHICLES_PER_PERSON, "Factor on a zone's `population`", scales=True
    )
    zones: Any = argument(
        None, "A list of the zones that are ordered out; by default all", holds=Holds.TEXT
    )
    shadow: float = argument(0.0, "The share of the other zones that leaves anyway", scales=True)
    stage_delay: float | None = argument(
        None, "The time from one stage's start to the next, min", unit="min", scales=True
    )
    duration: float = argument(
        AREA_DURATION,
        "The window in which each zone leaves, min",
        role=Role.HASHED_ALWAYS,
        unit="min",
        scales=True,
    )
    shape: str = argument(
        AREA_SHAPE, "Or `triangular`, `uniform` or `logistic`", role=Role.HASHED_ALWAYS
    )


OPTIONS = {"triangular": _Triangular, "csv": _DemandCsv, "trips": _Trips, "area": _Area}
PLUG_IN = _Demand
