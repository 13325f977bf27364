"""Where runs go: this machine, a batch system, or a scheduler that is already running."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, comm
from distributed.comm import inproc
from distributed.system import MEMORY_LIMIT

from due_core import InputError
from sweep.config import settings
from sweep.execution.child import release_children
from sweep.execution.pool import LOOPBACK_ONLY, Pool
from sweep.storage.folder import Folder
from sweep.storage.scratch import Scratch

_DASK_SETTINGS = {
    "distributed.scheduler.unknown-task-duration": "10s",  # so that waiting runs attract workers
    # Dask's self-monitoring would take a twentieth of a core from the runs.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


def check_cluster(cluster: settings.Cluster, folder: Folder, dry: bool) -> None:
    """Refuse what a batch system could not take, before anything is written."""
    if isinstance(cluster, settings.BatchCluster):
        # Imported here, so that other clusters do not wait for dask-jobqueue to load.
        from sweep.execution.batch import check_command, job_options

        job_options(cluster, folder.logs)
        if not dry:
            check_command(cluster.name)


@contextlib.contextmanager
def connect(cluster: settings.Cluster | Client, scratch: Scratch, runs: int) -> Iterator[Pool]:
    """Start or join a cluster for this many `runs`. Afterwards, stop whatever was started."""
    if isinstance(cluster, settings.LocalCluster):
        starting = _local(cluster, runs)
    elif isinstance(cluster, settings.ExistingCluster):
        starting = _existing(cluster)
    elif isinstance(cluster, settings.BatchCluster):
        from sweep.execution.batch import batch_pool

        starting = batch_pool(cluster, scratch)
    else:
        # The user's own client keeps its settings and its logs.
        with _borrowed(cluster) as pool:
            yield pool
        return
    with _quiet(), dask.config.set(_DASK_SETTINGS), starting as pool:
        pool.client.sync(_drop_stray_timers)
        yield pool


async def _drop_stray_timers() -> None:
    """Keep our own event loop from logging a timeout that nobody waits for.

    Dask stops the loop with the timers of its batched sends still set. One that fires in the last
    turn is logged when it is collected as garbage, which may be long after the sweep.
    """

    def log(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        is_stray_timer = "future" in context and isinstance(context.get("exception"), TimeoutError)
        if not is_stray_timer:
            loop.default_exception_handler(context)

    asyncio.get_running_loop().set_exception_handler(log)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask's logs meanwhile, since failures are reported run by run."""
    names = ("distributed", "distributed.client", "dask_jobqueue", "tornado")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextlib.contextmanager
def _local(local: settings.LocalCluster, runs: int) -> Iterator[Pool]:
    """Start a cluster on this machine.

    Workers only watch their solver processes, so here they are threads of the driver. Such a
    cluster starts at once, takes no connections, and never imports the user's script again.
    """
    workers = local.workers or CPU_COUNT
    memory = local.memory or min(psutil.virtual_memory().available, MEMORY_LIMIT)
    # Dask would look up a route to the internet, just to name its in-process addresses. It has
    # no setting against that, so pyproject.toml bounds its version, and a test guards `_ip`.
    if not inproc.global_manager._ip:  # noqa: SLF001
        inproc.global_manager._ip = "127.0.0.1"  # noqa: SLF001
    try:
        with (
            LocalCluster(
                n_workers=1,
                threads_per_worker=min(workers, runs),
                processes=False,
                protocol="inproc://",
                memory_limit=0,  # solver processes have their own limit
                dashboard_address=LOOPBACK_ONLY,
                worker_dashboard_address=LOOPBACK_ONLY,
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield Pool(client, slots=lambda: workers, memory=memory)
    finally:
        release_children()


async def _try_connection(address: str, security: Security, wait: float) -> None:
    """Try the connection, because a Client that fails to connect does not clean up quietly."""
    connection = await comm.connect(address, wait, **security.get_connection_args("client"))
    await connection.close()


def _security(cluster: settings.ExistingCluster) -> Security:
    """TLS with the files that the user gave, or else whatever Dask's own config says."""
    files = {
        "tls_ca_file": cluster.tls_ca_file,
        "tls_client_cert": cluster.tls_cert,
        "tls_client_key": cluster.tls_key,
    }
    given = {name: path for name, path in files.items() if path}
    if given:
        return Security(require_encryption=True, **given)
    return Security()


@contextlib.contextmanager
def _existing(cluster: settings.ExistingCluster) -> Iterator[Pool]:
    """Join a scheduler that is already running, and wait for it to have a worker."""
    address = cluster.address
    wait = cluster.wait
    try:
        security = _security(cluster)
        with ThreadPoolExecutor(1) as thread:  # in Jupyter, this thread's event loop is taken
            thread.submit(asyncio.run, _try_connection(address, security, wait)).result()
        client = Client(address, security=security, timeout=wait, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot join the scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=wait)
        except TimeoutError:
            raise InputError(f"no worker joined {address} within cluster.wait={wait:g} s") from None
        with _borrowed(client) as pool:
            yield pool


@contextlib.contextmanager
def _borrowed(client: Client) -> Iterator[Pool]:
    """Use a cluster that is someone else's, and leave nothing of ours running on it."""
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError("client must be an open distributed.Client, and not an asynchronous one")
    try:
        yield Pool(client, slots=lambda: max(sum(client.nthreads().values()), 1))
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be why we are leaving
            client.run(release_children, on_error="ignore")
