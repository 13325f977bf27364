"""How much of a figure's variance each sampled key explains."""

import math
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.cube import cube_of
from sweep.analysis.selection import Selection, select_runs
from sweep.config.keys import DESIGN, SAMPLE
from sweep.errors import SweepError
from sweep.storage.folder import PathLike

CONFIDENCE = 0.95

_RESAMPLES, _MOST_RESAMPLED = 500, 20_000_000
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
        are NaN where the figure does not vary.

    Raises
    ------
    ValueError
        If the design is another, or a run has no such figure.
    """
    return indices_of(select_runs(out, selection), figure)


def indices_of(chosen: Selection, figure: str) -> xr.Dataset:
    """As `sensitivity`, for runs that are already open."""
    from SALib.analyze import sobol

    designs = chosen.catalog.designs
    present = chosen.catalog.names.key(DESIGN).values
    names = [name for name in present if designs.get(name, {}).get("kind") == "saltelli"]
    if not names:
        raise SweepError("Sobol indices need samples that were drawn with plan.design=saltelli")
    if len(names) > 1:
        raise SweepError(f"the folder has several designs; choose one, as in design={names[0]!r}")
    if DESIGN in chosen.dims:
        chosen = Selection.of(chosen.catalog, {DESIGN: names[0]})
    cube = cube_of(chosen)
    keys = designs[names[0]]["keys"]
    if figure not in cube.data_vars or cube[figure].dtype != float:
        offered = ", ".join(str(name) for name, values in cube.items() if values.dtype == float)
        raise SweepError(f"there is no figure {figure!r}; there are: {offered}")
    size = cube.sizes.get(SAMPLE, 0)
    if not size or size % (len(keys) + 2) or cube[SAMPLE][-1] != size - 1:
        raise SweepError("Sobol indices need every sample of the design; leave none out")
    values = cube[figure].transpose(..., SAMPLE)
    if never := int(np.isinf(values).sum()):
        raise SweepError(
            f"{figure} is infinite in {never:,} of {values.size:,} runs, as when vehicles are "
            "stranded, so it has no variance to explain; try stranded_vehicles"
        )
    if lacking := int((~np.isfinite(values)).sum()):
        raise SweepError(
            f"{lacking:,} of {values.size:,} runs have no {figure}, and leaving them out would "
            "bias the indices; due-sweep status says why"
        )
    found = np.full((2, 2, math.prod(values.shape[:-1]), len(keys)), np.nan)
    resamples = int(np.clip(_MOST_RESAMPLED // size, 30, _RESAMPLES))
    for k, row in enumerate(values.to_numpy().reshape(-1, size)):
        if np.ptp(row) > 1e-12 * np.abs(row).max():
            problem = {"num_vars": len(keys), "names": keys}
            result = sobol.analyze(problem, row, False, resamples, CONFIDENCE, seed=1)
            found[:, :, k] = [[result[name], result[f"{name}_conf"]] for name in _INDICES.values()]
    dims, shape = (*values.dims[:-1], "key"), (*values.shape[:-1], len(keys))
    variables = {
        name + ending: (dims, (index + sign * half).reshape(shape))
        for name, (index, half) in zip(_INDICES, found, strict=True)
        for ending, sign in (("", 0), ("_low", -1), ("_high", 1))
    }
    labels = {dim: values[dim] for dim in dims[:-1]} | {"key": np.array(keys, dtype=object)}
    return xr.Dataset(variables, labels, {"figure": figure, "confidence": CONFIDENCE})
