"""Simulating one run in each case, and summing up what became of its vehicles."""

import math
from collections.abc import Iterator, Sequence
from importlib import metadata

import numpy as np
import xarray as xr

from due_core.model.arrays import Floats
from due_core.model.arrivals import ARRIVAL_SHARES, arrival_times_of_windows
from sweep.analysis.accessor import DueAccessor
from sweep.analysis.vehicles import vehicles_of
from sweep.errors import SweepError
from sweep.simulation.engine import Trips, drive
from sweep.simulation.roads import Roads
from sweep.storage.simulations import CASES, NO_BLOCKING, Simulation

# Raise this when a change would alter results, so that stored ones are simulated again.
_METHOD_VERSION = 1

_CURVE_POINTS = 201


def simulator_version() -> str:
    """What determines a simulation's result, beside the run and the case."""
    try:
        return f"UXsim {metadata.version('uxsim')}, method {_METHOD_VERSION}"
    except metadata.PackageNotFoundError:
        raise SweepError("simulating needs UXsim: pip install 'due-sweep[simulate]'") from None


def simulate_cases(
    run: xr.Dataset,
    cases: Sequence[str] = CASES,
    *,
    run_id: str = "",
    solve: str = "",
    memory: float = math.inf,
) -> Iterator[Simulation]:
    """Yield each case as soon as it is done. `run_id` and `solve` go into the records."""
    simulator = simulator_version()
    due = DueAccessor(run)
    traffic = due.traffic
    vehicles = vehicles_of(traffic)
    is_event = (vehicles["kind"] == "event").to_numpy()
    is_used = np.zeros(len(traffic.tail), bool)
    for route in set(vehicles["route"]):
        is_used[list(route)] = True
    if not is_event.any() or not is_used.any():
        raise SweepError("UXsim drives whole vehicles, and not one of this run's makes a trip")
    roads = Roads(run, traffic, is_used)
    services = {link: traffic.service(link) for link in np.flatnonzero(is_used).tolist()}
    trips = Trips(vehicles["departure"].to_numpy(), vehicles["route"].tolist())

    clock = np.linspace(0, traffic.end, _CURVE_POINTS)
    own_curve = due.trips(clock, of="event")["arrivals"].sum("node").to_numpy()
    # The curve ends with the event's last arrival, though background traffic may go on.
    n_points = int(np.argmax(np.isclose(own_curve, own_curve[-1], rtol=1e-9))) + 1

    for case in cases:
        arrivals = drive(roads.in_case(case), services, trips, traffic.end, memory)
        is_stuck = np.isinf(arrivals.minute)
        times = np.sort(arrivals.minute[is_event & ~is_stuck])
        stuck = int((is_event & is_stuck).sum())
        figures = _arrival_times(times, stuck + traffic.stranded)
        figures["stuck_vehicles"] = stuck
        figures["stuck_at_closures"] = int((is_event & arrivals.is_cut_off).sum())
        if not is_event.all():
            figures["background_stuck_vehicles"] = int((~is_event & is_stuck).sum())
        ranks = np.unique(np.linspace(0, len(times), _CURVE_POINTS).round().astype(int))
        yield Simulation(
            run_id=run_id,
            case=case,
            solve=solve,
            simulator=simulator,
            figures=figures,
            minutes=np.r_[times[:1] if len(times) else 0.0, times][ranks].round(3).tolist(),
            arrived=ranks.tolist(),
            equilibrium_minutes=clock[:n_points].round(3).tolist(),
            equilibrium_arrived=own_curve[:n_points].round(2).tolist(),
            notes=[] if case == NO_BLOCKING else roads.notes,
        )


def _arrival_times(times: Floats, missing: float) -> dict[str, float]:
    """The indicators of some sorted arrivals, as a run's own are defined. The `missing` count."""
    if not len(times):
        return dict.fromkeys(ARRIVAL_SHARES, math.inf)
    indicators = arrival_times_of_windows(times, times, np.ones(len(times)), missing)
    return {name: round(minute, 3) for name, minute in indicators.items()}
