"""Solving the missing runs of a plan on its cluster, and showing how it goes."""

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
from sweep.execution.portions import Portion, Portions, SizeClass
from sweep.execution.probe import check_workers
from sweep.execution.schedule import ClusterLostError, run_jobs
from sweep.launch.meter import Meter
from sweep.planning.plan import Plan
from sweep.planning.preflight import Sized
from sweep.storage.failures import forget_failures, save_failures
from sweep.storage.outcome import Status
from sweep.storage.scratch import Scratch, new_scratch
from sweep.storage.store_index import StoreIndex

_MAX_FAILURES_SHOWN = 20  # as they happen; the summary at the end covers the rest


def execute(
    plan: Plan,
    todo: Sequence[Sized],
    stored: Column,
    client: Client | None,
    on_ready: Callable[[], None],
) -> int:
    """Solve some runs of a plan, and return how many of them are not done afterwards.

    Parameters
    ----------
    plan
        The sweep.
    todo
        The runs, in the order in which they are to start.
    stored
        For the runs that lack only metrics, the path of their tensors.
    client
        The user's own, which takes the place of the plan's cluster.
    on_ready
        Is called when the cluster has accepted the sweep, before any run.
    """
    settings = plan.settings
    version = metadata.version("due-sweep")
    cluster = settings.cluster if client is None else client
    memory_limit = None
    if isinstance(cluster, BatchCluster):
        memory_limit = size_in_bytes(cluster.memory, "")
    total = sum(len(sized.rows) for sized in todo)
    runs = replace(plan.runs, extra={STORED: stored})
    size_classes = [_size_class(sized, settings.keeps_tensors) for sized in todo]
    portions = Portions(size_classes, settings.packed)

    with new_scratch(plan.folder) as scratch, connect(cluster, scratch, total) as pool:

        def make_job(portion: Portion) -> Job:
            return Job(
                runs=runs.take(portion.rows),
                context=plan.context,
                settings=settings,
                scratch=scratch,
                version=version,
                memory=portion.memory,
                memory_limit=memory_limit,
            )

        if not isinstance(cluster, LocalCluster):
            check_workers(pool.client, plan.runs, plan.context, settings.metrics, scratch)
        on_ready()
        meter = Meter(total, scratch)
        results = run_jobs(pool, portions, make_job, tick=meter.update)
        with meter, contextlib.closing(results):
            try:
                _collect(plan, results, meter)
            except ClusterLostError as error:
                say(f"Stopping: {error}. The same command goes on from here.", "red")
        _drop_superseded(scratch)
    return total - meter.done


def _size_class(sized: Sized, keeps_tensors: bool) -> SizeClass:
    return SizeClass(
        rows=sized.rows,
        nodes=sized.nodes,
        links=sized.links,
        memory=sized.memory,
        tensor_bytes=sized.disk if keeps_tensors else 0.0,
    )


def _collect(plan: Plan, results: Iterable[tuple[Portion, Result]], meter: Meter) -> None:
    """Count the runs as their tasks end, and show and record each failure at once."""
    axes = None  # made at the first failure, since that takes time in a large sweep
    for portion, result in results:
        meter.done += len(portion.rows) - len(result.unfinished) - len(result.failures)
        if not result.failures:
            continue
        if axes is None:
            axes = Axes.of(labelled(plan.runs), plan.designs)
        for position, outcome in result.failures.items():
            meter.failed += 1
            if meter.failed <= _MAX_FAILURES_SHOWN:
                run = axes.describe(portion.rows[position])
                say(f"{outcome.status}: {run}: {outcome.cause}", "red")
        _record_failures(plan, portion, result)
        if plan.settings.fail_fast:
            say("Stopping, as run.fail_fast is set.")
            return


def _record_failures(plan: Plan, portion: Portion, result: Result) -> None:
    """Write a task's failures to the folder, each with the size of its network."""
    size_class = portion.size_class
    rows = []
    outcomes = []
    for position, outcome in result.failures.items():
        if outcome.status is Status.CONVERGED:
            continue  # only a metric failed, and that is stored with the metrics
        rows.append(portion.rows[position])
        outcomes.append(replace(outcome, nodes=size_class.nodes, links=size_class.links))
    if not rows:
        return
    try:
        failed_runs = labelled(plan.runs.take(np.array(rows)))
        save_failures(plan.folder, failed_runs, outcomes, plan.settings.packed)
    except OSError as error:
        say(f"That failure could not be recorded: {error.strerror}", "red")


def _drop_superseded(scratch: Scratch) -> None:
    """Remove the packs and the records of failure that nothing would read any more."""
    if not scratch.folder.packs.is_dir():
        return
    store_index = StoreIndex(scratch.folder)
    solved_ids = [np.zeros(0, np.uint64)]
    solved_ids += [store.ids for store in store_index.stores if store.cause is None]
    # What cannot be removed now does no harm, and the next launch tries again.
    with contextlib.suppress(OSError):
        for pack in list(store_index.superseded()):
            scratch.discard_pack(pack.path)
        forget_failures(scratch.folder, np.concatenate(solved_ids))
