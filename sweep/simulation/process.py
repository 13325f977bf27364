"""Simulating in a child of the Dask worker, as runs are solved.

UXsim holds Python's lock while it works, and changes matplotlib's settings. A child also keeps
the worker alive if the simulator crashes, and can be ended at any time.
"""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from due_core.errors import InputError
from sweep.execution.child import keep_child, serve_jobs, take_child
from sweep.simulation.cases import simulate_cases
from sweep.storage.pack import Pack
from sweep.storage.scratch import Scratch
from sweep.storage.simulations import save_simulation
from sweep.storage.store import open_store

_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Job:
    """The cases that one run lacks. `position` is its place in `store`, if that is a pack."""

    run_id: str
    solve: str
    store: Path
    position: int | None
    cases: tuple[str, ...]
    scratch: Scratch
    memory: float


class Result(NamedTuple):
    """Why a job could not be finished, if so. What it did finish is in the folder."""

    cause: str | None = None


def supervise(job: Job) -> Result:
    """Have a child do a job. This is the task that Dask runs."""
    if not job.scratch.owner.exists():
        return Result(f"a worker cannot see {job.scratch.folder.root}, which all must share")
    child = take_child(job.scratch.path, module=__name__)
    child.send(job)
    try:
        while job.scratch.owner.exists():
            result: Result | None = child.receive(_POLL_SECONDS)
            if result is not None:
                keep_child(child)
                return result
    except EOFError:
        return Result(f"the simulator {child.kill(patience=1.0)}")
    child.kill()
    return Result("it was interrupted")


def serve(socket_descriptor: int, progress_descriptor: int) -> None:
    """Do jobs until the worker closes the connection or dies."""
    serve_jobs(socket_descriptor, _work, prepare=lambda: importlib.import_module("uxsim"))


def _work(job: Job) -> Result:
    try:
        if job.position is None:
            run = open_store(job.store, lazy=False)
        else:
            run = Pack(job.store, lazy=False).run(job.position)
        memory = min(job.memory, psutil.virtual_memory().available)
        done = simulate_cases(run, job.cases, run_id=job.run_id, solve=job.solve, memory=memory)
        for simulation in done:
            save_simulation(job.scratch.folder, simulation)
    except (InputError, OSError) as error:
        return Result(str(error))
    return Result()
