"""Real `dask scheduler` and `dask worker` processes, and the scripts for batch systems."""

import json
import os
import shlex
import signal
import sys

import pytest
from distributed import Security

from benchmarks.kills import survivors
from sweep.execution.batch import job_class, job_options
from sweep.execution.clusters import connect
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from tests.helpers import (
    COMMAND,
    NO_REPORT,
    attempts,
    due_sweep,
    solver_processes,
    statuses,
    wait_for,
)

DASK = sys.executable, "-m", "dask"
QUIET = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def scheduler(start, tmp_path):
    def start_scheduler(*options):
        file = tmp_path / "scheduler.json"
        process = start(
            *DASK, "scheduler", *QUIET, "--port", "0", "--scheduler-file", file, *options
        )
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        return process, json.loads(file.read_text())["address"]

    return start_scheduler


def on(address, out):
    return "-m", "cluster=existing", f"cluster.address={address}", f"out={out}", NO_REPORT


def test_joins_over_tls_and_leaves_the_cluster_running(scheduler, start, tmp_path, write):
    made = Security.temporary()
    cert, key = write("cert.pem", made.tls_ca_file), write("key.pem", made.tls_client_key)
    tls = "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--protocol", "tls"
    process, address = scheduler(*tls)
    worker = start(*DASK, "worker", address, *QUIET, *tls, "--nthreads", "2", "--no-nanny")
    keys = f"cluster.tls_ca_file={cert}", f"cluster.tls_cert={cert}", f"cluster.tls_key={key}"
    due_sweep(*on(address, tmp_path / "out"), *keys, "network.m=1,2,3")
    assert statuses(tmp_path / "out") == ["converged"] * 3
    assert process.poll() is worker.poll() is None
    assert not solver_processes(worker)
    assert "cannot join" in due_sweep(*on(address, tmp_path / "other"), "cluster.wait=1", expect=2)


def test_a_killed_driver_frees_the_clusters_cores_and_a_lost_scheduler_ends_the_sweep(
    scheduler, start, tmp_path
):
    process, address = scheduler()
    worker = start(*DASK, "worker", address, *QUIET, "--nthreads", "1", "--no-nanny")
    command = (
        *COMMAND,
        *on(address, tmp_path / "out"),
        "network.m=4",
        "solver=merit",
        "cluster.wait=10",
    )
    driver = start(*command)
    solvers = wait_for(lambda: solver_processes(worker))
    driver.send_signal(signal.SIGKILL)
    assert not survivors(solvers)
    assert attempts(tmp_path / "out")

    driver = start(*command)
    wait_for(lambda: solver_processes(worker))
    process.kill()
    assert driver.wait(90) == 1
    assert "Traceback" not in driver.log.read_text()
    assert statuses(tmp_path / "out") == ["pending"]


def test_a_lost_workers_run_is_retried(scheduler, start, tmp_path):
    _, address = scheduler()
    nanny = start(*DASK, "worker", address, *QUIET, "--nthreads", "1")
    driver = start(
        *COMMAND, *on(address, tmp_path / "out"), "network.m=4", "solver=fw", "repeat=0,1"
    )
    (solver,) = wait_for(lambda: solver_processes(nanny))
    solver.parent().kill()
    assert driver.wait(90) == 0
    assert statuses(tmp_path / "out") == ["converged"] * 2
    assert not survivors([solver])


def test_a_plug_in_that_a_worker_lacks_is_named(scheduler, start, tmp_path, write):
    write("site-packages/theirs.py", "def total(solution):\n    return 1\n")
    _, address = scheduler()
    start(*DASK, "worker", address, *QUIET, "--no-nanny")
    folders = [str(tmp_path / "site-packages"), os.environ.get("PYTHONPATH")]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}
    output = due_sweep(*on(address, tmp_path / "out"), "metrics=[theirs:total]", env=env, expect=2)
    assert "is missing the metric theirs:total" in output


def test_a_worker_with_another_version_is_refused(scheduler, start, tmp_path, write):
    _, address = scheduler()
    other = write("site/due_sweep-9.9.dist-info/METADATA", "Name: due-sweep\nVersion: 9.9\n")
    env = os.environ | {"PYTHONPATH": str(other.parents[1])}
    start(*DASK, "worker", address, *QUIET, "--no-nanny", env=env)
    assert "has due-sweep 9.9" in due_sweep(*on(address, tmp_path / "out"), expect=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("error", "logged"), [(TimeoutError, False), (KeyError, True)])
def test_a_timer_that_outlives_the_cluster_is_not_logged(error, logged, caplog):
    cluster = make_plan(expand([], multirun=False)).settings.cluster
    with connect(cluster, scratch=None, runs=1) as pool:
        stray = pool.client.loop.asyncio_loop.create_future()
    stray.set_exception(error())
    del stray
    assert ("never retrieved" in caplog.text) == logged


def script(system, logs, *overrides):
    plan = make_plan(expand([f"cluster={system}", *overrides], multirun=False))
    options = job_options(plan.settings.cluster, logs)
    keys = Security(tls_ca_file="/a b/ca", tls_worker_cert="/a b/cert", tls_worker_key="/$(x)/key")
    return job_class(system, {})(
        "tls://127.0.0.1:1", name="w", security=keys, **options
    ).job_script()


def test_pbs_script(tmp_path):
    settings = "queue=long", "account=p-1", "walltime=1-02:00:00", "cores=8", "memory=16GiB"
    text = script("pbs", tmp_path / "my logs", *(f"cluster.{setting}" for setting in settings))
    assert [line for line in text.splitlines() if line.startswith("#PBS")] == [
        "#PBS -N due-sweep",
        "#PBS -q long",
        "#PBS -A p-1",
        "#PBS -l select=1:ncpus=8:mem=16GB",
        "#PBS -l walltime=26:00:00",
        "#PBS -j oe",
        f'#PBS -o "{tmp_path}/my logs/"',
    ]
    words = shlex.split(text.strip().splitlines()[-1])
    after = dict(zip(words, words[1:], strict=False))  # noqa: RUF007
    assert (after["--nthreads"], after["--tls-key"]) == ("8", "/$(x)/key")
    assert "'/$(x)/key'" in text
    assert int(after["--lifetime"][:-1]) + int(after["--lifetime-stagger"][:-1]) < 26 * 3600
