"""Faults, dealt to real drivers, workers and solver processes."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

from benchmarks.kills import kill_and_compare, survivors
from sweep.storage.verify import find_damage
from tests.helpers import (
    COMMAND,
    NO_REPORT,
    attempts,
    due_sweep,
    records,
    solver_processes,
    statuses,
    stores,
    wait_for,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

ENDLESS = "network.m=4", "solver=merit"  # takes hours


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def launch(start, out):
    return lambda *arguments: start(*COMMAND, "-m", f"out={out}", NO_REPORT, *arguments)


def failures(out):
    return [record.facts for record in records(out) if "cause" in record.facts]


def next_solver(driver, known=()):
    """Wait for a solver process that is not among those known."""
    return wait_for(lambda: [p for p in solver_processes(driver) if p not in known])[0]


def test_random_kills_change_no_packed_result(tmp_path):
    assert sum(kill_and_compare(tmp_path, kills=2, runs=1500, packed=True).values()) == 2


def test_random_kills_change_no_result(tmp_path):
    assert sum(kill_and_compare(tmp_path, kills=2, runs=30).values()) == 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_ending_the_driver_in_mid_solve_leaves_no_process(launch, out, number):
    driver = launch(*ENDLESS, "solver=merit,fast", "cluster.workers=2")
    wait_for(lambda: stores(out) and len(attempts(out)) == 1)
    assert statuses(out) == ["converged", "running"]
    family = driver.children(recursive=True)
    # Ctrl-C goes to the terminal's whole process group.
    (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
    assert driver.wait(30) == (-number if number == signal.SIGKILL else 130)
    assert not survivors(family)
    assert statuses(out) == ["converged", "pending"]
    if number != signal.SIGKILL:
        assert "Traceback" not in driver.log.read_text()
        assert not list(out.glob("tmp/*"))


def test_retries_run_out_and_cost_only_that_run(launch, out):
    driver = launch(*ENDLESS, "solver=merit,fast", "cluster.workers=1", "run.retries=1")
    first = next_solver(driver)
    wait_for(lambda: attempts(out))
    first.kill()
    next_solver(driver, [first]).send_signal(signal.SIGSEGV)
    assert driver.wait(90) == 1
    assert statuses(out) == ["converged", "failed"]
    assert "ended by SIGSEGV; gave up after attempt 2" in failures(out)[0]["cause"]


def test_timeouts_stop_bfgs_and_lps_and_free_the_core(out):
    exclude = "plan.exclude=['solver=merit and network.m>4','solver=fw and network.m<9']"
    arguments = "network.m=4,20", "solver=merit,fw,fast", "run.timeout=2", "cluster.workers=1"
    output = due_sweep("-m", f"out={out}", NO_REPORT, exclude, *arguments, expect=1)
    assert statuses(out) == ["converged", "converged", "timeout", "timeout"]
    assert "stopped by run.timeout=2 after" in output
    assert all(0 < failure["cpu_time_at_least"] < 3 for failure in failures(out))


def test_running_out_of_memory_costs_only_that_run(out):
    arguments = "network.m=7", "solver=merit,fast", "run.memory=500MB", "cluster.workers=1"
    due_sweep("-m", f"out={out}", NO_REPORT, *arguments, expect=1)
    assert statuses(out) == ["converged", "failed"]
    assert "out of memory" in failures(out)[0]["cause"]


def test_a_failure_is_shown_at_once_and_fail_fast_stops(launch, out):
    arguments = *ENDLESS, "solver=merit,fw", "solver.max_iterations=1", "cluster.workers=1"
    driver = launch(*arguments, "run.fail_fast=true", "repeat=range(20)")
    assert driver.wait(90) == 1
    assert statuses(out).count("failed") == 1
    assert statuses(out).count("pending") == 39
    log = driver.log.read_text()
    assert log.index("failed: solver=merit") < log.index("Stopping")


def test_runs_that_do_not_fit_together_run_one_after_another(launch, out):
    driver = launch(
        "network.m=3", "solver=fw", "repeat=range(4)", "cluster.workers=2", "cluster.memory=400MB"
    )
    running = set()
    wait_for(lambda: running.add(len(attempts(out))) or driver.poll() is not None)
    assert (driver.returncode, max(running)) == (0, 1)


def test_two_sweeps_share_a_folder(launch, out):
    drivers = [launch(f"repeat=range({a},{a + 20})", "cluster.workers=1") for a in (0, 5)]
    assert [driver.wait(120) for driver in drivers] == [0, 0]
    assert [find_damage(store) for store in stores(out)] == [None] * 25
    assert not list(out.glob("tmp/*"))


def test_a_file_edited_in_mid_sweep_is_not_stored_under_the_old_id(launch, out, write):
    path = write("links.csv", "from,to,free_flow_time,capacity\na,b,1,600\n")
    driver = launch("network=csv", f"network.path={path}", "network.origin=a")
    wait_for(lambda: list(out.glob("plans/*.json")))
    path.write_text(path.read_text().replace("600", "6000"))
    assert driver.wait(90) == 1
    assert "edited after the launch" in failures(out)[0]["cause"]


def test_a_full_disk_leaves_only_whole_stores(out, tmp_path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("needs a mount namespace for a small file system")
    out.mkdir()
    script = """
        mount -t tmpfs -o size=600k tmpfs "$1" || exit 9
        "$2" -m sweep -m out="$1" 'repeat=range(6)' cluster.workers=1; status=$?
        cp -r "$1" "$3"; exit $status
    """
    copy = tmp_path / "copy"
    command = ["unshare", "-rm", "sh", "-c", script, "sh", out, sys.executable, copy]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1, done.stderr
    assert "No space left on device" in done.stdout
    assert "Traceback" not in done.stdout + done.stderr
    assert 0 < len(stores(copy)) < 6
    assert not any(map(find_damage, stores(copy)))
    due_sweep("-m", f"out={copy}", "repeat=range(6)", NO_REPORT)
    assert statuses(copy) == ["converged"] * 6
