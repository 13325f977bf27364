"""Small and hard jobs, against the first release. Exits 1 if a target is missed.

python -m benchmarks.release [--tntp FOLDER]
"""

import argparse
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.baseline import ROOT, trees
from benchmarks.targets import Targets

# Runs in either tree: the least CPU time of some solves, and π.
PROBE = """
import logging, pickle, sys
import due_core as dc
from benchmarks.instances import noisy_demand, random_problem
from benchmarks.robustness import saturation
logging.disable()
problems = eval(sys.argv[1])
solves = [[dc.solve(*problem) for _ in range(int(sys.argv[2]))] for problem in problems]
found = [(min(each.cpu_time for each in same), same[0].pi) for same in solves]
sys.stdout.buffer.write(pickle.dumps(found))
"""
SMALL = {
    "Grid m = 1": "dc.grid_network(1)",
    "Five-node": "dc.five_node_network()",
    "Stadium": f"dc.read_network({str(ROOT / 'tests/data/town/links.csv')!r}, origin='Stadium')",
}
# The robustness benchmark's origins, at its heaviest load.
PHILADELPHIA = """[
    (n, demand)
    for n in (dc.read_network({path!r}, origin=origin) for origin in (777, 1216, 1738, 1527, 1686))
    for level in [50 * saturation(n)[1]]
    for demand in (dc.builtin_demand(n, level), noisy_demand(n, level, gaps=0.3))
]"""


def compare(both, problems, repeats):
    """The longest time in each tree, and the largest relative difference in π."""
    old, new = (pickle.loads(tree.python("-c", PROBE, problems, repeats)) for tree in both)
    differences = [
        np.abs(a[known] - b[known]).max() / max(a[known].max(), 1)
        for (_, a), (_, b) in zip(old, new, strict=True)
        for known in [np.isfinite(a)]
    ]
    return max(t for t, _ in old), max(t for t, _ in new), max(differences)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tntp", type=Path, help="a folder with Philadelphia")
    tntp, targets, differences = parser.parse_args().tntp, Targets(), []

    def add(name, old, new, least):
        targets.add(name, old / new, "times", at_least=least, remark=f"{new:.2g} s")

    with trees() as both, tempfile.TemporaryDirectory() as scratch:
        for name, network in SMALL.items():
            problems = f"[(n, dc.builtin_demand(n)) for n in [{network}]]"
            *times, difference = compare(both, problems, 300)
            add(name, *times, 10)
            differences.append(difference)
        if tntp:
            path = str(tntp / "Philadelphia_net.tntp")
            *times, difference = compare(both, PHILADELPHIA.format(path=path), 1)
            add("Philadelphia, the file's capacities, worst case", *times, 4)
            differences.append(difference)
        differences.append(compare(both, "map(random_problem, range(2000))", 1)[2])
        targets.add("π, relative to the first release's", max(differences), at_most=1e-9)
        times = np.empty((2, 5, 2))
        for k, side in np.ndindex(5, 2):
            out, tree = f"{scratch}/{k}-{side}", both[side]
            times[0, k, side] = tree.seconds(
                "network=five_node", f"out={out}", "report.enabled=false"
            )
            times[1, k, side] = tree.seconds("report", out)
        add("One five-node run, whole command", *np.median(times[0], axis=0), 2)
        add("The report of that run", *np.median(times[1], axis=0), 2)
    return targets.show()


if __name__ == "__main__":
    sys.exit(main())
