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


def serve(socket: int, shared: int) -> None:
    """Solve jobs until the worker closes the line or dies."""
    line, board = Connection(socket), WorkerProgress(shared)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(line, jobs), daemon=True).start()
    logging.getLogger("due_core.readers").disabled = True  # the driver has shown these notes
    due_core.compile_kernels()
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
    while True:
        line.send(Work(jobs.get(), board).run())


def _listen(line: Connection, jobs: "queue.SimpleQueue[Job]") -> None:
    try:
        while True:
            jobs.put(line.recv())
    except (EOFError, OSError):
        os._exit(0)  # even in the middle of a solve: nobody is waiting for it
    except Exception:
        traceback.print_exc()
        os._exit(1)
