"""Making sure that workers elsewhere see what the driver sees."""

from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from distributed import Client

from due_core import InputError
from due_core.plugins import target_of
from due_core.readers.containers import on_disk
from sweep.config.columns import RunList
from sweep.config.keys import CHANGES_PATH, names_a_file
from sweep.config.spec import Context
from sweep.config.supplied import Supplied
from sweep.storage.scratch import Scratch


def check_workers(
    client: Client, runs: RunList, context: Context, metrics: Sequence[Supplied], scratch: Scratch
) -> None:
    """Raise `InputError` unless all present workers have our version, plug-ins and files.

    Workers that join later check the same before each run.
    """
    inputs = {
        str(on_disk(Path(context.located({key: path})[key])))
        for key, column in runs.keys.items()
        if names_a_file(key) or key == CHANGES_PATH
        for path in filter(None, column.values)
    }
    supplied = [*context.supplied.values(), *metrics]
    modules = {
        (f"the {each.kind} {each.name}", each.folder, str(target_of(each.kind, each.name)))
        for each in supplied
        if each and each.pickled is None
    }
    version, owner, out = (
        metadata.version("due-sweep"),
        str(scratch.owner),
        str(scratch.folder.root),
    )

    # Nested, so that it is sent whole and runs even where due-sweep is not installed.
    def look(check_files: bool) -> str | None:
        import os
        from importlib import machinery, metadata, util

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
        for what, folder, target in modules if check_files else ():
            name = target.partition(":")[0].partition(".")[0]
            if not (util.find_spec(name) or machinery.PathFinder.find_spec(name, [folder or ""])):
                return f"is missing {what}; install it there, or put it where all nodes can read"
        return None

    if fault := client.run_on_scheduler(look, False):
        raise InputError(f"the scheduler {fault}")
    for worker, fault in client.run(look, True, on_error="ignore").items():
        if fault:
            raise InputError(f"worker {worker} {fault}")
