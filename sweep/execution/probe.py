"""Making sure that workers elsewhere see what the driver sees."""

from collections.abc import Sequence
from importlib import metadata

from distributed import Client

from due_core import InputError
from sweep.inputs import PATH_KEYS
from sweep.planning.plan import Run
from sweep.results.scratch import Scratch


def check_workers(client: Client, runs: Sequence[Run], scratch: Scratch) -> None:
    """Raise `InputError` unless all present workers have our version, the inputs and ``out``.

    Workers that join later check the same before each run.
    """
    keys = [key.split(".") for key in PATH_KEYS]
    inputs = {run.config[group].get(name) for run in runs for group, name in keys} - {None}
    version, owner, out = (
        metadata.version("due-sweep"),
        str(scratch.owner),
        str(scratch.folder.root),
    )

    # Nested, so that it is sent whole and runs even where due-sweep is not installed.
    def look(check_files: bool) -> str | None:
        import os
        from importlib import metadata

        try:
            found = metadata.version("due-sweep")
        except metadata.PackageNotFoundError:
            return "does not have due-sweep installed"
        if found != version:
            return f"has due-sweep {found}, and the driver has {version}"
        if check_files and not os.access(owner, os.W_OK):
            return f"cannot write to {out}; out must be on a file system that all nodes share"
        for path in sorted(inputs) if check_files else ():
            if not os.access(path, os.R_OK):
                return f"cannot read {path}; inputs must be on a file system that all nodes share"
        return None

    if fault := client.run_on_scheduler(look, False):
        raise InputError(f"the scheduler {fault}")
    for worker, fault in client.run(look, True, on_error="ignore").items():
        if fault:
            raise InputError(f"worker {worker} {fault}")
