"""Slurm and PBS, through dask-jobqueue.

A job holds one Dask worker with a thread, and so a solver process, per core.
"""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dask_jobqueue import JobQueueCluster
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob
from distributed import Client, Security
from distributed.core import Status

from due_core import InputError
from sweep.config.settings import BatchCluster
from sweep.console import say
from sweep.execution.pool import LOOPBACK_ONLY, Pool
from sweep.storage.scratch import Scratch

_JOBS: dict[str, Any] = {"slurm": SLURMJob, "pbs": PBSJob}
_NAME = re.compile(r"[\w.,:@/+-]+")
_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")

_QUEUE_POLL_SECONDS = 5.0  # kind to a shared batch system, and only while a job has no worker
_MOST_BARREN_JOBS = 3  # jobs in a row that end without their worker ever connecting


def job_options(settings: BatchCluster, logs: Path) -> dict[str, Any]:
    """Check the settings and turn them into the arguments of a dask-jobqueue job."""
    for key in ("queue", "account", "interface", "host"):
        if (value := getattr(settings, key)) is not None and not _NAME.fullmatch(value):
            raise InputError(f"cluster.{key}={value!r} is not a plain name")
    if not (settings.cores >= 1 and 1 <= settings.min_jobs <= settings.max_jobs):
        raise InputError("cluster needs cores >= 1 and 1 <= min_jobs <= max_jobs")
    if re.search(r"[\n\r\"\\]", str(logs)):
        raise InputError(
            "a batch system cannot log to an out with quotes, backslashes or new lines"
        )
    if any("\n" in line for line in settings.directives):
        raise InputError("each of cluster.directives must be one line")
    walltime = _WALLTIME.fullmatch(settings.walltime)
    if not walltime:
        raise InputError(f"cluster.walltime must be hh:mm:ss, not {settings.walltime!r}")
    days, hours, minutes, seconds = (int(part or 0) for part in walltime.groups())
    hours += 24 * days
    total = 3600 * hours + 60 * minutes + seconds
    margin = min(total / 4, max(60, total / 50))  # covers the job's start-up too
    if settings.name == "slurm":
        log = [f'-o "{str(logs).replace("%", "%%")}/%j.log"', "--open-mode=append"]
    else:
        log = ["-j oe", f'-o "{logs}/"']
    return {
        "job_name": "due-sweep",
        "queue": settings.queue,
        "account": settings.account,
        "walltime": f"{hours:02}:{minutes:02}:{seconds:02}",
        "cores": settings.cores,
        "processes": 1,
        "memory": settings.memory,
        "nanny": False,
        "python": f"{shlex.quote(sys.executable)} -P",
        "job_script_prologue": list(settings.prologue),
        "job_extra_directives": [*log, *settings.directives],
        "worker_extra_args": [
            *("--lifetime", f"{total - margin:.0f}s", "--lifetime-stagger", f"{margin / 4:.0f}s"),
            *("--no-dashboard", "--dashboard-address", LOOPBACK_ONLY),
            *("--preload", "sweep.execution.watchdog"),
        ],
    }


def check_command(system: str) -> None:
    """Make sure that jobs can be submitted from here."""
    if not shutil.which(command := _JOBS[system].submit_command):
        raise InputError(f"cluster={system} needs the command {command}, which was not found")


def job_class(system: str, submitted: dict[str, Any]) -> Any:
    """A dask-jobqueue job that enters itself in `submitted`, with its `refusal` if any."""

    class Job(_JOBS[system]):  # type: ignore[valid-type, misc]
        refusal = None

        def __init__(self, *args: Any, security: Security | None = None, **options: Any) -> None:
            # dask-jobqueue would put these paths in the script unquoted.
            files = security.get_tls_config_for_role("worker") if security else {}
            flags = [
                f"--tls-{key.replace('_', '-')} {shlex.quote(files[key])}"
                for key in ("ca_file", "cert", "key")
                if files
            ]
            options["worker_extra_args"] = [*options["worker_extra_args"], *flags]
            super().__init__(*args, **options)

        async def _submit_job(self, script_filename: str) -> str:
            try:
                return str(await super()._submit_job(script_filename))
            except RuntimeError as error:
                self.refusal = " ".join(str(error).rpartition("stderr:")[2].split())
                return ""

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # the cluster checks this of every job still referred to

        def _job_id_from_submit_output(self, out: str) -> str | None:
            job_id = None if self.refusal is not None else super()._job_id_from_submit_output(out)
            self.job_id, submitted[self.name] = job_id, self
            return job_id

    return Job


@contextlib.contextmanager
def batch_pool(settings: BatchCluster, scratch: Scratch) -> Iterator[Pool]:
    """Submit jobs as runs need them, and cancel all at the end."""
    system, logs = settings.name, scratch.folder.logs
    options = job_options(settings, logs)
    logs.mkdir(exist_ok=True)
    submitted: dict[str, Any] = {}
    scheduler = {"dashboard": False, "dashboard_address": LOOPBACK_ONLY}
    try:
        cluster = JobQueueCluster(
            job_cls=job_class(system, submitted),
            security=_temporary_keys(scratch) if settings.encrypt else None,
            interface=settings.interface,
            scheduler_options=scheduler | ({"host": settings.host} if settings.host else {}),
            silence_logs="critical",
            **options,
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"cannot start the scheduler: {error}") from None
    with cluster, Client(cluster, set_as_default=False) as client:
        tend = _Watch(cluster, system, submitted, logs)
        cluster.adapt(
            minimum_jobs=settings.min_jobs,
            maximum_jobs=settings.max_jobs,
            target_duration="100ms",  # as good as one core for each waiting run
        )
        say(f"Waiting for {system} to start a job. Logs: {logs}")
        while not client.nthreads():
            tend()
            scratch.beat()
            time.sleep(0.2)

        def slots() -> int:
            return int(settings.max_jobs * settings.cores)

        yield Pool(client, slots, tend=tend)


def _temporary_keys(scratch: Scratch) -> Security:
    """Make TLS keys that only this user can read: anyone who can connect to Dask can run code."""
    made = Security.temporary().get_tls_config_for_role("worker")
    folder = scratch.path / "keys"
    folder.mkdir(mode=0o700)
    for name in ("cert", "key"):
        (folder / name).write_text(made[name])
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{name}": str(folder / name) for role in roles for name in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=str(folder / "cert"), **files)


class _Watch:
    """Notices refused and vanished jobs, for which dask-jobqueue would wait for ever."""

    def __init__(self, cluster: Any, system: str, submitted: dict[str, Any], logs: Path) -> None:
        self._cluster, self._system, self._submitted, self._logs = cluster, system, submitted, logs
        self._connected_once: set[str] = set()
        self._refusals: set[str] = set()
        self._barren = 0
        self._next_poll = 0.0

    def __call__(self) -> None:
        connected = {worker.name for worker in list(self._cluster.scheduler.workers.values())}
        if connected - self._connected_once:
            self._connected_once |= connected
            self._barren = 0
        jobs = dict(self._submitted)
        refusals = {job.refusal for job in jobs.values() if job.refusal is not None}
        for refusal in refusals - self._refusals:
            if not self._connected_once and not any(job.job_id for job in jobs.values()):
                raise InputError(f"{self._system} refused the job: {refusal}")
            say(f"{self._system} refused a further job: {refusal}")
        self._refusals |= refusals
        absent = {name: job for name, job in jobs.items() if name not in connected}
        if not absent or time.monotonic() < self._next_poll:
            return
        self._next_poll = time.monotonic() + _QUEUE_POLL_SECONDS
        queued = self._queued()
        for name, job in absent.items() if queued is not None else ():
            if job.job_id in (queued or ()) or (job.refusal is not None and connected):
                continue
            del self._submitted[name]
            wanted = name in self._cluster.worker_spec
            self._cluster.sync(self._cluster.scale_down, [name])  # so that it is replaced
            self._barren += wanted and name not in self._connected_once and job.job_id is not None
            if self._barren >= _MOST_BARREN_JOBS and not connected:
                raise InputError(
                    f"{self._barren} jobs ended before their worker connected; see {self._logs}"
                    + self._last_words(job.job_id)
                )

    def _queued(self) -> set[str] | None:
        """The ids of this user's unfinished jobs; None if the batch system does not answer."""
        command = ["squeue", "--me", "-h", "-o", "%A"] if self._system == "slurm" else ["qselect"]
        try:
            listing = subprocess.run(
                command, capture_output=True, text=True, check=True, timeout=30
            )
        except (OSError, subprocess.SubprocessError):
            return None
        return set(re.findall(r"^\s*(\d+)", listing.stdout, re.MULTILINE))

    def _last_words(self, job_id: str) -> str:
        for log in self._logs.glob(f"{job_id}.*"):
            for line in log.read_text(errors="replace").strip().splitlines()[-1:]:
                return f". The last one ends: {line}"
        return ""
