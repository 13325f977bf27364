"""The results of simulations, with one record for each run and case."""

import hashlib
import math
from dataclasses import asdict, dataclass
from pathlib import Path

from sweep.storage.folder import FORMAT_VERSION, Folder, named_by_hash, read_json
from sweep.storage.ownership import make_folder, write_record
from sweep.storage.store_index import Stored

NO_BLOCKING = "no blocking"
SPILLBACK = "spillback"
INFLOW_CAPPED = "inflow capped"
CASES = (NO_BLOCKING, SPILLBACK, INFLOW_CAPPED)


@dataclass(frozen=True)
class Simulation:
    """What became of one run's vehicles in one case.

    Attributes
    ----------
    solve
        Which solve of the run was simulated; see `solve_of`.
    simulator
        The versions of UXsim, and of the way in which runs are given to it.
    figures
        The arrival times and the stuck vehicles, by name.
    minutes, arrived
        The curve of the event's cumulative arrivals.
    equilibrium_minutes, equilibrium_arrived
        The same curve of the run itself.
    notes
        What had to be assumed about the roads.
    """

    run_id: str
    case: str
    solve: str
    simulator: str
    figures: dict[str, float]
    minutes: list[float]
    arrived: list[float]
    equilibrium_minutes: list[float]
    equilibrium_arrived: list[float]
    notes: list[str]


def solve_of(stored: Stored) -> str:
    """A hash that changes whenever the runs of a store are solved again."""
    facts = [str(stored.attributes.get(name)) for name in ("created", "checksums", "cpu_time")]
    return _hash(" ".join(facts))


def save_simulation(folder: Folder, simulation: Simulation) -> None:
    """Write a record whole or not at all, in the place of any earlier one of its run and case."""
    # JSON has no infinity.
    figures = {
        name: value if math.isfinite(value) else None for name, value in simulation.figures.items()
    }
    record = {"format_version": FORMAT_VERSION, **asdict(simulation), "figures": figures}
    make_folder(folder.simulations)
    name = _hash(f"{simulation.run_id} {simulation.case}")
    write_record(folder.simulations / f"{name}.json", record, aside=folder.replaced)


def read_simulations(folder: Folder) -> list[Simulation]:
    """All records of a folder. A damaged one counts as missing, so it is simulated again."""
    simulations = map(_read, named_by_hash(folder.simulations, ".json"))
    return [simulation for simulation in simulations if simulation is not None]


def _read(path: Path) -> Simulation | None:
    record = read_json(path) or {}
    try:
        del record["format_version"]
        record["figures"] = {
            name: math.inf if value is None else value for name, value in record["figures"].items()
        }
        return Simulation(**record)
    except (KeyError, TypeError, AttributeError):
        return None


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
