"""Solving, measuring and storing the runs of one job, inside a solver process."""

import functools
import json
import time
import traceback
import uuid
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import due_core
from due_core import InputError, Solution
from due_core.assignment.compiling import compile_model
from sweep.config.columns import ABSENT, find, row_of, rows_of
from sweep.config.identity import labelled
from sweep.config.inputs import input_hashes
from sweep.config.problem import (
    ARRIVAL_HINT,
    Problem,
    build_problem,
    forget_problems,
    solve_problem,
    solver_options,
)
from sweep.config.spec import Source
from sweep.execution.job import PACK_BYTES, STORED, TASK_SECONDS, Job, Result
from sweep.execution.measure import measure
from sweep.execution.progress import NO_RUN, WorkerProgress
from sweep.execution.provenance import provenance, reset_peak_memory
from sweep.storage.metrics import Measured, save_metrics
from sweep.storage.outcome import Outcome, Status
from sweep.storage.ownership import make_folder
from sweep.storage.pack import Pack, Packer
from sweep.storage.store import incidents_of, open_store, to_dataset, to_solution, write_store

# The driver reads a run's gap from a file, which is not worth writing for shorter runs than this.
_SHOW_GAP_AFTER_SECONDS = 1.0


class Work:
    """One job in progress. An error in a run becomes that run's outcome, and the others go on."""

    def __init__(self, job: Job, progress: WorkerProgress) -> None:
        self._job = job
        self._progress = progress
        self._settings = job.settings
        self._failures: dict[int, Outcome] = {}
        self._checked_solvers: set[Source] = set()
        self._writing_seconds = 0.0
        self._has_shown_gap = False
        # These two hold results until `_flush` writes them.
        self._packer = Packer(job.settings.keeps_tensors)
        self._measurements: dict[tuple[str, str], Measured] = {}

    def run(self) -> Result:
        """Do the runs in order, until all have ended or the task's time is up.

        With ``run.fail_fast``, the first failure ends the job too.
        """
        runs = self._job.runs
        started = time.monotonic()
        runs_ended = 0
        reset_peak_memory()
        rows = zip(rows_of(runs.keys, len(runs)), rows_of(runs.inputs, len(runs)), strict=True)
        for position, (keys, inputs) in enumerate(rows):
            self._progress.begin(position)
            try:
                self._do_run(position, keys, inputs)
            except Exception as error:
                self._record_failure([position], error, solver=keys["solver.name"])
            if self._has_shown_gap:
                self._job.scratch.forget_gap(runs.id(position))
            runs_ended += 1

            if self._packer.bytes > PACK_BYTES:
                self._flush()
            if time.monotonic() - started > TASK_SECONDS:
                break
            if self._failures and self._settings.fail_fast:
                break
        self._flush()
        return Result(
            failures=self._failures,
            unfinished=np.arange(runs_ended, len(runs)),
            seconds=time.monotonic() - started - self._writing_seconds,
        )

    def _do_run(self, position: int, keys: Mapping[str, Any], inputs: Mapping[str, str]) -> None:
        """Solve and store one run, unless it lacks only metrics. Then apply the metrics."""
        job = self._job
        progress = self._progress
        spec = job.context.spec(keys, inputs)
        self._check_solver(spec.solver)
        progress.start_clock()
        started = time.monotonic()
        problem = build_problem(spec)
        self._check_inputs(keys, inputs)

        store_paths = job.runs.extra.get(STORED)
        if store_paths and store_paths[position] is not ABSENT:
            stored_run = _open_stored_run(store_paths[position], job.runs.ids[position])
            network = problem.network
            if network.spaces is not None:  # the store also has the closures of exits that filled
                network = replace(network, incidents=incidents_of(stored_run))
            solution = to_solution(stored_run, network)
        else:
            self._load_kernels(problem)
            progress.start_solving(problem.is_iterated_needlessly)
            # Recording each step would slow the small runs that share a job.
            on_step = None
            if keys["run.timeout"] or len(job.runs) == 1:
                on_step = progress.record_step
            on_sweep = functools.partial(self._show_gap, position, started)
            solution = solve_problem(spec, problem, on_step, on_sweep)
            progress.stop_clock()  # a solved run is never thrown away for time
            self._store(position, solution, problem, wall_time=time.monotonic() - started)

        if self._settings.metrics:
            self._apply_metrics(position, solution)

    def _load_kernels(self, problem: Problem) -> None:
        """Load the kernels of the problem's model, outside the run's timeout."""
        self._progress.stop_clock()
        compile_model(problem.model)
        self._progress.start_clock()

    def _apply_metrics(self, position: int, solution: Solution) -> None:
        """Apply the user's metrics, which get the whole of ``run.timeout`` anew."""
        run_id = int(self._job.runs.ids[position])
        self._progress.start_clock()
        errors = measure(self._settings.metrics, run_id, solution, self._measurements)
        self._progress.stop_clock()
        if errors:
            self._failures[position] = Outcome(Status.CONVERGED, "; ".join(errors))

    def _show_gap(self, position: int, started: float, _iteration: int, gap: float) -> None:
        """Pass the latest gap to the worker, and in a long run to the driver too."""
        self._progress.record_gap(gap)
        if time.monotonic() - started > _SHOW_GAP_AFTER_SECONDS:
            self._has_shown_gap = True
            self._job.scratch.tell_gap(self._job.runs.id(position), gap)

    def _check_solver(self, solver: Source) -> None:
        """Check this worker's version and a solver, before the run, so that no import is timed."""
        if solver in self._checked_solvers:
            return
        version = _installed_version()
        if version != self._job.version:
            raise InputError(
                f"this worker has due-sweep {version}, and the driver {self._job.version}"
            )
        due_core.check_solver(**solver_options(solver))
        self._checked_solvers.add(solver)

    def _check_inputs(self, keys: Mapping[str, Any], inputs: Mapping[str, str]) -> None:
        """Check that the input files still have the hashes from which the run's id was made.

        This comes after reading them, so that no result is stored under another content's id.
        """
        if not inputs:
            return
        located = self._job.context.located(keys)
        for alone in (False, True):
            if input_hashes(located, alone).items() <= inputs.items():
                return
        forget_problems()
        raise InputError("an input file was edited after the launch; launch again")

    def _store(self, position: int, solution: Solution, problem: Problem, wall_time: float) -> None:
        """Add a solved run to the next pack, or write a store of its own."""
        job = self._job
        if self._settings.packed or not self._settings.keeps_tensors:
            if not self._packer.fits(solution):
                self._flush()
                self._progress.begin(position)  # `_flush` left it at no run
            self._packer.add(position, solution, wall_time, problem.notes)
            return

        description = {
            "config": job.context.whole_config(row_of(job.runs.keys, position)),
            "keys": row_of(labelled(job.runs).keys, position),
            "inputs": row_of(job.runs.inputs, position),
            "notes": problem.notes,
        }
        attributes = {name: json.dumps(value) for name, value in description.items()}
        run = to_dataset(solution, attributes | {"wall_time": wall_time})
        store = job.scratch.folder.store(job.runs.id(position))
        with job.scratch.staged(store, replace=self._settings.force) as path:
            write_store(run.assign_attrs(provenance()), path)

    def _flush(self) -> None:
        """Write the metrics, and then the pack that makes its runs count as done."""
        started = time.monotonic()
        job = self._job
        folder = job.scratch.folder
        packer = self._packer
        measurements = self._measurements
        self._packer = Packer(self._settings.keeps_tensors)
        self._measurements = {}
        self._progress.begin(NO_RUN)
        try:
            if measurements:
                save_metrics(folder, measurements)
            if packer.positions:
                make_folder(folder.packs)
                with job.scratch.staged(folder.packs / f"{uuid.uuid4().hex[:16]}.zarr") as path:
                    packer.write(path, job.runs, job.context, provenance())
        except Exception as error:
            # Every run fails whose results were waiting to be written.
            measured_ids = [run_id for each in measurements.values() for run_id in each.values]
            measured_positions = find(job.runs.ids, np.array(measured_ids, np.uint64))
            self._record_failure([*packer.positions, *measured_positions.tolist()], error)
        self._writing_seconds += time.monotonic() - started

    def _record_failure(self, positions: list[int], error: Exception, solver: str = "") -> None:
        """Make an error the outcome of some runs. Only an unexpected one keeps its traceback."""
        if isinstance(error, due_core.ConvergenceError) and self._progress.is_iterated_needlessly:
            outcome = Outcome(Status.FAILED, f"{error}; {ARRIVAL_HINT}")
        elif isinstance(error, InputError | due_core.ConvergenceError):
            outcome = Outcome(Status.FAILED, str(error))
        else:
            cause = self._describe_unexpected(error, solver)
            outcome = Outcome(Status.FAILED, cause, traceback=traceback.format_exc())
        self._failures |= dict.fromkeys(positions, outcome)

    def _describe_unexpected(self, error: Exception, solver: str) -> str:
        """Describe an error, and name the solver if it is the user's own and was running."""
        if isinstance(error, MemoryError):
            cause = f"out of memory: {error}"
        else:
            cause = f"{type(error).__name__}: {error}"
        frames = traceback.extract_tb(error.__traceback__)
        was_solving = any(frame.name == "solve_problem" for frame in frames)
        if was_solving and solver in self._job.context.supplied:
            return f"the solver {solver} failed: {cause}"
        return cause


@functools.cache
def _installed_version() -> str:
    return metadata.version("due-sweep")


def _open_stored_run(path: str, run_id: np.uint64) -> Any:
    """Read a run from its own store, or from a pack."""
    if Path(path).parent.name != "packs":
        return open_store(Path(path), lazy=False)
    pack = _loaded_pack(path)
    positions = np.flatnonzero(pack.ids == run_id)
    return pack.run(int(positions[-1]))


@functools.lru_cache(maxsize=1)
def _loaded_pack(path: str) -> Pack:
    """Read a whole pack. One is enough to keep, since the driver sends a pack's runs together."""
    pack = Pack(Path(path), lazy=False)
    pack.data.load()
    return pack
