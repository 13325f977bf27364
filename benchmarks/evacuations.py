"""Many origins and one destination, with steps of arrival time. Exits 1 if a target is missed.

python -m benchmarks.evacuations --tntp FOLDER [--iteration]
"""

import argparse
import contextlib
import logging
import sys
from pathlib import Path
from time import process_time

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import due_core
from benchmarks.origins import EVACUATIONS, random_crowds
from benchmarks.targets import Targets

REPEATS = 5
CHICAGO_EXITS = [744, 881, 904, 911, 914, 919]
GOLD_COAST_EXITS = [1307, 1370, 1382, 1869, 1884, 1895, 3505, 3507]


def evacuation(network, origins, exits, vehicles, shape="uniform"):
    """Equal shares of some vehicles leave each origin over an hour, by any of the exits."""
    network = due_core.with_exits(network, exits)
    origins = origins[network.can_reach(network.n_nodes - 1)[origins]]
    demand = due_core.Demand.from_arrays(
        [network.outside] * len(origins),
        start=0,
        end=60,
        vehicles=vehicles / len(origins),
        shape=shape,
        origin=network.node_ids[origins],
    )
    return network, demand


def cases(folder):
    """By name, each problem with its ds, and the most units that it may take."""
    chicago = due_core.read_network(folder / "ChicagoSketch_net.tntp")
    coast = due_core.read_network(folder / "Goldcoast_network_2016_01.tntp")
    philadelphia = due_core.read_network(folder / "Philadelphia_net.tntp")
    zones = np.flatnonzero(coast.zones)
    all_nodes = np.arange(coast.n_nodes)
    random = np.random.default_rng(0)
    exits = random.choice(philadelphia.node_ids[philadelphia.through], 20, replace=False).tolist()
    return {
        "Chicago Sketch, 387 origins": (
            *evacuation(chicago, np.flatnonzero(chicago.zones), CHICAGO_EXITS, 150_000),
            1.0,
            6,
        ),
        "Gold Coast, 1,068 origins": (*evacuation(coast, zones, GOLD_COAST_EXITS, 40_000), 2.0, 15),
        "Gold Coast, 107 origins": (
            *evacuation(coast, zones[::10], GOLD_COAST_EXITS, 40_000),
            2.0,
            None,
        ),
        "Gold Coast, every node, rayleigh": (
            *evacuation(coast, all_nodes, GOLD_COAST_EXITS, 40_000, "rayleigh"),
            2.0,
            25,
        ),
        "Philadelphia, every zone, 20 exits": (
            *evacuation(philadelphia, np.flatnonzero(philadelphia.zones), exits, 150_000),
            2.0,
            25,
        ),
    }


def measure(network, demand, ds):
    """A solution, and the median CPU time in seconds and in SciPy Dijkstra calls per step."""
    ends = network.head.astype(np.int32), network.tail.astype(np.int32)
    graph = csr_array((network.free_flow_time + 1e-300, ends), shape=(network.n_nodes,) * 2)
    pairs = []
    for _ in range(REPEATS):
        solution = due_core.solve(network, demand, ds, steps_by="arrival")
        started = process_time()
        for _ in solution.time[1:]:
            dijkstra(graph, indices=network.n_nodes - 1)
        pairs.append((solution.cpu_time, solution.cpu_time / (process_time() - started)))
    return solution, *np.median(pairs, axis=0)


def against_iteration(folder, targets):
    """Solve the same small crowds in both models."""
    coast = due_core.read_network(folder / "Goldcoast_network_2016_01.tntp")
    exact = []
    iterated = []
    for seed in range(EVACUATIONS):
        problem = random_crowds(coast, seed)
        exact.append(due_core.solve(*problem, steps_by="arrival").cpu_time)
        with contextlib.suppress(due_core.ConvergenceError):
            iterated.append(due_core.solve(*problem, horizon=20).cpu_time)
    remark = f"medians of {np.median(iterated):.3g} s and {np.median(exact):.3g} s"
    ratio = np.median(iterated) / np.median(exact)
    targets.add("Gold Coast, three crowds, iteration / exact", ratio, at_least=20, remark=remark)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tntp", type=Path, required=True, help="a folder with the three cities")
    parser.add_argument("--iteration", action="store_true", help="compare with it; takes minutes")
    given = parser.parse_args()
    logging.disable()
    targets = Targets()
    times = {}
    for name, (network, demand, ds, most) in cases(given.tntp).items():
        solution, times[name], units = measure(network, demand, ds)
        found = due_core.indicators(solution)
        remark = (
            f"{times[name]:.2g} s, {len(solution.time) - 1} steps, gap {solution.gap:.0e}, mean "
            f"trip {found['mean_travel_time']:.2f}; {found['arrival_time_50']:.1f}, "
            f"{found['arrival_time_90']:.1f}, {found['last_arrival_time']:.1f}"
        )
        targets.add(name, units, "units", at_most=most, remark=remark)
    ratio = times["Gold Coast, 1,068 origins"] / times["Gold Coast, 107 origins"]
    targets.add("Ten times the origins", ratio, "times as long", at_most=2)
    if given.iteration:
        against_iteration(given.tntp, targets)
    return targets.show()


if __name__ == "__main__":
    sys.exit(main())
