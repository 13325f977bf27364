"""Simulating what a selection of runs lacks, on a cluster."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from distributed import Client

from sweep.analysis.selection import Selection, select_runs
from sweep.analysis.simulated import simulation_table, simulations_of
from sweep.analysis.tensors import converged_rows, locate_tensors
from sweep.config.settings import BatchCluster, Cluster, LocalCluster
from sweep.config.spec import size_in_bytes
from sweep.console import runs, say, warn
from sweep.execution.clusters import check_cluster, connect
from sweep.execution.pool import Pool
from sweep.simulation.cases import simulator_version
from sweep.simulation.process import Job, supervise
from sweep.storage.folder import PathLike
from sweep.storage.ownership import discard
from sweep.storage.scratch import clean_up, new_scratch
from sweep.storage.simulations import CASES, solve_of

_POLL_SECONDS = 0.2


class _Lacking(NamedTuple):
    """The cases that a run lacks, and where its tensors are."""

    cases: tuple[str, ...]
    source: int
    position: int


def simulate(out: PathLike, /, *, client: Client | None = None, **selection: Any) -> pd.DataFrame:
    """Drive the vehicles of stored runs through UXsim, as ``due-sweep simulate`` does.

    Only what the folder lacks is simulated. The report shows it when it is next written.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    client : distributed.Client, optional
        Your own, which is left open. By default this machine's cores are used.
    **selection
        Values of swept keys, as in ``level=2``. By default all runs are simulated.

    Returns
    -------
    pandas.DataFrame
        A row for each run and ``case``, as in ``simulation.csv``. A run that could not be
        simulated is named with its cause, and has no rows.
    """
    chosen = select_runs(out, selection)
    simulate_lacking(chosen, client or LocalCluster(workers=None, memory=None))
    return simulation_table(chosen, simulations_of(chosen)).reset_index(drop=True)


def simulate_lacking(chosen: Selection, cluster: Cluster | Client) -> int:
    """Simulate the cases that some runs lack. Return how many runs could not be simulated."""
    simulator = simulator_version()
    catalog = chosen.catalog
    converged = converged_rows(chosen)
    _, first_names = np.unique(catalog.names.ids[converged], return_index=True)
    rows = converged[np.sort(first_names)]
    unsolved = len(np.unique(catalog.names.ids)) - len(rows)
    if unsolved:
        warn(f"left out {runs(unsolved)} without a result; due-sweep status has the causes")

    stored = simulations_of(chosen)
    todo = {}
    for row, source, position in zip(rows.tolist(), *locate_tensors(chosen, rows), strict=True):
        done = [case for case, each in stored.get(row, {}).items() if each.simulator == simulator]
        cases = tuple(case for case in CASES if case not in done)
        if cases:
            todo[row] = _Lacking(cases, int(source), int(position))
    say(f"{runs(len(rows))}: {len(rows) - len(todo):,} simulated before, {len(todo):,} to do.")
    if not todo:
        return 0
    return _dispatch(chosen, todo, cluster)


def _dispatch(chosen: Selection, todo: Mapping[int, _Lacking], cluster: Cluster | Client) -> int:
    catalog = chosen.catalog
    if not isinstance(cluster, Client):
        check_cluster(cluster, catalog.folder, dry=False)
    clean_up(catalog.folder)
    failed = 0
    with new_scratch(catalog.folder) as scratch, connect(cluster, scratch, len(todo)) as pool:
        memory = pool.memory
        if isinstance(cluster, LocalCluster):
            memory /= min(pool.slots(), len(todo))
        elif isinstance(cluster, BatchCluster):
            memory = (size_in_bytes(cluster.memory, "") or math.inf) / cluster.cores
        jobs = {}
        for row, lacking in todo.items():
            stored = catalog.store_index.stores[lacking.source]
            jobs[row] = Job(
                run_id=catalog.names.id(row),
                solve=solve_of(stored),
                store=stored.path,
                position=lacking.position if stored.is_pack else None,
                cases=lacking.cases,
                scratch=scratch,
                memory=memory,
            )
        try:
            for count, (row, cause) in enumerate(_as_they_end(pool, jobs), 1):
                scratch.beat()
                name = chosen.axes.describe(row)
                if cause is None:
                    say(f"{count:,} of {len(jobs):,}: simulated {name}")
                else:
                    failed += 1
                    say(f"{count:,} of {len(jobs):,}: cannot simulate {name}: {cause}", "red")
        finally:
            # Tasks watch this file. They must end first, or closing the cluster would wait.
            discard(scratch.owner)
    return failed


def _as_they_end(pool: Pool, jobs: Mapping[int, Job]) -> Iterator[tuple[int, str | None]]:
    """Yield each job's row when it ends, with the cause if it failed."""
    rows = {pool.client.submit(supervise, job, pure=False): row for row, job in jobs.items()}
    try:
        while rows:
            pool.check_jobs()
            time.sleep(_POLL_SECONDS)
            for future in [future for future in rows if future.done()]:
                try:
                    cause = future.result().cause
                except Exception as error:  # such as a lost worker, or one without due-sweep
                    cause = f"{type(error).__name__}: {error}"
                yield rows.pop(future), cause
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be why we are leaving
            pool.client.cancel(list(rows))
