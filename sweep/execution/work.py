"""One job in a solver process: its runs are solved, measured and stored."""

import functools
import json
import time
import traceback
import uuid
from collections.abc import Mapping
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
from sweep.storage.store import open_store, to_dataset, to_solution, write_store

_WORTH_TELLING = 1.0  # seconds after which the driver is shown a run's gap


class Work:
    """Whatever goes wrong in one run is that run's outcome, and the others go on."""

    def __init__(self, job: Job, board: WorkerProgress) -> None:
        self._job, self._board, self._settings = job, board, job.settings
        self._failures: dict[int, Outcome] = {}
        self._packer = Packer(job.settings.keeps_tensors)
        self._measured: dict[tuple[str, str], Measured] = {}
        self._checked: set[Any] = set()
        self._writing, self._has_told = 0.0, False

    def run(self) -> Result:
        """Work until the runs or the time run out, or until a failure if that is to stop all."""
        runs, started, ended = self._job.runs, time.monotonic(), 0
        reset_peak_memory()
        rows = zip(rows_of(runs.keys, len(runs)), rows_of(runs.inputs, len(runs)), strict=True)
        for position, (keys, inputs) in enumerate(rows):
            self._board.begin(position)
            try:
                self._one(position, keys, inputs)
            except Exception as error:
                self._fail([position], error, keys["solver.name"])
            if self._has_told:
                self._job.scratch.forget_gap(runs.id(position))
            ended += 1
            if self._packer.bytes > PACK_BYTES:
                self._flush()
            if time.monotonic() - started > TASK_SECONDS or (
                self._failures and self._settings.fail_fast
            ):
                break
        self._flush()
        seconds = time.monotonic() - started - self._writing
        return Result(self._failures, np.arange(ended, len(runs)), seconds)

    def _one(self, position: int, keys: Mapping[str, Any], inputs: Mapping[str, str]) -> None:
        job, board = self._job, self._board
        spec = job.context.spec(keys, inputs)
        self._check_solver(spec.solver)
        board.start_clock()
        started = time.monotonic()
        problem = build_problem(spec)
        self._check_inputs(keys, inputs)
        if (stored := job.runs.extra.get(STORED)) and stored[position] is not ABSENT:
            solution = to_solution(
                _stored_run(stored[position], job.runs.ids[position]), problem.network
            )
        else:
            board.stop_clock()  # loading kernels is no part of a run
            compile_model(problem.model)
            board.start_clock()
            board.start_solving()
            # Telling of each step would slow the small runs that share a job.
            is_watched = keys["run.timeout"] or len(job.runs) == 1
            on_sweep = functools.partial(self._tell_gap, position, started)
            solution = solve_problem(spec, problem, board.step if is_watched else None, on_sweep)
            board.stop_clock()
            self._keep(position, solution, problem, time.monotonic() - started)
        if self._settings.metrics:
            board.start_clock()
            errors = measure(
                self._settings.metrics, int(job.runs.ids[position]), solution, self._measured
            )
            board.stop_clock()
            if errors:
                self._failures[position] = Outcome(Status.CONVERGED, "; ".join(errors))

    def _tell_gap(self, position: int, started: float, _sweep: int, gap: float) -> None:
        self._board.sweep(gap)
        if time.monotonic() - started > _WORTH_TELLING:
            self._has_told = True
            self._job.scratch.tell_gap(self._job.runs.id(position), gap)

    def _check_solver(self, solver: Source) -> None:
        """Apart from the run, so that its imports are not timed."""
        if solver not in self._checked:
            if self._job.version != (version := _version()):
                raise InputError(
                    f"this worker has due-sweep {version}, and the driver {self._job.version}"
                )
            due_core.check_solver(**solver_options(solver))
            self._checked.add(solver)

    def _check_inputs(self, keys: Mapping[str, Any], inputs: Mapping[str, str]) -> None:
        """After reading, so that no result is stored under the id of another content."""
        if inputs:
            located = self._job.context.located(keys)
            if not any(
                input_hashes(located, alone).items() <= inputs.items() for alone in (False, True)
            ):
                forget_problems()
                raise InputError("an input file was edited after the launch; launch again")

    def _keep(self, position: int, solution: Solution, problem: Problem, wall_time: float) -> None:
        job = self._job
        if self._settings.packed or not self._settings.keeps_tensors:
            if not self._packer.fits(solution):
                self._flush()
                self._board.begin(position)
            self._packer.add(position, solution, wall_time, problem.notes)
            return
        texts = {
            "config": job.context.whole_config(row_of(job.runs.keys, position)),
            "keys": row_of(labelled(job.runs).keys, position),
            "inputs": row_of(job.runs.inputs, position),
            "notes": problem.notes,
        }
        attributes = {name: json.dumps(value) for name, value in texts.items()}
        run = to_dataset(solution, attributes | {"wall_time": wall_time})
        store = job.scratch.folder.store(job.runs.id(position))
        with job.scratch.staged(store, replace=self._settings.force) as path:
            write_store(run.assign_attrs(provenance()), path)

    def _flush(self) -> None:
        """Write the metrics, and then the pack that makes its runs count as done."""
        job, packer, measured, started = self._job, self._packer, self._measured, time.monotonic()
        self._packer, self._measured = Packer(self._settings.keeps_tensors), {}
        self._board.begin(NO_RUN)
        folder = job.scratch.folder
        try:
            if measured:
                save_metrics(folder, measured)
            if packer.positions:
                make_folder(folder.packs)
                with job.scratch.staged(folder.packs / f"{uuid.uuid4().hex[:16]}.zarr") as path:
                    packer.write(path, job.runs, job.context, provenance())
        except Exception as error:
            ids = np.array([run for each in measured.values() for run in each.values], np.uint64)
            self._fail([*packer.positions, *find(job.runs.ids, ids).tolist()], error, "")
        self._writing += time.monotonic() - started

    def _fail(self, positions: list[int], error: Exception, solver: str) -> None:
        if isinstance(error, InputError | due_core.ConvergenceError):
            outcome = Outcome(Status.FAILED, str(error))
        else:
            frames = traceback.extract_tb(error.__traceback__)
            theirs = solver in self._job.context.supplied and any(
                f.name == "solve_problem" for f in frames
            )
            kind = "out of memory" if isinstance(error, MemoryError) else type(error).__name__
            cause = f"the solver {solver} failed: " * theirs + f"{kind}: {error}"
            outcome = Outcome(Status.FAILED, cause, traceback.format_exc())
        self._failures |= dict.fromkeys(positions, outcome)


@functools.cache
def _version() -> str:
    return metadata.version("due-sweep")


def _stored_run(path: str, run_id: np.uint64) -> Any:
    if Path(path).parent.name != "packs":
        return open_store(Path(path), lazy=False)
    pack = _loaded_pack(path)
    return pack.run(int(np.flatnonzero(pack.ids == run_id)[-1]))


@functools.lru_cache(maxsize=1)
def _loaded_pack(path: str) -> Pack:
    pack = Pack(Path(path), lazy=False)
    pack.data.load()
    return pack
