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

    `slots` counts the runs it could hold at once, and `memory` is what they must share. `tend`
    is called every so often, and raises `InputError` if no worker will ever come.
    """

    client: Client
    slots: Callable[[], int]
    memory: float = math.inf
    tend: Callable[[], None] = lambda: None
