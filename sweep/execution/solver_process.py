"""The process in which runs are solved, one after another.

Dask cannot stop a running task. So each worker hands its runs to this child, which it can kill.
They talk over a socket.
"""

import gc
import logging
import os
import queue
import threading
import traceback
from multiprocessing.connection import Connection

import due_core
from sweep.execution.job import Job
from sweep.execution.progress import WorkerProgress
from sweep.execution.work import Work

_OBJECTS_PER_COLLECTION = 20_000  # far above Python's default, since runs leave little garbage


def serve(socket_descriptor: int, progress_descriptor: int) -> None:
    """Solve jobs until the worker closes the connection or dies."""
    connection = Connection(socket_descriptor)
    progress = WorkerProgress(progress_descriptor)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    # A thread listens, so that the worker's death is noticed even during a solve.
    threading.Thread(target=_listen, args=(connection, jobs), daemon=True).start()
    logging.getLogger("due_core.readers").disabled = True  # the driver has shown these notes
    due_core.compile_kernels()

    # The collector was off during the imports. What they made stays, and need never be scanned.
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.enable()
    while True:
        result = Work(jobs.get(), progress).run()
        connection.send(result)


def _listen(connection: Connection, jobs: "queue.SimpleQueue[Job]") -> None:
    """Queue the jobs that arrive, and end the process when the connection closes."""
    try:
        while True:
            jobs.put(connection.recv())
    except (EOFError, OSError):
        os._exit(0)  # even in the middle of a solve: nobody is waiting for it
    except Exception:
        traceback.print_exc()
        os._exit(1)
