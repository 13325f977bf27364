"""The command ``due-sweep``. Imports are late, so that --help and status answer at once."""

import argparse
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from types import FrameType
from typing import NoReturn

from due_core.errors import InputError

# Exit statuses. Shells report an end by Ctrl-C as 130.
BAD_INPUT = 2
INTERRUPTED = 130

_FOLDER_COMMANDS = {
    "status": "List the done, failed and pending runs, with causes.",
    "verify": "Recheck every store. Damaged ones are set aside, and redone by the next launch.",
    "report": "Write OUT/report/index.html and summary.csv.",
    "simulate": "Drive the runs' vehicles through UXsim, where queues take up room.",
    "export": "Write the table of runs, or one run's links, zones, routes or SUMO scenario.",
}
_HELP_FLAGS = {"--help", "-h"}
_HYDRA_FLAGS = {"--hydra-help", "--shell-completion", "-sc"}
_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    # A batch system ends a job with SIGTERM, which deserves the same tidy exit as Ctrl-C.
    handler = signal.signal(signal.SIGTERM, _interrupt)
    notes = logging.getLogger("due_core.readers")
    was_disabled = notes.disabled
    notes.disabled = True  # commands show these notes themselves
    try:
        return _dispatch(list(arguments))
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are kept; the same command goes on.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as head, has gone. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError as error:
        print(f"due-sweep: error: out of memory: {error}", file=sys.stderr)
        return BAD_INPUT
    except (InputError, OSError) as error:
        print(f"due-sweep: error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        notes.disabled = was_disabled
        signal.signal(signal.SIGTERM, handler or signal.SIG_DFL)


def script() -> NoReturn:
    """Run as a process of its own, which need not collect garbage often, or at its end."""
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    status = main()
    gc.freeze()
    sys.exit(status)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _dispatch(arguments: list[str]) -> int:
    """Run the command that the arguments name. Without one, they describe a sweep to launch."""
    if "--version" in arguments:
        print(f"due-sweep {metadata.version('due-sweep')}")
        return 0
    if arguments and arguments[0] in _FOLDER_COMMANDS:
        return _on_folder(arguments[0], arguments[1:])
    inspecting = arguments[:1] == ["inspect"]
    if inspecting:
        arguments = arguments[1:]
    if _HELP_FLAGS & set(arguments):
        from sweep.commands.show import show_help

        show_help()
        return 0
    if _HYDRA_FLAGS & set(arguments):
        from sweep.commands.show import ask_hydra

        ask_hydra(arguments)
        return 0
    given = _parse(arguments)
    overrides = given.overrides + given.flags
    if given.cfg or given.info:
        from sweep.commands.show import show_config

        show_config(given, overrides)
        return 0

    from sweep.planning.expand import expand
    from sweep.planning.plan import make_plan

    expansion = expand(
        overrides,
        multirun=given.multirun,
        config_dirs=given.config_dir,
        config_name=given.config_name,
    )
    if inspecting:
        from sweep.commands.inspect import inspect

        return inspect(make_plan(expansion))
    from sweep.launch.launch import launch

    return launch(make_plan(expansion)).exit_status


def _parse(arguments: list[str]) -> argparse.Namespace:
    """Read a sweep's overrides and flags, which are spelled as Hydra spells them."""
    parser = argparse.ArgumentParser("due-sweep", add_help=False, allow_abbrev=False)
    parser.usage = "due-sweep [-m] KEY=VALUE ... (see --help)"
    parser.add_argument("overrides", nargs="*")
    mode = parser.add_mutually_exclusive_group()
    showing = parser.add_mutually_exclusive_group()
    mode.add_argument("--multirun", "-m", action="store_true")
    mode.add_argument("--run", "-r", action="store_true")
    parser.add_argument("--config-dir", "-cd", "--config-path", "-cp", action="append", default=[])
    parser.add_argument("--config-name", "-cn", default="config")
    showing.add_argument("--cfg", "-c", choices=("job", "hydra", "all"))
    showing.add_argument("--info", "-i", nargs="?", const="all", choices=_TOPICS)
    parser.add_argument("--package", "-p")
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("--experimental-rerun")
    for flag, key in (("--dry-run", "run.dry=true"), ("--force", "run.force=true")):
        parser.add_argument(flag, dest="flags", action="append_const", const=key, default=[])
    given = parser.parse_intermixed_args(arguments)
    for override in given.overrides:
        if "=" not in override and not override.startswith("~"):
            parser.error(
                f"{override!r} is neither KEY=VALUE nor inspect, status, verify, report, simulate "
                "or export"
            )
    if (given.package or given.resolve) and not given.cfg:
        parser.error("--package and --resolve go with --cfg")
    if given.experimental_rerun:
        parser.error("--experimental-rerun cannot apply; the same command resumes a sweep")
    return given


def _on_folder(command: str, arguments: list[str]) -> int:
    """Run one of the commands that work on a sweep's stored results."""
    from sweep.storage.folder import Folder

    parser = argparse.ArgumentParser(f"due-sweep {command}", description=_FOLDER_COMMANDS[command])
    parser.add_argument("out", metavar="OUT", help="the sweep's folder")
    if command == "report":
        parser.add_argument(
            "--run", action="append", help="show this run in detail, as in 'm=4 level=L'"
        )
        parser.add_argument(
            "--link", action="append", nargs=2, metavar=("FROM", "TO"), help="draw its curves"
        )
        parser.add_argument("--rank-by", metavar="NAME", help="a figure or a metric")
    if command == "export":
        parser.add_argument(
            "file", metavar="FILE", help=".csv or .xlsx; .geojson or .gpkg; .sumocfg"
        )
        parser.add_argument("--run", action="append", help="which, as in 'm=4 level=L'")
        parser.add_argument(
            "--crs",
            help="the system to convert to, as in EPSG:2263; or the coordinates' own, if unknown",
        )
        parser.add_argument(
            "--layer", choices=("links", "zones", "stranded", "routes"), help="write only this"
        )
        parser.add_argument("--force", action="store_true", help="replace FILE if it exists")
    if command == "simulate":
        parser.add_argument("keys", nargs="*", metavar="KEY=VALUE", help="as in cluster=slurm")
        parser.add_argument(
            "--run", action="append", default=[], help="only these, as in 'm=4 level=L'"
        )
        parser.add_argument(
            "--config-dir", "-cd", action="append", default=[], help="with your cluster's config"
        )
    given = parser.parse_intermixed_args(arguments)
    folder = Folder.at(given.out)
    if command == "simulate":
        from sweep.commands.simulate import simulate

        return simulate(folder, given.run, given.keys, given.config_dir)
    if command == "export":
        from sweep.commands.export import export

        wanted = " ".join(given.run or ()) or None
        file = Path(given.file).expanduser()
        return export(folder, file, wanted, given.crs, given.force, given.layer)
    if command == "status":
        from sweep.commands.status import status

        return status(folder)
    if command == "verify":
        from sweep.commands.verify import verify

        return verify(folder)
    from sweep.report.page import write_report

    print(f"Report: {write_report(folder, given.run, given.link, given.rank_by)}")
    return 0
