"""The process in which runs are solved, one after another.

Dask cannot stop a running task. So each worker hands its runs to this child, which it can kill.
They talk over a socket.
"""

import gc
import json
import logging
import os
import queue
import threading
import time
import traceback
from collections.abc import Callable
from importlib import metadata
from multiprocessing.connection import Connection

import due_core
from sweep.config.inputs import input_hashes
from sweep.config.keys import nested
from sweep.config.problem import (
    Problem,
    build_problem,
    forget_problems,
    solve_problem,
    solver_options,
)
from sweep.config.spec import Run
from sweep.execution.job import Job, Progress
from sweep.execution.measure import measure
from sweep.execution.provenance import provenance, reset_peak_memory
from sweep.storage.metrics import save_metrics
from sweep.storage.outcome import Outcome, Status
from sweep.storage.store import open_store, to_dataset, to_solution, write_store

_PROGRESS_SECONDS = 0.1


def serve(descriptor: int) -> None:
    """Solve jobs until the worker closes the line or dies."""
    line = Connection(descriptor)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(line, jobs), daemon=True).start()
    logging.getLogger("due_core.readers").disabled = True  # the driver has shown these notes
    version = metadata.version("due-sweep")
    due_core.compile_kernels()
    gc.freeze()
    gc.enable()
    while True:
        job = jobs.get()
        try:
            if job.version != version:
                raise due_core.InputError(
                    f"this worker has due-sweep {version}, and the driver {job.version}"
                )
            line.send(_run(job, line.send))
        except Exception as error:
            line.send(Outcome(Status.FAILED, _cause(error, job.run), traceback.format_exc()))


def _listen(line: Connection, jobs: "queue.SimpleQueue[Job]") -> None:
    try:
        while True:
            jobs.put(line.recv())
    except (EOFError, OSError):
        os._exit(0)  # even in the middle of a solve: nobody is waiting for it
    except Exception:
        traceback.print_exc()
        os._exit(1)


def _run(job: Job, send: Callable[[Progress], None]) -> Outcome:
    run, folder = job.run, job.scratch.folder
    due_core.check_solver(**solver_options(run.spec.solver))  # its imports are not timed
    reset_peak_memory()
    started = time.monotonic()
    send(Progress(is_timed=True))
    problem = build_problem(run.spec)
    if not any(input_hashes(run.config, a).items() <= run.inputs.items() for a in (False, True)):
        forget_problems()
        raise due_core.InputError("an input file was edited after the launch; launch again")
    if job.force or not folder.store(run.id).exists():
        solution = _solve_and_store(job, problem, started, send)
    else:
        solution = to_solution(open_store(folder.store(run.id), lazy=False), problem.network)
    if not job.metrics:
        return Outcome(Status.CONVERGED)
    send(Progress(is_timed=True))
    measured = measure(job.metrics, run.id, solution)
    save_metrics(folder, measured)
    errors = [error for each in measured.values() for error in each.errors.values()]
    return Outcome(Status.CONVERGED, "; ".join(errors) or None)


def _solve_and_store(
    job: Job, problem: Problem, started: float, send: Callable[[Progress], None]
) -> due_core.Solution:
    run, reported, cpu_before = job.run, 0.0, time.process_time()

    def progress(step: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > _PROGRESS_SECONDS:
            reported = time.monotonic()
            send(Progress(True, step, cpu_before))

    solution = solve_problem(run.spec, problem, progress)
    send(Progress(is_timed=False))  # a solved run is never thrown away for time
    texts = {"config": nested(run.config), "keys": {**run.keys}, "inputs": {**run.inputs}}
    attributes = {name: json.dumps(value) for name, value in texts.items()}
    attributes["notes"] = json.dumps(problem.notes)
    stored = to_dataset(solution, attributes | {"wall_time": time.monotonic() - started})
    with job.scratch.staged(run.id, replace=job.force) as path:
        write_store(stored.assign_attrs(provenance()), path)
    return solution


def _cause(error: Exception, run: Run) -> str:
    if isinstance(error, due_core.InputError | due_core.ConvergenceError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    in_plug_in = run.spec.solver.supplied and any(f.name == "solve_problem" for f in frames)
    blame = f"the solver {run.spec.solver.name} failed: " if in_plug_in else ""
    return f"{blame}{type(error).__name__}: {error}"
