"""Where runs go: this machine, a batch system, or a scheduler that is already running."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import Client, LocalCluster, Security
from distributed.system import MEMORY_LIMIT

from due_core import InputError
from sweep.execution.supervisor import release_children
from sweep.results.scratch import Scratch

# No dashboard is served, but Dask opens the port all the same, by default on every interface.
LOOPBACK_ONLY = "127.0.0.1:0"

_DASK_SETTINGS = {
    "distributed.scheduler.unknown-task-duration": "10s",  # so that waiting runs attract workers
    "distributed.worker.profile.enabled": False,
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


@contextlib.contextmanager
def connect(settings: Mapping[str, Any], scratch: Scratch, runs: int) -> Iterator[Pool]:
    """Start or join the cluster, and stop whatever was started."""
    for name in ("distributed", "dask_jobqueue", "tornado"):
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
    workers = CPU_COUNT if settings["workers"] is None else settings["workers"]
    if workers < 1:
        raise InputError(f"cluster.workers must be 1 or more, not {workers}")
    available = min(psutil.virtual_memory().available, MEMORY_LIMIT)
    memory = size_in_bytes(settings["memory"], "cluster.memory") or available
    with (
        LocalCluster(
            n_workers=min(workers, runs),
            threads_per_worker=1,
            memory_limit=0,  # runs are solved in child processes, which have their own limit
            host="127.0.0.1",
            dashboard_address=LOOPBACK_ONLY,
            worker_dashboard_address=LOOPBACK_ONLY,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield Pool(client, lambda: workers, memory)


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
        security = Security(require_encryption=True, **given) if given else None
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
