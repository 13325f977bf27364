"""Checking stores after the fact."""

import json
import math
from pathlib import Path

import numpy as np
import xarray as xr

import due_core
from sweep.errors import DamagedError
from sweep.storage.checksums import checksum
from sweep.storage.figures import figures
from sweep.storage.store import open_store


def find_damage(path: Path) -> str | None:
    """Say what is wrong with a store, if anything.

    Raises
    ------
    OSError, MemoryError
        If this machine cannot read the store just now, which is no fault of the store.
    """
    try:
        run = open_store(path, lazy=False).load()
        arrays = {str(name): array.to_numpy() for name, array in run.variables.items()}
        for name, expected in json.loads(run.attrs["checksums"]).items():
            if name not in arrays or checksum(arrays[name]) != expected:
                return f"its array {name} has a missing or altered file"
        tensors = {name: arrays[name] for name in ("w", "y", "pi", "q")}
        error = due_core.recheck(_network(run), run.attrs["ds"], **tensors)
        if not error <= run.attrs["tolerance"]:
            return f"it misses the certificate ({error:.1e})"
        for name, value in figures(arrays, run.attrs["ds"]).items():
            if not math.isclose(run.attrs.get(name, math.nan), value, abs_tol=1e-300):
                return f"its {name} is {run.attrs.get(name)}, but its arrays give {value}"
        return None
    except DamagedError as error:
        return error.cause
    except Exception as error:  # codecs raise all sorts on garbled bytes
        missing = isinstance(error, FileNotFoundError | NotADirectoryError)
        if isinstance(error, MemoryError) or (getattr(error, "errno", None) and not missing):
            raise
        return f"it cannot be read ({type(error).__name__}: {error})"


def _network(run: xr.Dataset) -> due_core.Network:
    ids = np.array(run["node"].to_numpy().tolist(), dtype=object)
    return due_core.Network.from_arrays(
        *(run[name].to_numpy() for name in ("from_node", "to_node", "free_flow_time", "capacity")),
        origin=run.attrs["origin"],
        no_through=ids[~run["through"].to_numpy()].tolist(),
    )
