"""A connected cluster, of any kind."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from distributed import Client

# No dashboard is served, but Dask opens the port all the same, by default on every interface.
LOOPBACK_ONLY = "127.0.0.1:0"


@dataclass(frozen=True)
class Pool:
    """A connected cluster.

    Attributes
    ----------
    client
        The connection to its scheduler.
    slots
        Returns the number of runs that it could solve at once.
    memory
        The bytes that those runs must share.
    check_jobs
        Is called regularly. Raises `InputError` if a batch system will never start a worker.
    """

    client: Client
    slots: Callable[[], int]
    memory: float = math.inf
    check_jobs: Callable[[], None] = lambda: None
