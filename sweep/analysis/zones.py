"""A run's results by zone."""

import pandas as pd
import xarray as xr

from due_core.assignment.by_zone import NEEDED_ARRAYS, ZoneResults
from due_core.model.zone_homes import ZoneHomes
from sweep.compat.models import model_of
from sweep.errors import SweepError
from sweep.storage.store import homes_in, model_arrays


def _homes(run: xr.Dataset) -> ZoneHomes:
    homes = homes_in(run)
    if homes is None:
        raise SweepError("the run's demand has no zones; see demand=area")
    return homes


def _results(run: xr.Dataset) -> ZoneResults:
    homes = _homes(run)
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
    homes = _homes(run)
    columns = {
        "zone": homes.zone[homes.home_zone],
        "node": run["node"].to_numpy()[homes.home_node],
        "stranded_vehicles": stranded,
    }
    return pd.DataFrame(columns, homes.home_node)[stranded > 0]
