"""Where runs go: this machine, a batch system, or a scheduler that is already running."""

import asyncio
import contextlib
import logging
import math
import signal
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import Client, LocalCluster, Security, comm
from distributed.system import MEMORY_LIMIT

from due_core import InputError
from sweep.execution.supervisor import release_children
from sweep.results.folder import Folder
from sweep.results.scratch import Scratch

# No dashboard is served, but Dask opens the port all the same, by default on every interface.
LOOPBACK_ONLY = "127.0.0.1:0"

_DASK_SETTINGS = {
    "distributed.scheduler.unknown-task-duration": "10s",  # so that waiting runs attract workers
    # Dask's self-monitoring would take a twentieth of a core from the runs.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


@dataclass(frozen=True)
class Pool:
    """A connected cluster.

    `slots` counts the runs it could hold at once, and `memory` is what they must share. `tend`
    is called every so often, and raises `InputError` if no worker will ever come.
    """

    client: Client
    slots: Callable[[], int]
    memory: float = math.inf
    tend: Callable[[], None] = lambda: None


def size_in_bytes(text: str | None, key: str) -> int | None:
    """Read a size such as 4GB."""
    if text is None:
        return None
    with contextlib.suppress(ValueError, OverflowError):
        if (size := parse_bytes(text)) >= 1e6:
            return size
    raise InputError(f"{key} must be a size such as 4GB, not {text!r}")


def check_settings(settings: Mapping[str, Any], folder: Folder) -> None:
    """Refuse bad keys of ``cluster`` and ``run`` before anything is written."""
    cluster = settings["cluster"]
    size_in_bytes(settings["run"]["memory"], "run.memory")
    size_in_bytes(cluster.get("memory"), "cluster.memory")
    if cluster.get("workers") is not None and cluster["workers"] < 1:
        raise InputError(f"cluster.workers must be 1 or more, not {cluster['workers']}")
    if cluster["name"] not in ("local", "existing"):
        from sweep.execution.batch import check_command, job_options

        job_options(cluster, folder.logs)
        if not settings["run"]["dry"]:
            check_command(cluster["name"])


@contextlib.contextmanager
def connect(settings: Mapping[str, Any], scratch: Scratch, runs: int) -> Iterator[Pool]:
    """Start or join the cluster, and stop whatever was started."""
    for name in ("distributed", "distributed.client", "dask_jobqueue", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # failures are reported run by run
    if settings["name"] == "local":
        cluster = _local(settings, runs)
    elif settings["name"] == "existing":
        cluster = _existing(settings)
    else:
        from sweep.execution.batch import batch_pool

        cluster = batch_pool(settings, scratch)
    with dask.config.set(_DASK_SETTINGS), cluster as pool:
        yield pool


@contextlib.contextmanager
def _local(settings: Mapping[str, Any], runs: int) -> Iterator[Pool]:
    workers = settings["workers"] or CPU_COUNT
    available = min(psutil.virtual_memory().available, MEMORY_LIMIT)
    memory = size_in_bytes(settings["memory"], "cluster.memory") or available
    with contextlib.ExitStack() as stack:
        with _ctrl_c_held_back():
            cluster = LocalCluster(
                n_workers=min(workers, runs),
                threads_per_worker=1,
                memory_limit=0,  # runs are solved in child processes, which have their own limit
                host="127.0.0.1",
                dashboard_address=LOOPBACK_ONLY,
                worker_dashboard_address=LOOPBACK_ONLY,
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Pool(client, lambda: workers, memory)


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Keep Ctrl-C from the threads and workers started meanwhile, which would print tracebacks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


async def _knock(address: str, security: Security, wait: float) -> None:
    """Try the connection, because a Client that fails to connect does not clean up quietly."""
    line = await comm.connect(address, wait, **security.get_connection_args("client"))
    await line.close()


@contextlib.contextmanager
def _existing(settings: Mapping[str, Any]) -> Iterator[Pool]:
    address, wait = settings["address"], settings["wait"]
    files = {
        "tls_ca_file": settings["tls_ca_file"],
        "tls_client_cert": settings["tls_cert"],
        "tls_client_key": settings["tls_key"],
    }
    try:
        given = {name: path for name, path in files.items() if path}
        security = Security(require_encryption=True, **given) if given else Security()
        asyncio.run(_knock(address, security, wait))
        client = Client(address, security=security, timeout=wait, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot join the scheduler at {address}: {error}") from None

    def slots() -> int:
        return max(sum(client.nthreads().values()), 1)

    with client:
        try:
            client.wait_for_workers(1, timeout=wait)
        except TimeoutError:
            raise InputError(f"no worker joined {address} within cluster.wait={wait:g} s") from None
        try:
            yield Pool(client, slots)
        finally:
            with contextlib.suppress(Exception):  # the scheduler may be why we are leaving
                client.run(release_children, on_error="ignore")
