"""Doing what is missing of a plan on its cluster, and showing how it goes."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from importlib import metadata

import numpy as np
from distributed import Client

from sweep.analysis.axes import Axes
from sweep.config.columns import Column
from sweep.config.identity import labelled
from sweep.config.settings import BatchCluster, LocalCluster
from sweep.config.spec import size_in_bytes
from sweep.console import say
from sweep.execution.clusters import connect
from sweep.execution.job import STORED, Job, Result
from sweep.execution.portions import Kind, Portion, Portions
from sweep.execution.probe import check_workers
from sweep.execution.schedule import ClusterLostError, run_jobs
from sweep.launch.meter import Meter
from sweep.planning.plan import Plan
from sweep.planning.preflight import Sized
from sweep.storage.failures import forget_failures, save_failures
from sweep.storage.outcome import Status
from sweep.storage.scratch import Scratch, new_scratch
from sweep.storage.store_index import StoreIndex

_MOST_SHOWN = 20  # failures, as they happen


def execute(
    plan: Plan,
    todo: Sequence[Sized],
    stored: Column,
    client: Client | None,
    ready: Callable[[], None],
) -> int:
    """Run `todo` in order, show and record each failure at once, and count the runs not done.

    `stored` says where the tensors are of runs that lack only metrics. `ready` is called when the
    cluster has accepted the sweep, before any run.
    """
    settings, version = plan.settings, metadata.version("due-sweep")
    cluster = settings.cluster if client is None else client
    limit = size_in_bytes(cluster.memory, "") if isinstance(cluster, BatchCluster) else None
    total, runs = sum(len(item.rows) for item in todo), replace(plan.runs, extra={STORED: stored})
    kinds = [Kind(item.rows, item.memory, item.disk * settings.keeps_tensors) for item in todo]
    sizes = {id(kind): item for kind, item in zip(kinds, todo, strict=True)}
    with new_scratch(plan.folder) as scratch, connect(cluster, scratch, total) as pool:

        def make_job(part: Portion) -> Job:
            own = runs.take(part.rows)
            return Job(own, plan.context, settings, scratch, version, part.memory, limit)

        if not isinstance(cluster, LocalCluster):
            check_workers(pool.client, plan.runs, plan.context, settings.metrics, scratch)
        ready()
        meter = Meter(total, scratch)
        results = run_jobs(pool, Portions(kinds, settings.packed), make_job, meter.update)
        with meter, contextlib.closing(results):
            try:
                _collect(plan, ((sizes[id(p.kind)], p, result) for p, result in results), meter)
            except ClusterLostError as error:
                say(f"Stopping: {error}. The same command goes on from here.", "red")
        _drop_superseded(scratch)
    return total - meter.done


def _collect(plan: Plan, results: Iterable[tuple[Sized, Portion, Result]], meter: Meter) -> None:
    axes = None
    for size, portion, result in results:
        meter.done += len(portion.rows) - len(result.unfinished) - len(result.failures)
        if not result.failures:
            continue
        axes = axes or Axes.of(labelled(plan.runs), plan.designs)
        failures = {}
        for position, outcome in result.failures.items():
            meter.failed += 1
            row = portion.rows[position]
            if meter.failed <= _MOST_SHOWN:
                say(f"{outcome.status}: {axes.describe(row)}: {outcome.cause}", "red")
            if outcome.status is not Status.CONVERGED:
                failures[row] = replace(outcome, nodes=size.nodes, links=size.links)
        try:
            if failures:
                failed = labelled(plan.runs.take(np.array(list(failures))))
                save_failures(plan.folder, failed, list(failures.values()), plan.settings.packed)
        except OSError as error:
            say(f"That failure could not be recorded: {error.strerror}", "red")
        if plan.settings.fail_fast:
            say("Stopping, as run.fail_fast is set.")
            return


def _drop_superseded(scratch: Scratch) -> None:
    """Remove the packs and the records of failure that nothing would read any more."""
    if scratch.folder.packs.is_dir():
        store_index = StoreIndex(scratch.folder)
        whole = [each.ids for each in store_index.stores if each.cause is None]
        with contextlib.suppress(OSError):
            for pack in list(store_index.superseded()):
                scratch.discard_pack(pack.path)
            forget_failures(scratch.folder, np.concatenate([np.zeros(0, np.uint64), *whole]))
