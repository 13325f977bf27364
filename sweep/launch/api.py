"""`sweep.run`, which launches a sweep from Python."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from due_core import InputError
from sweep.analysis.cube import cube_of
from sweep.analysis.selection import select_runs
from sweep.config.supplied import Supplies
from sweep.launch.launch import launch
from sweep.planning.expand import expand
from sweep.planning.from_python import settings_of, table_of
from sweep.planning.plan import make_plan
from sweep.storage.folder import PathLike

if TYPE_CHECKING:
    from distributed import Client


def run(
    config: Mapping[str, Any] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    samples: Any = None,
    out: PathLike | None = None,
    client: "Client | None" = None,
    config_dir: PathLike | Sequence[PathLike] = (),
) -> xr.Dataset:
    """Launch a sweep, as the command ``due-sweep`` does, and return its cube.

    Only what the folder lacks is solved. No ``__main__`` guard is needed.

    Parameters
    ----------
    config : mapping, optional
        One value for each dotted key or group, as in ``{"network": "grid", "ds": 0.5}``.
        ``network`` may also be a `Network`, ``demand`` a `Demand`, ``solver`` a `Solver` or its
        class, and ``metrics`` may list functions.
    grid : mapping, optional
        A list of values for each key or group to sweep, or a range in Hydra's grammar. Networks,
        demands and solvers may come as a dict, whose keys then label them.
    samples : pandas.DataFrame or mapping, optional
        One column per key and one row per sample. They lie on the dimension ``sample``, and are
        crossed with `grid`.
    out : path-like, optional
        The sweep's folder; by default the key ``out``.
    client : distributed.Client, optional
        Your own, which is left open. It takes the place of the key ``cluster``.
    config_dir : path-like or sequence of path-like, optional
        Folders of your own configs, as for ``--config-dir``.

    Returns
    -------
    xarray.Dataset
        As `open_cube`, but only of the runs that this call asked for. A run that failed shows in
        ``status``. With ``run.dry``, it is empty.

    Raises
    ------
    InputError
        If the config or an input is bad. Nothing has been solved then.

    Examples
    --------
    >>> cube = run({"ds": 0.5}, grid={"network.m": [1, 2]}, out="grids")  # doctest: +SKIP
    """
    config = config or {}
    # The Python objects in the config are collected here, and the keys get names for them.
    supplies = Supplies()
    given = settings_of(config, grid or {}, out, supplies)
    if client is not None and any(str(key).startswith("cluster") for key in config):
        raise InputError("client takes the place of the key cluster; give only one of them")
    if isinstance(config_dir, str | os.PathLike):
        config_dir = [config_dir]
    config_dirs = [os.fspath(folder) for folder in config_dir]
    table = None
    if samples is not None:
        table = table_of(samples, supplies)
    expansion = expand(
        given, multirun=True, config_dirs=config_dirs, supplies=supplies, table=table
    )

    plan = launch(make_plan(expansion), client).plan
    if plan.settings.dry:
        return xr.Dataset()
    record_path, _ = plan.record
    return cube_of(select_runs(plan.folder.root, {}, only=record_path))
