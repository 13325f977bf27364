"""Slurm and PBS, through dask-jobqueue.

A batch job holds one Dask worker. The worker has a thread, and so a solver process, for each core.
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

_JOB_CLASSES: dict[str, Any] = {"slurm": SLURMJob, "pbs": PBSJob}
_LIST_JOBS = {"slurm": ["squeue", "--me", "-h", "-o", "%A"], "pbs": ["qselect"]}
_PLAIN_NAME = re.compile(r"[\w.,:@/+-]+")
_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")

_QUEUE_POLL_SECONDS = 5.0  # kind to a shared batch system, and only while a job has no worker
_MAX_FAILED_STARTS = 3  # jobs in a row that end without their worker ever connecting


def job_options(settings: BatchCluster, logs: Path) -> dict[str, Any]:
    """Check the settings and turn them into the arguments of a dask-jobqueue job."""
    _check_settings(settings, logs)
    walltime = _WALLTIME.fullmatch(settings.walltime)
    if not walltime:
        raise InputError(f"cluster.walltime must be hh:mm:ss, not {settings.walltime!r}")
    days, hours, minutes, seconds = (int(part) for part in walltime.groups(default="0"))
    hours += 24 * days
    total_seconds = 3600 * hours + 60 * minutes + seconds

    # A worker retires in good order before the batch system kills it. The margin, which covers
    # the job's start-up too, is 2 % of the walltime or a minute, but at most a quarter.
    margin = min(total_seconds / 4, max(60, total_seconds / 50))

    if settings.name == "slurm":
        escaped_logs = str(logs).replace("%", "%%")
        log_directives = [f'-o "{escaped_logs}/%j.log"', "--open-mode=append"]
    else:
        log_directives = ["-j oe", f'-o "{logs}/"']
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
        "job_extra_directives": [*log_directives, *settings.directives],
        "worker_extra_args": [
            *("--lifetime", f"{total_seconds - margin:.0f}s"),
            *("--lifetime-stagger", f"{margin / 4:.0f}s"),
            *("--no-dashboard", "--dashboard-address", LOOPBACK_ONLY),
            *("--preload", "sweep.execution.watchdog"),
        ],
    }


def _check_settings(settings: BatchCluster, logs: Path) -> None:
    """Refuse impossible counts, and text that would break out of its line in the job script."""
    for key in ("queue", "account", "interface", "host"):
        value = getattr(settings, key)
        if value is not None and not _PLAIN_NAME.fullmatch(value):
            raise InputError(f"cluster.{key}={value!r} is not a plain name")
    if not (settings.cores >= 1 and 1 <= settings.min_jobs <= settings.max_jobs):
        raise InputError("cluster needs cores >= 1 and 1 <= min_jobs <= max_jobs")
    if re.search(r"[\n\r\"\\]", str(logs)):
        raise InputError(
            "a batch system cannot log to an out with quotes, backslashes or new lines"
        )
    if any("\n" in line for line in settings.directives):
        raise InputError("each of cluster.directives must be one line")


def check_command(system: str) -> None:
    """Make sure that jobs can be submitted from here."""
    command = _JOB_CLASSES[system].submit_command
    if not shutil.which(command):
        raise InputError(f"cluster={system} needs the command {command}, which was not found")


def job_class(system: str, submitted: dict[str, Any]) -> Any:
    """Make a class of dask-jobqueue jobs that enter themselves in `submitted`, by name.

    A job that the batch system refuses raises no error, and has the message in its `refusal`.
    dask-jobqueue has no public hook for this, so two private methods are overridden.
    pyproject.toml bounds its version for that reason, and a test guards them.
    """

    class Job(_JOB_CLASSES[system]):  # type: ignore[valid-type, misc]
        refusal = None

        def __init__(self, *args: Any, security: Security | None = None, **options: Any) -> None:
            # Given `security`, dask-jobqueue would put its paths in the script unquoted.
            if security is not None:
                flags = _tls_flags(security)
                options["worker_extra_args"] = [*options["worker_extra_args"], *flags]
            super().__init__(*args, **options)

        async def _submit_job(self, script_filename: str) -> str:
            try:
                return str(await super()._submit_job(script_filename))
            except RuntimeError as error:
                _, _, stderr = str(error).rpartition("stderr:")
                self.refusal = " ".join(stderr.split())
                return ""

        def _job_id_from_submit_output(self, out: str) -> str | None:
            job_id = None
            if self.refusal is None:
                job_id = super()._job_id_from_submit_output(out)
            # The id is set first, because another thread reads `submitted`.
            self.job_id = job_id
            submitted[self.name] = self
            return job_id

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # the cluster checks this of every job still referred to

    return Job


def _tls_flags(security: Security) -> list[str]:
    """The options that give a worker its TLS files, quoted for the shell."""
    files = security.get_tls_config_for_role("worker")
    return [
        f"--tls-ca-file {shlex.quote(files['ca_file'])}",
        f"--tls-cert {shlex.quote(files['cert'])}",
        f"--tls-key {shlex.quote(files['key'])}",
    ]


@contextlib.contextmanager
def batch_pool(settings: BatchCluster, scratch: Scratch) -> Iterator[Pool]:
    """Submit jobs as runs need them, and cancel all at the end."""
    system = settings.name
    logs = scratch.folder.logs
    options = job_options(settings, logs)
    logs.mkdir(exist_ok=True)
    submitted: dict[str, Any] = {}
    scheduler_options = {"dashboard": False, "dashboard_address": LOOPBACK_ONLY}
    if settings.host:
        scheduler_options["host"] = settings.host
    try:
        cluster = JobQueueCluster(
            job_cls=job_class(system, submitted),
            security=_temporary_keys(scratch) if settings.encrypt else None,
            interface=settings.interface,
            scheduler_options=scheduler_options,
            silence_logs="critical",
            **options,
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"cannot start the scheduler: {error}") from None

    with cluster, Client(cluster, set_as_default=False) as client:
        monitor = _JobMonitor(cluster, system, submitted, logs)
        cluster.adapt(
            minimum_jobs=settings.min_jobs,
            maximum_jobs=settings.max_jobs,
            target_duration="100ms",  # as good as one core for each waiting run
        )
        say(f"Waiting for {system} to start a job. Logs: {logs}")
        while not client.nthreads():
            monitor.check()
            scratch.beat()
            time.sleep(0.2)

        # Jobs are submitted only for tasks that wait, so the slots are those of the most jobs.
        slots = int(settings.max_jobs * settings.cores)
        yield Pool(client, slots=lambda: slots, check_jobs=monitor.check)


def _temporary_keys(scratch: Scratch) -> Security:
    """Make TLS keys that only this user can read: anyone who can connect to Dask can run code."""
    contents = Security.temporary().get_tls_config_for_role("worker")
    folder = scratch.path / "keys"
    folder.mkdir(mode=0o700)
    files = {}
    for name in ("cert", "key"):
        path = folder / name
        path.write_text(contents[name])
        for role in ("client", "scheduler", "worker"):
            files[f"tls_{role}_{name}"] = str(path)
    return Security(require_encryption=True, tls_ca_file=str(folder / "cert"), **files)


class _JobMonitor:
    """Notices refused and vanished jobs, for which dask-jobqueue would wait for ever."""

    def __init__(self, cluster: Any, system: str, submitted: dict[str, Any], logs: Path) -> None:
        self._cluster = cluster
        self._system = system
        self._submitted = submitted
        self._logs = logs
        self._ever_connected: set[str] = set()
        self._refusals_shown: set[str] = set()
        self._failed_starts = 0
        self._next_poll = 0.0

    def check(self) -> None:
        """Report refusals, and replace vanished jobs. Raise `InputError` if no worker will come."""
        # Both are copied, because the cluster's own thread changes them meanwhile.
        workers = list(self._cluster.scheduler.workers.values())
        jobs = dict(self._submitted)

        connected = {worker.name for worker in workers}
        if connected - self._ever_connected:
            self._ever_connected |= connected
            self._failed_starts = 0
        self._report_refusals(jobs)
        self._replace_vanished(jobs, connected)

    def _report_refusals(self, jobs: dict[str, Any]) -> None:
        """Show each new refusal. It ends the launch only if no job at all was accepted."""
        refusals = {job.refusal for job in jobs.values() if job.refusal is not None}
        for refusal in refusals - self._refusals_shown:
            if not self._ever_connected and not any(job.job_id for job in jobs.values()):
                raise InputError(f"{self._system} refused the job: {refusal}")
            say(f"{self._system} refused a further job: {refusal}")
        self._refusals_shown |= refusals

    def _replace_vanished(self, jobs: dict[str, Any], connected: set[str]) -> None:
        """Drop the jobs that have no worker and are not queued, so that Dask submits new ones."""
        without_worker = {name: job for name, job in jobs.items() if name not in connected}
        if not without_worker or time.monotonic() < self._next_poll:
            return
        self._next_poll = time.monotonic() + _QUEUE_POLL_SECONDS
        queued = self._queued_ids()
        if queued is None:
            return

        for name, job in without_worker.items():
            if job.job_id in queued:
                continue
            if job.refusal is not None and connected:
                continue  # a replacement would be refused too, and the sweep goes on without it
            del self._submitted[name]
            was_wanted = name in self._cluster.worker_spec  # otherwise Dask itself cancelled it
            self._cluster.sync(self._cluster.scale_down, [name])
            if was_wanted and job.job_id is not None and name not in self._ever_connected:
                self._failed_starts += 1
            if self._failed_starts >= _MAX_FAILED_STARTS and not connected:
                raise InputError(self._describe_failed_starts(job.job_id))

    def _queued_ids(self) -> set[str] | None:
        """The ids of this user's unfinished jobs; None if the batch system does not answer."""
        try:
            listing = subprocess.run(
                _LIST_JOBS[self._system], capture_output=True, text=True, check=True, timeout=30
            )
        except (OSError, subprocess.SubprocessError):
            return None
        return set(re.findall(r"^\s*(\d+)", listing.stdout, re.MULTILINE))

    def _describe_failed_starts(self, last_job_id: str) -> str:
        """Say how many jobs failed to start, and quote the end of the last one's log."""
        message = (
            f"{self._failed_starts} jobs ended before their worker connected; see {self._logs}"
        )
        for log in self._logs.glob(f"{last_job_id}.*"):
            lines = log.read_text(errors="replace").strip().splitlines()
            if lines:
                return f"{message}. The last one ends: {lines[-1]}"
        return message
