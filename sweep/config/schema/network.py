"""The keys of the group ``network``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from due_core.model.arrays import positive
from due_core.model.queues import JAM_DENSITY
from due_core.model.signals import USUAL_GREEN, check_green
from due_core.model.turns import TURNS
from sweep.config.schema.declaration import MISSING, DefaultFrom, Holds, Role, argument, key, table
from sweep.config.schema.files import (
    gmns_tables,
    lacks_movements,
    network_layer,
    table_or_layer,
    tntp_files,
)


def _usual_green(name: str | None, capacity: str | None) -> float:
    """Capacities from a file or from the paper's rule are taken to allow for any signals."""
    if name == "osm" and capacity != "dial":
        return USUAL_GREEN
    return 1.0


@dataclass
class _Network:
    name: str = key(MISSING, role=Role.HASHED_ALWAYS)
    origin: str | None = argument(
        None,
        "The origin's id as written; by default those of the demand file, or node 1 of "
        "`five_node` and the centre of `grid`",
        holds=Holds.TEXT,
    )
    origin_at: list[float] | None = argument(
        None,
        "A point, `[lon,lat]` or `[x,y]`, "
        "[near which the origin lies](inputs.md#placing-the-origin)",
    )
    capacity_scale: float = key(
        1.0, "Factor on every capacity, changed ones included", role=Role.HASHED_ALWAYS, scales=True
    )
    changes: str = key(
        "none", "A set of link changes, by name", role=Role.HASHED_ALWAYS, holds=Holds.TEXT
    )
    # The chosen changes are hashed, so that the table's other rows may be edited freely.
    changes_path: str | None = table(None, "The table of the sets of changes", role=Role.LABEL)
    changes_sheet: str | None = key(None, "The sheet of the changes", holds=Holds.TEXT)
    changes_shift: float = key(
        0.0, "Moves the timed changes, min", unit="min", scales=True, needs="network.changes"
    )
    changes_duration: float | None = key(
        None,
        "Gives each timed change this length, min",
        unit="min",
        scales=True,
        needs="network.changes",
    )
    hazard: str | None = key(
        None,
        "A GIS layer of [polygons that close the roads they touch](inputs.md#hazards)",
        holds=Holds.INPUT_FILE,
        files=table_or_layer,
    )
    hazard_layer: str | None = key(
        None, "Its layer, if the file has several", holds=Holds.TEXT, needs="network.hazard"
    )
    hazard_shift: float = key(
        0.0, "Moves the hazard's times, min", unit="min", scales=True, needs="network.hazard"
    )
    signal_green: float | None = key(
        1.0,
        "The share of the time for which [an approach to a signal](inputs.md#signals) flows; by "
        f"default {USUAL_GREEN} on OpenStreetMap, and otherwise 1, which means no signals",
        scales=True,
        check=check_green,
        default_from=DefaultFrom(("network.name", "network.capacity"), _usual_green),
    )
    jam_density: float = key(
        JAM_DENSITY,
        "Vehicles per km and lane, to tell which queues would not fit",
        scales=True,
        check=positive,
    )


@dataclass
class _Grid(_Network):
    m: int = argument(1, "The grid has 4m + 1 nodes a side", role=Role.HASHED_ALWAYS)


def _capacity() -> str:
    """Declare the key ``capacity``, which plug-ins have before their path, and our files after."""
    return key(
        "file",
        "`dial` replaces capacities by the paper's rule",
        role=Role.HASHED_ALWAYS,
        choices=("file", "dial"),
    )


def _path(**traits: Any) -> str:
    """Declare the key ``path``, with what is special to one kind of file."""
    return argument(
        MISSING, "File, or GMNS folder", role=Role.HASHED_ALWAYS, holds=Holds.INPUT_FILE, **traits
    )


def _crs() -> str | None:
    return argument(
        None,
        "The nodes' coordinate system, as `EPSG:2263`; longitude and latitude are recognised",
        holds=Holds.TEXT,
    )


def _time_unit() -> str | None:
    return argument(None, "`min`, `s` or `h`; by default what the file shows, or else `min`")


def _through_zones() -> bool | None:
    return argument(
        None,
        "Whether traffic may pass through zones; by default not through centroids, nor zones "
        "that only connectors join",
    )


def _mode() -> str | None:
    return argument(
        None,
        "The mode whose links are read; by default `car` in MATSim, and `c` in AequilibraE",
        holds=Holds.TEXT,
    )


def _usual_turns(name: str | None, path: str | None, turns_path: str | None) -> str:
    """A GMNS network without turns has none to obey, and so its runs keep their ids."""
    if name == "gmns" and path and not turns_path and lacks_movements(Path(path).expanduser()):
        return "ignore"
    return "obey"


def _turns() -> str | None:
    """Declare the key ``turns``. Runs that were stored without it ignored them."""
    return argument(
        "ignore",
        "`obey`, the default, or `ignore` [banned turns and barriers](inputs.md#banned-turns)",
        choices=TURNS,
        default_from=DefaultFrom(
            ("network.name", "network.path", "network.turns_path"), _usual_turns
        ),
        idle_if={"network.name": ("csv", "tntp", "gis"), "network.turns_path": None},
    )


def _turns_path() -> str | None:
    return table(None, "A table of further banned turns: `from`, `via`, `to`", is_argument=True)


@dataclass
class _Supplied(_Network):
    capacity: str = _capacity()


@dataclass
class _WithTurns(_Supplied):
    turns: str | None = _turns()
    turns_path: str | None = _turns_path()


@dataclass
class _NetworkFile(_Network):
    path: str = _path(is_table=True)
    capacity: str = _capacity()
    length_unit: str | None = argument(None, "`mile`, `km`, `m` or `ft`; overrides the file")
    crs: str | None = _crs()
    # With Dial's capacities, the unit still applies to those in the table of changes.
    capacity_unit: str | None = argument(
        None,
        "`veh/h`, `veh/min` or `veh/s`; by default the header's, or else `veh/h`",
        idle_if={"network.capacity": "dial", "network.changes": "none"},
    )
    capacity_per_lane: bool | None = argument(
        None,
        "Multiply capacities by the column `lanes`; by default only for GMNS",
        idle_if={"network.capacity": "dial"},
    )
    encoding: str | None = argument(None, "A Python codec name, if the guess is wrong")
    turns: str | None = _turns()
    turns_path: str | None = _turns_path()


@dataclass
class _WithNodeFile(_NetworkFile):
    nodes_path: str | None = table(None, "Node coordinates, for maps", is_argument=True)
    time_unit: str | None = _time_unit()


@dataclass
class _Tntp(_WithNodeFile):
    path: str = _path(is_table=True, files=tntp_files)


@dataclass
class _WithSpeeds(_NetworkFile):
    default_capacity: float | None = argument(None, "For blank capacities, in the file's unit")
    default_speed: float | None = argument(None, "For blank speeds, in the file's unit")
    speed_unit: str | None = argument(None, "`mph`, `km/h` or `m/s`; overrides the file")


@dataclass
class _Table(_WithSpeeds):
    decimal: str | None = argument(None, "`point` or `comma`, if the file does not show it")


@dataclass
class _Gmns(_Table):
    path: str = _path(is_table=True, files=gmns_tables)
    through_zones: bool | None = _through_zones()


@dataclass
class _LinksCsv(_Table, _WithNodeFile):
    sheet: str | None = argument(None, "The links' sheet in a workbook", holds=Holds.TEXT)
    nodes_sheet: str | None = argument(
        None, "The nodes' sheet, by default in the same workbook", holds=Holds.TEXT
    )


@dataclass
class _Gis(_WithSpeeds):
    path: str = _path(files=network_layer)
    time_unit: str | None = _time_unit()
    through_zones: bool | None = _through_zones()
    mode: str | None = _mode()
    layer: str | None = argument(
        None, "The layer of roads, if the file has several of lines", holds=Holds.TEXT
    )
    tolerance: float | None = argument(
        None,
        "Ends of lines within this many metres become one node; by default 0.5, unless the "
        "layer names its nodes",
    )
    two_way: bool | None = argument(
        None,
        "Whether lines run both ways where no column says; by default unless the layer names "
        "its nodes",
    )


@dataclass
class _Matsim(_WithTurns):
    path: str = _path()
    crs: str | None = _crs()
    mode: str | None = _mode()


@dataclass
class _Osm(_WithTurns):
    path: str = _path()
    classes_path: str | None = table(
        None, "Your own speeds, capacities and lanes by road class", is_argument=True
    )


@dataclass
class _Sumo(_WithTurns):
    path: str = _path()
    lane_capacity: float | None = argument(
        None, "Veh/h per lane; by default that of the road class, or else 1,800"
    )
    junction_times: bool = argument(False, "Add the time to cross the junction at a link's end")
    turns: str | None = _turns()
    turns_path: str | None = _turns_path()


OPTIONS = {
    "grid": _Grid,
    "five_node": _Network,
    "osm": _Osm,
    "sumo": _Sumo,
    "tntp": _Tntp,
    "gmns": _Gmns,
    "csv": _LinksCsv,
    "gis": _Gis,
    "matsim": _Matsim,
}
PLUG_IN = _Supplied
