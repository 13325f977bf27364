"""A scan of closures against a plain loop, and the map of a large network in a browser.

python -m benchmarks.scan --tntp FOLDER
"""

import argparse
import logging
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import due_core
import sweep
from benchmarks.overhead import launch
from benchmarks.targets import Targets
from due_core import indicators

ORIGIN, VEHICLES = 564, 30_000

# The mean milliseconds until a frame is drawn, after each of twenty moves of a control.
FRAMES = """async (id) => {
  const control = document.getElementById(id), started = performance.now();
  for (let k = 0; k < 20; k++) {
    if (id === "map-time") {
      control.value = k + 10;
      control.dispatchEvent(new Event("input"));
    } else document.getElementById(k % 2 ? "map-out" : "map-in").click();
    for (let wait = 0; wait < 2; wait++) await new Promise(requestAnimationFrame);
  }
  return (performance.now() - started) / 20;
}"""


def plain_loop(path):
    """The seconds in the loop's calls, and each closure's travel time and stranded vehicles."""
    network = due_core.read_network(path, origin=ORIGIN)
    demand = due_core.builtin_demand(network, vehicles=VEHICLES).with_stranding()
    used, ids = due_core.solve(network, demand).y.any(axis=0), network.node_ids
    seconds, found = 0.0, {}
    for start, end in zip(ids[network.tail[used]], ids[network.head[used]], strict=True):
        started = time.perf_counter()
        closed = due_core.with_changes(network, [due_core.LinkChange(start, end, capacity=0)])
        solution = due_core.solve(closed, demand)
        seconds += time.perf_counter() - started
        total = indicators(solution)["total_travel_time"]
        found[f"{start}->{end}"] = total, solution.stranded_vehicles
    return seconds, found


def frame_times(page):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page()
        tab.goto(page.as_uri())
        tab.locator("#map-plot.ready").scroll_into_view_if_needed()
        return [tab.evaluate(FRAMES, control) for control in ("map-time", "map-in")]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tntp", type=Path, required=True, help="a folder with Chicago Sketch")
    path, targets = parser.parse_args().tntp / "ChicagoSketch_net.tntp", Targets()
    logging.disable()
    due_core.compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        keys = "network=tntp", f"network.path={path}", f"network.origin={ORIGIN}", "scan=closures"
        keys += f"demand.vehicles={VEHICLES}", "store.keep=figures", "cluster.workers=2"
        seconds, _ = launch(out := Path(folder, "scan"), *keys)
        loop, expected = plain_loop(path)
        remark = f"{len(expected):,} closures, {seconds:.0f} s against {loop:.0f} s"
        targets.add("The scan and its report / the loop", seconds / loop, at_most=2, remark=remark)
        table = sweep.open_table(out).set_index("closure").drop("none")
        found = table[["total_travel_time", "stranded_vehicles"]]
        wrong = sum(not np.array_equal(expected.get(label), row) for label, row in found.iterrows())
        targets.add("Closures that differ", wrong + abs(len(found) - len(expected)), at_most=0)
        if shutil.which("chromium"):
            launch(out := Path(folder, "grid"), "network.m=25")
            size = f"the page has {(page := out / 'report/index.html').stat().st_size / 1e6:.0f} MB"
            for what, time_taken in zip(("slider", "zoom"), frame_times(page), strict=True):
                targets.add(f"40,400 links, a move of the {what}", time_taken, "ms", remark=size)
    return targets.show()


if __name__ == "__main__":
    sys.exit(main())
