"""The process in which runs are solved, one after another.

Dask cannot stop a running task. So each worker hands its runs to this child, which it can kill.
Jobs arrive on standard input and events leave on standard output, as lines of JSON.
"""

import json
import logging
import os
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from importlib import metadata
from typing import Any

import due_core
from sweep.execution.job import Job
from sweep.execution.provenance import provenance, reset_peak_memory
from sweep.inputs import input_hashes
from sweep.planning.identity import determining_keys
from sweep.problem import build_problem, forget_problems, solver_options
from sweep.results.store import to_dataset, write_store

_PROGRESS_SECONDS = 0.1


def serve() -> None:
    """Solve jobs until the worker closes the pipe or dies."""
    events = os.fdopen(os.dup(1), "w", encoding="utf-8", buffering=1)
    os.dup2(2, 1)  # whatever a library prints must not pass for an event
    jobs: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    logging.getLogger("due_core.readers").disabled = True  # the driver has shown these notes

    def send(event: str, **facts: Any) -> None:
        events.write(json.dumps({"event": event, **facts}) + "\n")

    version = metadata.version("due-sweep")
    while True:
        job = Job(**json.loads(jobs.get()))
        try:
            if job.version != version:
                raise due_core.InputError(
                    f"this worker has due-sweep {version}, and the driver {job.version}"
                )
            _run(job, send)
        except Exception as error:
            send("ended", status="failed", cause=_cause(error), traceback=traceback.format_exc())
        else:
            send("ended", status="converged")


def _listen(jobs: "queue.SimpleQueue[str]") -> None:
    for line in sys.stdin:
        jobs.put(line)
    os._exit(0)  # even in the middle of a solve: nobody is waiting for it


def _run(job: Job, send: Callable[..., None]) -> None:
    config, options = job.config, solver_options(job.config)
    due_core.compile_kernels()
    due_core.check_solver(**options)
    reset_peak_memory()
    started = reported = time.monotonic()
    send("started")
    problem = build_problem(config, job.inputs)
    if all(input_hashes(determining_keys(config), alone) != job.inputs for alone in (False, True)):
        forget_problems()
        raise due_core.InputError("an input file was edited after the launch; launch again")
    cpu_before = time.process_time()

    def progress(step: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > _PROGRESS_SECONDS:
            reported = time.monotonic()
            send("progress", steps_done=step)

    send("solving", cpu_before=cpu_before)
    solution = due_core.solve(
        problem.network,
        problem.demand,
        config["ds"],
        config["horizon"],
        progress=progress,
        **options,
    )
    send("writing")
    texts = {"config": config, "keys": job.keys, "inputs": job.inputs, "notes": problem.notes}
    attributes = {name: json.dumps(value) for name, value in texts.items()}
    run = to_dataset(solution, attributes | {"wall_time": time.monotonic() - started})
    with job.scratch.staged(job.id, replace=config["run"]["force"]) as path:
        write_store(run.assign_attrs(provenance()), path)


def _cause(error: Exception) -> str:
    if isinstance(error, due_core.InputError | due_core.ConvergenceError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory: {error}"
    return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    serve()
