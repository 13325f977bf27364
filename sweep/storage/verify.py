"""Checking stores after the fact."""

import json
import math
from pathlib import Path

import xarray as xr

import due_core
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
            found = pack.figures(position)
            if not max(found["gap"], found["conservation_error"]) <= found["tolerance"]:
                return f"its run {run_id:016x} misses the certificate"
            if pack.has_tensors and (cause := _run_damage(pack.run(position))):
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
    found = to_solution(run, to_network(run))
    error = due_core.recheck(
        found.network, found.ds, w=found.w, y=found.y, pi=found.pi, q=found.q, origins=found.origins
    )
    if not error <= found.tolerance:
        return f"it misses the certificate ({error:.1e})"
    for name, value in figures(found).items():
        # A figure that the store lacks was added to due-sweep after the run was solved.
        if name in run.attrs and not math.isclose(run.attrs[name], value, abs_tol=1e-300):
            return f"its {name} is {run.attrs[name]}, but its arrays give {value}"
    return None
