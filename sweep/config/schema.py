"""The types and defaults of all config keys. docs/config.md says what each means."""

import copy
import functools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, make_dataclass
from typing import Any

from sweep.config.keys import GROUPS

MISSING: Any = "???"  # as in OmegaConf, which workers need not import
SECTIONS = (*GROUPS, "scan", "run", "plan", "store", "report")


@dataclass
class _Network:
    name: str = MISSING
    origin: str | None = None
    origin_at: list[float] | None = None
    capacity_scale: float = 1.0
    changes: str = "none"
    changes_path: str | None = None
    changes_sheet: str | None = None
    changes_shift: float = 0.0
    changes_duration: float | None = None
    jam_density: float = 150.0


@dataclass
class _Grid(_Network):
    m: int = 1


@dataclass
class _Supplied(_Network):
    capacity: str = "file"


@dataclass
class _NetworkFile(_Network):
    path: str = MISSING
    capacity: str = "file"
    length_unit: str | None = None
    crs: str | None = None
    capacity_unit: str | None = None
    capacity_per_lane: bool | None = None
    encoding: str | None = None


@dataclass
class _Tntp(_NetworkFile):
    nodes_path: str | None = None
    time_unit: str | None = None


@dataclass
class _Table(_NetworkFile):
    default_capacity: float | None = None
    default_speed: float | None = None
    speed_unit: str | None = None
    decimal: str | None = None


@dataclass
class _Gmns(_Table):
    through_zones: bool | None = None


@dataclass
class _LinksCsv(_Table, _Tntp):
    sheet: str | None = None
    nodes_sheet: str | None = None


@dataclass
class _Osm(_Supplied):
    path: str = MISSING
    classes_path: str | None = None


@dataclass
class _Demand:
    name: str = MISSING
    level: Any = "L"
    unreachable: str = "error"
    origins: list[str] | None = None
    exits: Any = None
    clock_zero: str | None = None
    background: str | None = None
    background_level: float = 1.0
    background_start: float = 0.0
    background_duration: float = 60.0
    background_period: str | None = None
    background_matrix: str | None = None
    background_lookup: str | None = None
    background_sheet: str | None = None
    background_encoding: str | None = None
    background_decimal: str | None = None


@dataclass
class _Window(_Demand):
    start: float = 0.0
    duration: float = 30.0
    shape: str = "triangular"


@dataclass
class _Triangular(_Window):
    destinations: list[str] | None = None
    vehicles: float | None = None


@dataclass
class _DemandFile(_Demand):
    path: str = MISSING
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass
class _DemandCsv(_DemandFile):
    duration: float | None = None


@dataclass
class _Trips(_Window, _DemandFile):
    period: str | None = None
    matrix: str | None = None
    lookup: str | None = None


@dataclass
class _Solver:
    name: str = MISSING


@dataclass
class _Fast(_Solver):
    gap: float = 1e-4
    max_sweeps: int = 2000


@dataclass
class _FrankWolfe(_Solver):
    lp: str = "highs"
    epsilon: float = 1e-6
    max_iterations: int = 1000
    trace_steps: list[int] = field(default_factory=list)


@dataclass
class _Merit(_Solver):
    method: str = "bfgs"
    max_iterations: int = 100_000


@dataclass
class _Local:
    name: str = MISSING
    workers: int | None = None
    memory: str | None = None


@dataclass
class _Batch:
    name: str = MISSING
    queue: str | None = None
    account: str | None = None
    walltime: str = "01:00:00"
    cores: int = 1
    memory: str = "4GB"
    min_jobs: int = 1
    max_jobs: int = 10
    interface: str | None = None
    host: str | None = None
    encrypt: bool = True
    prologue: list[str] = field(default_factory=list)
    directives: list[str] = field(default_factory=list)


@dataclass
class _Existing:
    name: str = MISSING
    address: str = MISSING
    wait: float = 60.0
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None


@dataclass
class _Scan:
    name: str = "none"
    links: Any = "used"
    capacity_factor: float = 0.0
    start: float | None = None
    end: float | None = None


@dataclass
class _Run:
    timeout: float | None = None
    retries: int = 2
    memory: str | None = None
    fail_fast: bool = False
    force: bool = False
    dry: bool = False


@dataclass
class _Plan:
    pair: list[Any] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    design: str | None = None
    samples: int | None = None
    seed: int = 0
    table: str | None = None
    sheet: str | None = None


@dataclass
class _Store:
    layout: str | None = None
    keep: str = "tensors"


@dataclass
class _Report:
    enabled: bool = True
    runs: list[str] = field(default_factory=list)
    links: list[Any] = field(default_factory=list)
    rank_by: str | None = None


@dataclass
class _Config:
    network: Any = MISSING
    demand: Any = MISSING
    solver: Any = MISSING
    ds: float = 1.0
    horizon: float = 60.0
    repeat: int = 0
    out: str = "outputs/default"
    metrics: list[str] = field(default_factory=list)
    cluster: Any = MISSING
    scan: _Scan = field(default_factory=_Scan)
    run: _Run = field(default_factory=_Run)
    plan: _Plan = field(default_factory=_Plan)
    store: _Store = field(default_factory=_Store)
    report: _Report = field(default_factory=_Report)


_SCHEMAS: dict[str, Any] = {
    "config": _Config,
    "scan": _Scan,
    "grid_network": _Grid,
    "five_node_network": _Network,
    "tntp_network": _Tntp,
    "gmns_network": _Gmns,
    "osm_network": _Osm,
    "csv_network": _LinksCsv,
    "triangular_demand": _Triangular,
    "csv_demand": _DemandCsv,
    "trips_demand": _Trips,
    "fast_solver": _Fast,
    "fw_solver": _FrankWolfe,
    "merit_solver": _Merit,
    "local_cluster": _Local,
    "slurm_cluster": _Batch,
    "pbs_cluster": _Batch,
    "existing_cluster": _Existing,
}


def register_schemas() -> None:
    """Make each schema available to the YAML files, as NAME_schema."""
    from hydra.core.config_store import ConfigStore

    for name, node in _SCHEMAS.items():
        ConfigStore.instance().store(name=f"{name}_schema", node=node)


def schema_of(section: str, name: Any = None) -> Any:
    """The dataclass of a group's option, or of another section; None if it is not one of ours."""
    plain = {"": _Config, "run": _Run, "plan": _Plan, "store": _Store, "report": _Report}
    plain["scan"] = _Scan
    return _SCHEMAS.get(f"{name}_{section}") if section in GROUPS else plain.get(section)


def schema_for(group: str, options: Mapping[str, Any]) -> Any:
    """The dataclass of an option that the user supplies, given its own keys' defaults."""
    base: Any = {"network": _Supplied, "demand": _Demand, "solver": _Solver}[group]
    ours = {item.name for item in fields(base)}
    own = [
        (key, str if key.endswith("path") and value == MISSING else Any, _default(value))
        for key, value in options.items()
        if key not in ours
    ]
    return make_dataclass(f"_Supplied{group.title()}", own, bases=(base,))


def _default(value: Any) -> Any:
    return field(default_factory=lambda: copy.deepcopy(value))


@functools.cache
def defaults_of(schema: Any) -> dict[str, Any]:
    """The keys of a schema with their defaults; none for None."""
    return asdict(schema()) if schema else {}
