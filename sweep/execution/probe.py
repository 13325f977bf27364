"""Checking that workers on other machines have the driver's version, files and plug-ins."""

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
    input_files = _input_files(runs, context)
    packages = _plug_in_packages([*context.supplied.values(), *metrics])
    driver_version = metadata.version("due-sweep")
    owner_file = str(scratch.owner)
    out = str(scratch.folder.root)

    # Nested, so that it is sent whole and runs even where due-sweep is not installed.
    def find_fault(is_worker: bool) -> str | None:
        import os
        from importlib import machinery, metadata, util

        try:
            version = metadata.version("due-sweep")
        except metadata.PackageNotFoundError:
            return "does not have due-sweep installed"
        if version != driver_version:
            return f"has due-sweep {version}, and the driver has {driver_version}"
        if not is_worker:
            return None  # the scheduler touches no files

        if not os.access(owner_file, os.W_OK):
            return f"cannot write to {out}; out must be on a file system that all nodes share"
        for path in input_files:
            if not os.access(path, os.R_OK):
                return f"cannot read {path}; inputs must be on a file system that all nodes share"
        for plug_in, package, folder in packages:
            if not (util.find_spec(package) or machinery.PathFinder.find_spec(package, [folder])):
                return f"is missing {plug_in}; install it there, or put it where all nodes can read"
        return None

    fault = client.run_on_scheduler(find_fault, is_worker=False)
    if fault:
        raise InputError(f"the scheduler {fault}")
    for worker, fault in client.run(find_fault, is_worker=True, on_error="ignore").items():
        if fault:
            raise InputError(f"worker {worker} {fault}")


def _input_files(runs: RunList, context: Context) -> list[str]:
    """The paths of all files that the runs read, in order."""
    files = set()
    for key, column in runs.keys.items():
        if names_a_file(key) or key == CHANGES_PATH:
            for path in filter(None, column.values):
                located = context.located({key: path})[key]
                files.add(str(on_disk(Path(located))))
    return sorted(files)


def _plug_in_packages(plug_ins: Sequence[Supplied]) -> set[tuple[str, str, str]]:
    """For each plug-in that workers must import: its description, package and folder.

    These are plain tuples, so that they can be unpickled where due-sweep is not installed.
    """
    packages = set()
    for plug_in in plug_ins:
        if plug_in.pickled is not None:
            continue  # it travels with the job
        module, _, _ = str(target_of(plug_in.kind, plug_in.name)).partition(":")
        package, _, _ = module.partition(".")
        packages.add((f"the {plug_in.kind} {plug_in.name}", package, plug_in.folder or ""))
    return packages
