"""What a sweep costs beyond solving. Exits 1 if a target is missed. Takes some 17 minutes.

python -m benchmarks.overhead [--large 5000]

A shared machine's speed drifts within minutes. So each ratio's one side is timed both before and
after the other.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import due_core
import sweep
from benchmarks.targets import Targets

SMALL = 500


def launch(out, *arguments):
    """Run the command; return its wall time and the driver's peak memory."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "sweep", "-m", f"out={out}", *arguments]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as driver:
        while driver.poll() is None:
            peak = max(peak, driver.memory_info().rss)
            time.sleep(0.05)
    assert driver.returncode == 0, command
    return time.perf_counter() - started, peak


def wall_time(function, *arguments, **options):
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def five_node_runs(count):
    return "network=five_node", f"demand.vehicles=range(1,{count + 1})"


def links_csv(path, links):
    random = np.random.default_rng(0)
    ends = {end: random.integers(0, links // 4, links) for end in ("from", "to")}
    ends["from"][0] = 0
    numbers = {
        name: random.uniform(1, 9, links).round(2) for name in ("free_flow_time", "capacity")
    }
    pd.DataFrame(ends | numbers).to_csv(path, index=False)
    return path


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--large", type=int, default=5000, help="runs in the large sweep")
    large = parser.parse_args().large
    due_core.compile_kernels()
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        first, _ = launch(folder / "first", *five_node_runs(SMALL))
        again, _ = launch(folder / "first", *five_node_runs(SMALL))
        run = sweep.open_run(folder / "first", vehicles=SMALL).load()
        writing = sum(
            wall_time(run.to_zarr, folder / f"plain/{k}.zarr", consolidated=False)
            for k in range(SMALL)
        )
        second, _ = launch(folder / "second", *five_node_runs(SMALL))
        sweeping = (first + second) / 2
        remark = f"{sweeping:.0f} s against {writing:.0f} s"
        targets.add(f"{SMALL} runs / writing them", sweeping / writing, at_most=1.5, remark=remark)
        targets.add("Relaunch / writing", again / writing, at_most=1 / 3, remark=f"{again:.1f} s")

        seconds, peak = launch(folder / "large", *five_node_runs(large))
        third, _ = launch(folder / "third", *five_node_runs(SMALL))
        ratio = seconds / large / ((second + third) / 2 / SMALL)
        remark = f"{1000 * seconds / large:.0f} ms a run"
        targets.add(f"Time per run, {large:,} / {SMALL}", ratio, at_most=1, remark=remark)
        targets.add(f"Driver's memory at {large:,} runs", peak / 1e6, "MB", at_most=1000)
        opening = wall_time(sweep.open_cube, folder / "large")
        targets.add(f"open_cube of {large:,} runs", opening, "s", at_most=3)

        work = "network.m=4", "solver=fw", "repeat=range(48)", "report.enabled=false"
        before, one, after = (
            launch(folder / f"work{k}", *work, f"cluster.workers={workers}")[0]
            for k, workers in enumerate((2, 1, 2))
        )
        two = (before + after) / 2
        remark = f"{one:.0f} s against {two:.0f} s"
        targets.add("One worker / two workers", one / two, at_least=1.7, remark=remark)

        few, many = (
            wall_time(due_core.read_network, links_csv(folder / "links.csv", links), origin=0)
            for links in (100_000, 1_000_000)
        )
        targets.add("Reading 1,000,000 / 100,000 links", many / few, remark=f"{many:.1f} s")
    return targets.show()


if __name__ == "__main__":
    sys.exit(main())
