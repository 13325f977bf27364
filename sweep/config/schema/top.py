"""The top-level keys, and those of the sections that have no options."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sweep.config.schema.declaration import MISSING, DefaultFrom, Holds, Key, Role, control, key


class ScanKind(NamedTuple):
    """The key that names what each run of a scan tries, and the keys of ``scan`` that apply.

    The launch sets `measure_key`, which is ``none`` for the baseline.
    """

    measure_key: str
    keys: tuple[str, ...]


SCANS = {
    "closures": ScanKind("scan.closure", keys=("links", "capacity_factor", "start", "end")),
}

_BASELINE = {"scan.closure": "none"}

# The kinds of demand whose steps are arrival times, unless the user says otherwise.
_DEMANDS_BY_ARRIVAL = ("area",)


def _default_steps_by(demand_name: str) -> str:
    return "arrival" if demand_name in _DEMANDS_BY_ARRIVAL else "departure"


@dataclass
class _Scan:
    name: str = control("none")
    links: Any = control(
        "used",
        "Which links a scan closes: `used`, `queued`, or a list such as `[A->B]`",
        holds=Holds.TEXT,
    )
    capacity_factor: float = key(
        0.0,
        "In a [scan](reports.md#scans-of-closures), the share of its capacity that a link keeps",
        role=Role.HASHED_ALWAYS,
        idle_if=_BASELINE,
    )
    start: float | None = key(
        None, "The minute at which the link closes; by default the beginning", idle_if=_BASELINE
    )
    end: float | None = key(
        None, "The minute at which the link opens again; by default never", idle_if=_BASELINE
    )


@dataclass
class _Run:
    timeout: float | None = control(None, "Seconds of wall time per run, for reading and solving")
    retries: int = control(2, "Further attempts after a run's worker or process is lost")
    memory: str | None = control(
        None, "Stop a run beyond this size; by default the batch job's or the machine's memory"
    )
    fail_fast: bool = control(False, "Stop at the first failure")
    force: bool = control(False, "Recompute finished runs; also `--force`")
    dry: bool = control(False, "List the runs and their needs; also `--dry-run`")


@dataclass
class _Plan:
    pair: list[Any] = control(
        [], "Keys whose values advance together; a list of such lists for several bundles"
    )
    exclude: list[str] = control(
        [],
        "Rules for leaving runs out: `KEY OP VALUE` joined by `and`, with `=`, `!=`, `<`, `<=`, "
        "`>`, `>=`",
    )
    design: str | None = control(
        None,
        "How [samples](samples.md#samples) are drawn: `lhs` (the default), `sobol`, `random` or "
        "`saltelli`",
    )
    samples: int | None = control(
        None, "How many samples are drawn from the keys given as `interval(a,b)`"
    )
    seed: int = control(0, "The seed of the samples")
    table: str | None = control(
        None, "Your own table of samples, with one column per key", holds=Holds.PATH
    )
    sheet: str | None = control(None, "The sheet of that table", holds=Holds.TEXT)


@dataclass
class _Store:
    layout: str | None = control(
        None,
        "`runs`, one store each, or [`packed`](samples.md#packs); by default `runs` for a grid "
        "of up to 100,000",
        choices=("runs", "packed"),
    )
    keep: str = control(
        "tensors", "Or `figures`, which keeps only the indicators", choices=("tensors", "figures")
    )


@dataclass
class _Report:
    enabled: bool = control(True, "Write the report when the sweep ends")
    runs: list[str] = control(
        [], "Up to six runs shown in detail, each like `'m=4 level=L'`; by default the worst"
    )
    links: list[Any] = control(
        [],
        "Links whose curves are drawn, like `[[13,12]]`; by default the most delayed",
        holds=Holds.TEXT,
    )
    rank_by: str | None = control(
        None, "The indicator or metric that [ranks](reports.md#the-ranking) the scenarios"
    )


@dataclass
class _Config:
    # As the key of a run, a group holds the name of the option or of the file that was chosen.
    network: Any = key(MISSING, role=Role.LABEL)
    demand: Any = key(MISSING, role=Role.LABEL)
    solver: Any = key(MISSING, role=Role.LABEL)
    ds: float = key(1.0, "Time step, min", role=Role.HASHED_ALWAYS, unit="min")
    horizon: float = key(
        60.0,
        "Last departure time, min; a multiple of `ds`. Arrival steps need none.",
        role=Role.HASHED_ALWAYS,
        unit="min",
        idle_if={"steps_by": "arrival"},
    )
    steps_by: str | None = key(
        "departure",
        "`departure`; or `arrival`, which solves any number of origins exactly if they have one "
        "destination, or exits. By default `arrival` for `demand=area`, and else `departure`.",
        choices=("departure", "arrival"),
        default_from=DefaultFrom(("demand.name",), _default_steps_by),
    )
    repeat: int = key(
        0,
        "Only tells runs apart: `repeat=range(5)` gives five timings",
        role=Role.HASHED_ALWAYS,
        scales=True,
    )
    out: str = control(
        "outputs/default", "The sweep's folder, on a mounted file system", holds=Holds.PATH
    )
    metrics: list[str] = control(
        [],
        "[Your own indicators](python.md#your-own-solvers-readers-and-metrics), each as "
        "`module:function`",
    )
    cluster: Any = control(MISSING)
    scan: _Scan = field(default_factory=_Scan)
    run: _Run = field(default_factory=_Run)
    plan: _Plan = field(default_factory=_Plan)
    store: _Store = field(default_factory=_Store)
    report: _Report = field(default_factory=_Report)


SECTIONS = {
    "": _Config,
    "scan": _Scan,
    "run": _Run,
    "plan": _Plan,
    "store": _Store,
    "report": _Report,
}

# A launch gives runs these keys. No user sets them.
GIVEN_BY_THE_LAUNCH = {
    **{kind.measure_key: Key("none") for kind in SCANS.values()},
    "sample": Key(None, role=Role.LABEL, scales=True),
    "design": Key(None, role=Role.LABEL, scales=True),
}
