"""The command in a fork of a process that has its libraries, to save seconds a call."""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["distributed", "hydra", "matplotlib.figure", "numba", "scipy.stats", "xarray", "zarr"]
    + [f"sweep.{name}" for name in ("launch.execute", "launch.launch", "report.page")]
)


def run_forked(arguments, cwd):
    """Return its exit status and its output."""
    with tempfile.NamedTemporaryFile() as log:
        given = arguments, Path(cwd or ".").absolute(), dict(os.environ), log.name
        (process := _CONTEXT.Process(target=_run, args=given)).start()
        process.join(300)
        process.kill()
        return process.exitcode, Path(log.name).read_text()


def _run(arguments, cwd, environment, log):
    from sweep.cli import script

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(descriptor, stream)
    sys.argv[1:] = arguments
    script()
