"""Checking stores after the fact."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import due_core
from sweep.results.store import checksum, open_store


def find_damage(path: Path) -> str | None:
    """Say what is wrong with a store, if anything.

    Raises
    ------
    OSError, MemoryError
        If this machine cannot read the store just now, which is no fault of the store.
    """
    try:
        run = open_store(path, lazy=False).load()
        for name, expected in json.loads(run.attrs["checksums"]).items():
            if name not in run.variables:
                return f"the array {name} is missing"
            if checksum(run.variables[name]) != expected:
                return f"the array {name} has a missing or altered chunk"
        tensors = {name: run[name].to_numpy() for name in ("w", "y", "pi", "q")}
        error = due_core.recheck(_network(run), run.attrs["ds"], **tensors)
        return (
            None if error <= run.attrs["tolerance"] else f"it misses the certificate ({error:.1e})"
        )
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
