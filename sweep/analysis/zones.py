"""A run's results by zone."""

import pandas as pd
import xarray as xr

from due_core.assignment.by_zone import NEEDED_ARRAYS, ZoneResults
from sweep.compat.models import model_of
from sweep.errors import SweepError
from sweep.storage.store import homes_in, model_arrays


def _results(run: xr.Dataset) -> ZoneResults:
    homes = homes_in(run)
    if homes is None:
        raise SweepError("the run's demand has no zones; see demand=area")
    tensors = model_of(run.attrs).tensors
    arrays = model_arrays(run, {name: tensors[name] for name in NEEDED_ARRAYS})
    return ZoneResults(homes, run.attrs["ds"], arrays)


def zone_table(run: xr.Dataset) -> pd.DataFrame:
    """One row per zone, indexed by its name."""
    columns = _results(run).indicators()
    return pd.DataFrame(columns, pd.Index(run["zone"].to_numpy().tolist(), name="zone"))


def stranded_homes(run: xr.Dataset) -> pd.DataFrame:
    """Where the stranded live: a row per zone and node that has any, indexed by node position."""
    stranded = _results(run).home_stranded
    if not stranded.any():
        return pd.DataFrame(columns=["zone", "node", "stranded_vehicles"])
    nodes = run["home_node"].to_numpy()
    columns = {
        "zone": run["zone"].to_numpy()[run["home_zone"].to_numpy()],
        "node": run["node"].to_numpy()[nodes],
        "stranded_vehicles": stranded,
    }
    return pd.DataFrame(columns, nodes)[stranded > 0]
