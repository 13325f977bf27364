"""How much of an indicator's variance each sampled key explains."""

from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.cube import cube_of
from sweep.analysis.selection import Selection, select_runs
from sweep.config.columns import Array
from sweep.config.keys import DESIGN, SAMPLE
from sweep.errors import SweepError
from sweep.storage.folder import PathLike

CONFIDENCE = 0.95

# The bootstrap draws fewer resamples of a large design, so that its values fit in memory.
_MOST_RESAMPLES = 500
_FEWEST_RESAMPLES = 30
_MOST_RESAMPLED_VALUES = 20_000_000

# Values that differ by less than this share differ only by rounding, and have no indices.
_ROUNDING = 1e-12

# Our names of the indices, and SALib's.
_INDICES = {"first_order": "S1", "total_order": "ST"}


def sensitivity(out: PathLike, figure: str, /, **selection: Any) -> xr.Dataset:
    """Estimate Sobol indices from a sweep with ``plan.design=saltelli``.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    figure : str
        A variable of its cube, which may be a metric.
    **selection
        As for `open_cube`. If the folder has several of Saltelli's designs, choose a ``design``.

    Returns
    -------
    xarray.Dataset
        By ``key`` and any listed axes: ``first_order``, the share of the variance that the key
        explains alone, and ``total_order``, the share in which it has any part. Each has the ends
        of its 95 % bootstrap interval, as in ``first_order_low`` and ``first_order_high``. They
        are NaN where the variable does not vary.

    Raises
    ------
    ValueError
        If the design is another, or a run has no such variable.
    """
    return indices_of(select_runs(out, selection), figure)


def indices_of(chosen: Selection, figure: str) -> xr.Dataset:
    """As `sensitivity`, for runs that are already open."""
    design = _saltelli_design(chosen)
    keys = chosen.catalog.designs[design]["keys"]
    if DESIGN in chosen.dims:
        chosen = Selection.of(chosen.catalog, {DESIGN: design})
    values = _values_by_sample(cube_of(chosen), figure, len(keys))

    # Each combination of the other swept keys gets indices of its own.
    rows = values.to_numpy().reshape(-1, values.sizes[SAMPLE])
    estimates = [_estimate(row, keys) for row in rows]
    other_dims = values.dims[:-1]
    dims = (*other_dims, "key")
    shape = (*values.shape[:-1], len(keys))
    variables = {}
    for name, symbol in _INDICES.items():
        index = np.reshape([estimate[symbol] for estimate in estimates], shape)
        half_width = np.reshape([estimate[f"{symbol}_conf"] for estimate in estimates], shape)
        variables[name] = (dims, index)
        variables[f"{name}_low"] = (dims, index - half_width)
        variables[f"{name}_high"] = (dims, index + half_width)
    labels = {dim: values[dim] for dim in other_dims} | {"key": np.array(keys, dtype=object)}
    return xr.Dataset(variables, labels, {"figure": figure, "confidence": CONFIDENCE})


def _saltelli_design(chosen: Selection) -> Any:
    """The name of the runs' one design of Saltelli's kind."""
    designs = chosen.catalog.designs
    present = chosen.catalog.names.key(DESIGN).values
    names = [name for name in present if designs.get(name, {}).get("kind") == "saltelli"]
    if not names:
        raise SweepError("Sobol indices need samples that were drawn with plan.design=saltelli")
    if len(names) > 1:
        raise SweepError(f"the folder has several designs; choose one, as in design={names[0]!r}")
    return names[0]


def _values_by_sample(cube: xr.Dataset, figure: str, key_count: int) -> xr.DataArray:
    """A variable with ``sample`` as its last dimension. Every sample must have a finite value."""
    if figure not in cube.data_vars or cube[figure].dtype != float:
        offered = ", ".join(str(name) for name, values in cube.items() if values.dtype == float)
        raise SweepError(f"there is no figure {figure!r}; there are: {offered}")
    size = cube.sizes.get(SAMPLE, 0)
    # Saltelli's design comes in blocks: two base samples, and one mixture of them per key.
    if not size or size % (key_count + 2) or cube[SAMPLE][-1] != size - 1:
        raise SweepError("Sobol indices need every sample of the design; leave none out")
    values = cube[figure].transpose(..., SAMPLE)
    infinite = int(np.isinf(values).sum())
    if infinite:
        raise SweepError(
            f"{figure} is infinite in {infinite:,} of {values.size:,} runs, as when vehicles are "
            "stranded, so it has no variance to explain; try stranded_vehicles"
        )
    missing = int(np.isnan(values).sum())
    if missing:
        raise SweepError(
            f"{missing:,} of {values.size:,} runs have no {figure}, and leaving them out would "
            "bias the indices; due-sweep status says why"
        )
    return values


def _estimate(values: Array, keys: list[str]) -> Any:
    """The indices and the half-widths of their intervals, by SALib's names and then by key."""
    from SALib.analyze import sobol

    if np.ptp(values) <= _ROUNDING * np.abs(values).max():
        return dict.fromkeys(("S1", "S1_conf", "ST", "ST_conf"), np.full(len(keys), np.nan))
    resamples = np.clip(_MOST_RESAMPLED_VALUES // len(values), _FEWEST_RESAMPLES, _MOST_RESAMPLES)
    return sobol.analyze(
        {"num_vars": len(keys), "names": keys},
        values,
        calc_second_order=False,
        num_resamples=int(resamples),
        conf_level=CONFIDENCE,
        seed=1,
    )
