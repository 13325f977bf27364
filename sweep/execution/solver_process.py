"""The process in which runs are solved, one after another.

Dask cannot stop a running task. So each worker hands its runs to this child, which it can kill.
They talk over a socket.
"""

import logging

import due_core
from sweep.execution.child import serve_jobs
from sweep.execution.progress import WorkerProgress
from sweep.execution.work import Work


def serve(socket_descriptor: int, progress_descriptor: int) -> None:
    """Solve jobs until the worker closes the connection or dies."""
    progress = WorkerProgress(progress_descriptor)
    logging.getLogger("due_core.readers").disabled = True  # the driver has shown these notes
    serve_jobs(
        socket_descriptor, lambda job: Work(job, progress).run(), prepare=due_core.compile_kernels
    )
