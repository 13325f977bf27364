"""Very many small runs, against the bare solves. Exits 1 if a target is missed.

python -m benchmarks.million
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import due_core
import sweep
from benchmarks.baseline import trees
from benchmarks.overhead import launch, wall_time
from benchmarks.targets import Targets

WORKERS, PACK = 2, 1000
COMMON = "report.enabled=false", f"cluster.workers={WORKERS}"


def vehicles(count):
    """As many distinct runs, from light traffic to heavy."""
    return f"demand.vehicles=range(100,{100 + 8000 * (1 - 0.5 / count)},{8000 / count})"


def floor(network, count, folder=None):
    """Seconds per worker for the bare solves, and for writing their tensors to any folder."""
    demands = [due_core.builtin_demand(network, vehicles=v) for v in np.linspace(100, 8100, PACK)]

    def one_pack(k):
        solutions = [due_core.solve(network, demand) for demand in demands]
        if folder:
            dims = {"w": "link", "y": "link", "pi": "node", "q": "node"}
            tensors = {
                name: (("run", "time", dim), np.stack([getattr(each, name) for each in solutions]))
                for name, dim in dims.items()
            }
            xr.Dataset(tensors).to_zarr(tempfile.mkdtemp(dir=folder), mode="w", consolidated=False)

    return np.mean([wall_time(one_pack, k) for k in range(10)]) * count / PACK / WORKERS


def against_floor(out, network, count, keys, tensors=False):
    """A sweep's wall time, the driver's peak memory, and the floor, timed before and after."""
    before = floor(network, count, out.parent if tensors else None)
    seconds, peak = launch(out, *keys, vehicles(count), *COMMON)
    return seconds, peak, (before + floor(network, count, out.parent if tensors else None)) / 2


def main():
    due_core.compile_kernels()
    targets, five = Targets(), due_core.five_node_network()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        grid = due_core.grid_network(1), 100_000, ["store.layout=packed"]
        seconds, _, least = against_floor(folder / "grid", *grid, tensors=True)
        targets.add(
            "100,000 runs of m = 1 / floor", seconds / least, at_most=2, remark=f"{seconds:.0f} s"
        )
        entries = sum(1 for _ in (folder / "grid").rglob("*"))
        targets.add("Their files and folders per 10 runs", entries / 10_000, at_most=1)

        figures = "network=five_node", "store.keep=figures"
        tenth, _ = launch(folder / "tenth", *figures, vehicles(100_000), *COMMON)
        seconds, peak, least = against_floor(folder / "all", five, 1_000_000, figures)
        targets.add(
            "1,000,000 five-node runs / bare solves",
            seconds / least,
            at_most=3,
            remark=f"{seconds:.0f} s",
        )
        targets.add("The driver's memory", peak / 1e6, "MB", at_most=2000)
        targets.add("Time per run / that at 100,000", seconds / tenth / 10, at_most=1)
        again, _ = launch(folder / "all", *figures, vehicles(1_000_000), *COMMON)
        targets.add("Relaunch / sweep", again / seconds, at_most=0.1, remark=f"{again:.0f} s")
        opening = wall_time(sweep.open_cube, folder / "all")
        targets.add("open_cube / sweep", opening / seconds, at_most=0.1, remark=f"{opening:.1f} s")

        with trees() as both:
            dry = "-m", vehicles(100_000), f"out={folder}/dry", "--dry-run"
            old, new = (tree.seconds(*dry) for tree in both)
        targets.add(
            "Planning 100,000 runs, 0.1 / now", old / new, at_least=30, remark=f"{new:.1f} s"
        )
    return targets.show()


if __name__ == "__main__":
    sys.exit(main())
