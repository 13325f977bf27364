"""Kill a sweep at random moments, relaunch it, and compare with an undisturbed one.

python -m benchmarks.kills [--kills 30] [--packed]
"""

import argparse
import contextlib
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
import xarray as xr

import sweep
from sweep.storage.verify import find_damage


def survivors(processes, patience=20.0):
    """Those of the processes that are still running after a while."""
    deadline = time.monotonic() + patience
    while True:
        alive = []
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    alive.append(process)
        if not alive or time.monotonic() > deadline:
            return alive
        time.sleep(0.05)


def stores(out):
    return {path.name: path for path in out.glob("[rp]*s/*.zarr")}


def kill_and_compare(folder, kills, runs, seed=0, packed=False):
    """Assert that kills leave only whole stores and no process; return what was killed."""
    chance, victims = random.Random(seed), Counter()
    calm, shaken = folder / "calm", folder / "shaken"
    command = [sys.executable, "-m", "sweep", "-m", "network.m=3", "report.enabled=false"]
    command += [f"demand.vehicles=range(1000,{1000 * (runs + 1)},1000)", "cluster.workers=2"]
    if packed:
        command += [
            "store.layout=packed",
            "network.m=2",
            f"demand.vehicles=range(10,{10 * (runs + 1)},10)",
        ]
    subprocess.run([*command, f"out={calm}"], check=True, capture_output=True)
    checked = set()
    for _ in range(kills):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with psutil.Popen([*command, f"out={shaken}"], **quiet) as driver:
            # Most kills fall while stores are being written, and the rest during start-up.
            if chance.random() < 0.75:
                while driver.poll() is None and len(stores(shaken)) == len(checked):
                    time.sleep(0.01)
                time.sleep(chance.uniform(0, 0.2))
            else:
                time.sleep(chance.uniform(0, 3))
            assert driver.poll() is None, "the sweep ended before it was killed; use more runs"
            family = driver.children(recursive=True)
            if family and chance.random() < 0.5:
                victims["a worker or solver, then the driver"] += 1
                with contextlib.suppress(psutil.NoSuchProcess):
                    chance.choice(family).kill()
                time.sleep(chance.uniform(0, 0.3))
                family += driver.children(recursive=True)
            else:
                victims["the driver"] += 1
            driver.kill()
        assert not survivors(family)
        for name, path in stores(shaken).items():
            assert name in checked or find_damage(path) is None, name
            checked.add(name)
    subprocess.run([*command, f"out={shaken}"], check=True, capture_output=True)
    assert not list(shaken.glob("tmp/*"))
    ours, theirs = (sweep.open_tensors(out) for out in (shaken, calm))
    assert (ours["status"] == "converged").all()
    for start in range(0, runs, 2000):
        part = {"demand_vehicles": slice(start, start + 2000)}
        xr.testing.assert_equal(ours.isel(part), theirs.isel(part))
    return victims


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--packed", action="store_true")
    count, packed = parser.parse_args().kills, parser.parse_args().packed
    runs = count * (1000 if packed else 12)
    with tempfile.TemporaryDirectory() as scratch:
        killed = kill_and_compare(Path(scratch), count, runs, packed=packed)
    print(f"Killed {dict(killed)}. All {runs:,} runs equal the undisturbed sweep's bit for bit.")
