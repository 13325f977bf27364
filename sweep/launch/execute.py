"""Doing what is missing of a plan on its cluster, and showing how it goes."""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from importlib import metadata

from distributed import Client

from sweep.analysis.axes import Axes
from sweep.config.settings import BatchCluster, LocalCluster
from sweep.config.spec import size_in_bytes
from sweep.config.supplied import Supplied
from sweep.console import say
from sweep.execution.clusters import connect
from sweep.execution.job import Job
from sweep.execution.probe import check_workers
from sweep.execution.schedule import ClusterLostError, run_jobs
from sweep.launch.meter import Meter
from sweep.planning.plan import Plan
from sweep.planning.preflight import Sized
from sweep.storage.outcome import Outcome, Status
from sweep.storage.records import save_failure
from sweep.storage.scratch import new_scratch


def execute(
    plan: Plan,
    todo: Sequence[Sized],
    metrics: Mapping[str, tuple[Supplied, ...]],
    client: Client | None,
    ready: Callable[[], None],
) -> int:
    """Run `todo` in order, show and record each failure at once, and count the runs not done.

    `metrics` has those that each run lacks. `ready` is called when the cluster has accepted the
    sweep, before any run.
    """
    settings, version = plan.settings, metadata.version("due-sweep")
    cluster = settings.cluster if client is None else client
    limit = size_in_bytes(cluster.memory, "") if isinstance(cluster, BatchCluster) else None
    with new_scratch(plan.folder) as scratch, connect(cluster, scratch, len(todo)) as pool:
        jobs = [
            Job(
                r, metrics[r.id], scratch, version, settings.force, memory, r.limits.memory or limit
            )
            for r, memory in ((item.run, item.memory) for item in todo)
        ]
        if not isinstance(cluster, LocalCluster):
            check_workers(pool.client, jobs, scratch)
        ready()
        meter = Meter(len(todo), scratch)
        with meter, contextlib.closing(run_jobs(pool, jobs, meter.update)) as outcomes:
            try:
                _collect(plan, todo, outcomes, meter)
            except ClusterLostError as error:
                say(f"Stopping: {error}. The same command goes on from here.", "red")
    return len(todo) - meter.done


def _collect(
    plan: Plan, todo: Sequence[Sized], outcomes: Iterable[tuple[Job, Outcome]], meter: Meter
) -> None:
    axes, sizes = Axes.of(plan.named), {item.run.id: item for item in todo}
    for job, outcome in outcomes:
        if outcome.cause is None:
            meter.done += 1
            continue
        meter.failed += 1
        run, size = job.run, sizes[job.run.id]
        say(f"{outcome.status}: {axes.describe(run.id)}: {outcome.cause}", "red")
        try:
            if outcome.status is not Status.CONVERGED:
                save_failure(plan.folder, run, replace(outcome, nodes=size.nodes, links=size.links))
        except OSError as error:
            say(f"That failure could not be recorded: {error.strerror}", "red")
        if plan.settings.fail_fast:
            say("Stopping, as run.fail_fast is set.")
            return
