"""Checking stores after the fact."""

import json
import math
from pathlib import Path

import xarray as xr

from due_core.assignment.models import model_named
from sweep.errors import DamagedError
from sweep.storage.checksums import checksum
from sweep.storage.indicators import figures
from sweep.storage.pack import Pack
from sweep.storage.store import open_store, to_network, to_solution


def find_damage(path: Path) -> str | None:
    """Say what is wrong with a store or a pack, if anything.

    Raises
    ------
    OSError, MemoryError
        If this machine cannot read the store just now, which is no fault of the store.
    """
    try:
        if path.parent.name != "packs":
            return _run_damage(open_store(path, lazy=False).load())
        pack = Pack(path, lazy=False)
        pack.data.load()  # which checks every file
        for position, run_id in enumerate(pack.ids):
            values = pack.figures(position)
            if not max(values["gap"], values["conservation_error"]) <= values["tolerance"]:
                return f"its run {run_id:016x} misses the certificate"
            cause = _run_damage(pack.run(position)) if pack.has_tensors else None
            if cause:
                return f"of its run {run_id:016x}, {cause}"
        return None
    except DamagedError as error:
        return error.cause
    except Exception as error:  # codecs raise all sorts on garbled bytes
        missing = isinstance(error, FileNotFoundError | NotADirectoryError)
        if isinstance(error, MemoryError) or (getattr(error, "errno", None) and not missing):
            raise
        return f"it cannot be read ({type(error).__name__}: {error})"


def _run_damage(run: xr.Dataset) -> str | None:
    for name, expected in json.loads(run.attrs["checksums"]).items():
        if name not in run.variables or checksum(run.variables[name].to_numpy()) != expected:
            return f"its array {name} has a missing or altered file"
    solution = to_solution(run, to_network(run))
    error = model_named(solution.model).recheck(solution)
    if not error <= solution.tolerance:
        return f"it misses the certificate ({error:.1e})"
    for name, value in figures(solution).items():
        # An indicator that the store lacks was added to due-sweep after the run was solved.
        if name in run.attrs and not math.isclose(run.attrs[name], value, abs_tol=1e-300):
            return f"its {name} is {run.attrs[name]}, but its arrays give {value}"
    return None
