"""A Dask preload for batch jobs, which makes sure that a closing worker exits.

At the end of a sweep a worker is told to close, and its job is cancelled a moment later. A SIGTERM
in the middle of closing hangs it for ever: https://github.com/dask/distributed/issues/6279.
"""

import os
import threading
import time

from distributed import Worker
from distributed.core import Status

_GRACE_SECONDS = 5.0  # ample for the supervisor to stop its runs and mark them as retired


def dask_setup(worker: Worker) -> None:
    """Start watching. Dask calls this by its name."""
    threading.Thread(target=_exit_after_closing, args=(worker,), daemon=True).start()


def _exit_after_closing(worker: Worker) -> None:
    while worker.status not in (Status.closing, Status.closed):
        time.sleep(1)
    time.sleep(_GRACE_SECONDS)
    os._exit(0)
