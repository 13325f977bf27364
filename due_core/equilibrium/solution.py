"""The result of a run."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from due_core.equilibrium.certificate import Certificate
from due_core.model.arrays import Floats
from due_core.model.ids import Ids, NodeId
from due_core.model.network import Network
from due_core.model.zone_homes import ZoneHomes

# The fields of the records in `Solution.steps`, `Solution.trace` and `Solution.sweeps`.
STEP_FIELDS = np.dtype(
    [("method", object), ("iterations", np.int64), ("cpu_time", np.float64)]
    + [(name, np.float64) for name in Certificate._fields]
)
TRACE_FIELDS = np.dtype(
    [
        ("step", np.int64),
        ("iteration", np.int64),
        ("cpu_time", np.float64),
        ("z", np.float64),
        ("error", np.float64),
    ]
)
SWEEP_FIELDS = np.dtype(
    [
        ("number", np.int64),
        ("cpu_time", np.float64),
        ("gap", np.float64),
        ("timing_error", np.float64),
    ]
)


def step_times(ds: float, n_steps: int) -> Floats:
    """The clock time of each step, rounded so that step 3 of 0.1 minutes can be selected as 0.3."""
    return np.round(ds * np.arange(n_steps, dtype=np.float64), 12)


def steps_of_whole_run(count: int, gap: float, conservation_error: float) -> NDArray[np.void]:
    """The records of steps that were not solved one by one, and so share one certificate."""
    steps = np.zeros(count, STEP_FIELDS)
    steps["method"] = "sweeps"
    steps["gap"] = gap
    steps["conservation_error"] = conservation_error
    for name in ("residual_w", "residual_y", "residual_pi"):
        steps[name] = np.nan
    return steps


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """An equilibrium in which every step passed the certificate.

    Tensors are indexed by departure step, not by clock time. With several origins they are indexed
    by origin before that, and the certificate is of the whole run, so every step shows the same.
    With ``steps_by="arrival"`` they are indexed by arrival step, and there are further fields.

    Attributes
    ----------
    network : Network
    ds : float
        The time step, in minutes.
    solver : str
    tolerance : float
        What the gap and the conservation error of every step are within.
    w, y : ndarray
        Queue delay (min) and inflow (veh/min) by step and link. The delay is infinite behind a
        closure without an end.
    pi, q : ndarray
        Travel time (min; infinite where unreachable) and demand (veh/min) by step and node.
    steps : structured ndarray
        For each step its ``method``, ``iterations``, ``cpu_time``, ``gap`` and
        ``conservation_error``, and the paper's ``residual_w``, ``residual_y``, ``residual_pi``.
    trace : structured ndarray
        The ``step``, ``iteration``, ``cpu_time``, objective ``z`` and ``error`` (28) of the
        iterations that Frank-Wolfe was asked to record.
    cpu_time : float
        Seconds for the solve, without compilation.
    stranded_vehicles : float
        Those that could not get there and are not in `q`, if the demand allows that.
    origins : ndarray or None
        The ids of the origins, if there are several.
    sweeps : structured ndarray
        With several origins: the ``number``, ``cpu_time``, ``gap`` and ``timing_error`` of each
        sweep over them that was measured. The last is the result's.
    q_background : ndarray or None
        The part of `q` that is background traffic.
    background_stranded_vehicles : float
        As `stranded_vehicles`, which counts the event's only.
    model : str
        The kind of equilibrium: ``one_origin``, ``several_origins`` or ``one_destination``.
    homes : ZoneHomes or None
        If the demand has zones: their names and outlines, and their vehicles at each node.
    """

    network: Network
    ds: float
    solver: str
    tolerance: float
    w: Floats
    y: Floats
    pi: Floats
    q: Floats
    steps: NDArray[np.void]
    trace: NDArray[np.void]
    cpu_time: float
    stranded_vehicles: float = 0.0
    origins: Ids | None = None
    sweeps: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, SWEEP_FIELDS))
    q_background: Floats | None = None
    background_stranded_vehicles: float = 0.0
    model: str = ""
    homes: ZoneHomes | None = None

    def __post_init__(self) -> None:
        if not self.model:  # a user's program may make a solution without naming it
            model = "one_origin" if self.origins is None else "several_origins"
            object.__setattr__(self, "model", model)

    @property
    def time(self) -> Floats:
        """The departure time of each step, or with arrival steps its arrival time, in minutes."""
        return step_times(self.ds, self.pi.shape[-2])

    @property
    def gap(self) -> float:
        """The largest relative gap of any step."""
        return float(self.steps["gap"].max())

    @property
    def exit_vehicles(self) -> dict[NodeId, float]:
        """How many vehicles left by each exit, if the network has exits."""
        if self.network.outside is None:
            return {}
        way_back = self.network.way_back
        inflow = self.y[..., way_back.exit_links].reshape(-1, len(way_back.exit_links))
        counts = self.ds * inflow.sum(axis=0)
        exits = self.network.node_ids[way_back.exits]
        return dict(zip(exits.tolist(), counts.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"Solution({self.network!r}, {len(self.time) - 1} steps, gap={self.gap:.1e})"
