"""Against a real Slurm. `make test-slurm` starts one."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from benchmarks.kills import survivors
from sweep.storage.verify import find_damage
from tests.helpers import (
    COMMAND,
    NO_REPORT,
    ROOT,
    attempts,
    due_sweep,
    packs,
    statuses,
    stores,
    wait_for,
)

pytestmark = pytest.mark.slurm

ON_LOOPBACK = "cluster.host=127.0.0.1", "cluster.memory=1GB", NO_REPORT
SLURM = "-m", "cluster=slurm", *ON_LOOPBACK


def jobs():
    return subprocess.check_output(["squeue", "-h", "-o", "%A"], text=True).split()


@pytest.fixture(autouse=True)
def _no_worker_outlives_its_sweep(tmp_path):
    yield
    commands = {p: " ".join(p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"])}
    # A worker's command names its keys, which lie in the sweep's folder.
    workers = [p for p, line in commands.items() if "dask_worker" in line and str(tmp_path) in line]
    assert not survivors(workers)


def test_a_job_cancelled_in_mid_sweep_is_replaced(start, tmp_path):
    out = tmp_path / "odd $(touch pwned) 100% name"
    work = "network.m=3", "solver=fw", "repeat=range(8)", "cluster.max_jobs=1", "cluster.cores=2"
    driver = start(*COMMAND, *SLURM, *work, f"out={out}", "cluster.queue=debug", cwd=tmp_path)
    wait_for(lambda: stores(out) and attempts(out))
    subprocess.run(["scancel", "--signal=KILL", "--full", *jobs()], check=True)
    assert driver.wait(120) == 0, driver.log.read_text()
    assert [find_damage(store) for store in stores(out)] == [None] * 8
    assert len(list(out.glob("logs/*.log"))) == 2
    assert not (tmp_path / "pwned").exists()
    wait_for(lambda: not jobs())


def test_a_packed_sweep_outlives_a_cancelled_job(start, tmp_path):
    work = "network.m=4", "demand.vehicles=range(1,4001)", "store.keep=figures", "run.retries=0"
    driver = start(*COMMAND, *SLURM, *work, "cluster.max_jobs=1", f"out={tmp_path}/out")
    wait_for(lambda: len(packs(tmp_path / "out")) > 2 and attempts(tmp_path / "out"))
    subprocess.run(["scancel", "--signal=KILL", "--full", *jobs()], check=True)
    assert driver.wait(120) == 0, driver.log.read_text()
    assert statuses(tmp_path / "out") == ["converged"] * 4000
    assert len(list(tmp_path.glob("out/logs/*.log"))) == 2
    wait_for(lambda: not jobs())


def test_workers_retire_before_their_walltime_at_no_cost_in_retries(start, tmp_path):
    work = "network.m=3", "solver=fw", "repeat=range(300)", "cluster.max_jobs=1", "run.retries=0"
    driver = start(*COMMAND, *SLURM, *work, "cluster.walltime=00:00:16", f"out={tmp_path}")
    wait_for(lambda: len(list(tmp_path.glob("logs/*.log"))) == 2)
    before = len(stores(tmp_path))
    wait_for(lambda: len(stores(tmp_path)) > before + 2)
    driver.terminate()
    assert driver.wait(60) == 130
    assert set(statuses(tmp_path)) == {"converged", "pending"}
    assert any("lifetime" in log.read_text() for log in tmp_path.glob("logs/*.log"))
    wait_for(lambda: not jobs())


def test_a_refusal_is_shown_in_slurms_words(tmp_path):
    output = due_sweep(*SLURM, "cluster.queue=absent", f"out={tmp_path}", expect=2)
    assert "invalid partition" in output


def test_jobs_that_die_on_start_up_end_the_wait(tmp_path):
    prologue = "cluster.prologue=['echo no such module; exit 1']"
    output = due_sweep(*SLURM, prologue, "cluster.min_jobs=3", f"out={tmp_path}", expect=2)
    assert "no such module" in output


def test_workers_that_cannot_see_an_input_are_found_before_any_run(tmp_path, write):
    path = write("local/links.csv", "from,to,free_flow_time,capacity\na,b,1,600\n")
    # The job runs again in a mount namespace in which the input's folder is empty.
    hide = write(
        "hide.sh",
        f'[ -n "$AGAIN" ] || AGAIN=1 exec unshare -m bash "$0"\nmount -t tmpfs none {path.parent}',
    )
    network = "network=csv", f"network.path={path}", "network.origin=a"
    output = due_sweep(
        *SLURM, *network, f"cluster.prologue=['. {hide}']", f"out={tmp_path}", expect=2
    )
    assert f"cannot read {path}" in output


def test_the_driver_as_a_job_scales_to_several_jobs(tmp_path):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    work = "network.m=3", "solver=fw", "repeat=range(20)", "cluster.max_jobs=2", "out=results"
    command = ["sbatch", "--parsable", ROOT / "examples/driver.sbatch", *ON_LOOPBACK, *work]
    job = subprocess.check_output(command, cwd=tmp_path, env=env, text=True).strip()
    wait_for(lambda: job not in jobs(), 200, pause=0.5)  # sbatch --wait sleeps for up to 32 s
    record = subprocess.check_output(["scontrol", "show", "job", job], text=True)
    assert "JobState=COMPLETED" in record, next(tmp_path.glob("*.log")).read_text()
    assert statuses(tmp_path / "results") == ["converged"] * 20
    assert len(list(tmp_path.glob("results/logs/*.log"))) >= 2
