"""The solvers' speed and memory, as ratios within this run. Exits 1 if a target is missed.

python -m benchmarks.speed [--tntp FOLDER]
"""

import argparse
import logging
import multiprocessing
import sys
from pathlib import Path
from time import process_time
from unittest import mock

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import due_core
from benchmarks.instances import noisy_demand, with_incidents
from benchmarks.targets import Targets
from due_core.solvers.lp import FEASIBILITY, highs
from sweep.execution.provenance import peak_memory

REPEATS = 5


def timed(function, *arguments, **options):
    started = process_time()
    result = function(*arguments, **options)
    return process_time() - started, result


def floor_units(network, demand):
    """The median CPU time of a solve, in seconds and in SciPy Dijkstra calls per step."""
    ends = network.tail.astype(np.int32), network.head.astype(np.int32)
    graph = csr_array((network.free_flow_time + 1e-300, ends), shape=(network.n_nodes,) * 2)
    origin = int(np.flatnonzero(network.node_ids == network.origin)[0])
    pairs = []
    for _ in range(REPEATS):
        floor, _ = timed(lambda: [dijkstra(graph, indices=origin)[0] for _ in range(60)])
        seconds = due_core.solve(network, demand).cpu_time
        pairs.append((seconds, seconds / floor))
    return np.median(pairs, axis=0)


def memory_of_large_grid():
    """Peak memory and the tensors' size, in a fresh process."""
    network = due_core.grid_network(80)
    solution = due_core.solve(network, due_core.builtin_demand(network))
    return peak_memory(), sum(a.nbytes for a in (solution.w, solution.y, solution.pi, solution.q))


def cold_lp_time(network, demand):
    """The CPU time for SciPy to solve, each from nothing, the LPs that Frank-Wolfe poses."""
    spent = []

    class Replaying(highs.Program):
        def __init__(self, matrix, equal):
            super().__init__(matrix, equal)
            self.matrix, self.equal = matrix.tocsr(), equal

        def set_bounds(self, rhs, lower, upper):
            super().set_bounds(rhs, lower, upper)
            self.problem = {
                "A_ub": -self.matrix[~self.equal],
                "b_ub": -rhs[~self.equal],
                "A_eq": self.matrix[self.equal],
                "b_eq": rhs[self.equal],
                "bounds": np.column_stack((lower, upper)),
            }

        def minimise(self, cost):
            options = {f"{side}_feasibility_tolerance": FEASIBILITY for side in ("primal", "dual")}
            spent.append(timed(linprog, cost, **self.problem, options=options)[0])
            return super().minimise(cost)

    with mock.patch.object(highs, "Program", Replaying):
        due_core.solve(network, demand, solver="fw")
    return sum(spent)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tntp", type=Path, help="a folder with Gold Coast and Philadelphia")
    folder = parser.parse_args().tntp
    logging.disable()
    due_core.compile_kernels()
    targets = Targets()

    def units(name, networks, make_demand, most=None):
        seconds, worst = max((floor_units(n, make_demand(n)) for n in networks), key=lambda p: p[1])
        targets.add(name, worst, "units", at_most=most, remark=f"{seconds:.2g} s")

    def problem(m):
        network = due_core.grid_network(m)
        return network, due_core.builtin_demand(network)

    grids = {m: due_core.grid_network(m) for m in (14, 25, 80)}
    for level in "SML":
        units(
            f"Grid m = 25, {level}",
            [grids[25]],
            lambda n, x=level: due_core.builtin_demand(n, x),
            40,
        )
    units("Grid m = 80, L", [grids[80]], due_core.builtin_demand, 80)
    for level in "SML":
        units(
            f"Grid m = 14, noisy {level}", [grids[14]], lambda n, x=level: noisy_demand(n, x), 250
        )
    units("Grid m = 25, noisy L", [grids[25]], noisy_demand, 8)
    if folder:
        path = folder / "Goldcoast_network_2016_01.tntp"
        origins = [1, *np.random.default_rng(0).integers(2, 1069, 9).tolist()]

        def build(path, origin):
            return due_core.with_dial_capacities(due_core.read_network(path, origin=origin))

        cities = [build(path, origin) for origin in origins]
        units("Gold Coast, Dial, L, worst of 10 origins", cities, due_core.builtin_demand, 4)
        units("Gold Coast, Dial, noisy L, worst of 10", cities, noisy_demand, 4)
        building = min(timed(build, path, 1)[0] for _ in range(REPEATS))
        solving, _ = floor_units(cities[0], due_core.builtin_demand(cities[0]))
        targets.add("Gold Coast, reading and Dial / solving", building / solving, at_most=1)
        chicago = due_core.read_network(folder / "ChicagoSketch_net.tntp", origin=564)
        for name, city, total in (
            ("Chicago Sketch", chicago, 30_000),
            ("Gold Coast", cities[0], None),
        ):
            plain = city, due_core.builtin_demand(city, vehicles=total)
            ratios = [
                floor_units(*with_incidents(*plain, seed=seed))[0] / floor_units(*plain)[0]
                for seed in range(5)
            ]
            targets.add(f"{name}, 100 incidents / none", np.median(ratios), at_most=2)
        if (path := folder / "Philadelphia_net.tntp").exists():
            cities = [build(path, origin) for origin in (1, 7, 500)]
            units("Philadelphia, Dial, L, worst of 3", cities, due_core.builtin_demand, 6)

    building, (network, demand) = timed(problem, 80)
    targets.add(
        "Grid m = 80, building / solving", building / floor_units(network, demand)[0], at_most=1
    )
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        peak, tensors = pool.apply(memory_of_large_grid)
    limit = min(2e9, 1.5 * tensors + 500e6) / 1e6
    remark = f"tensors {tensors / 1e6:.0f} MB"
    targets.add("Grid m = 80, peak memory", peak / 1e6, "MB", at_most=limit, remark=remark)
    network, demand = problem(25)
    fine, coarse = (  # the best times, since a virtual machine's first touch of memory is erratic
        min(due_core.solve(network, demand, ds).cpu_time for _ in range(REPEATS)) for ds in (0.1, 1)
    )
    targets.add("Grid m = 25, 600 steps / 60 steps", fine / coarse, at_most=12)

    network, demand = problem(8)
    slow = due_core.solve(network, demand, solver="fw").cpu_time
    ratio = slow / floor_units(network, demand)[0]
    targets.add("Grid m = 8, L, fw / fast", ratio, at_least=300, remark=f"fw {slow:.3g} s")
    network, demand = problem(4)
    warm = due_core.solve(network, demand, solver="fw").cpu_time
    ratio = cold_lp_time(network, demand) / warm
    targets.add("Grid m = 4, L, cold linprog / fw", ratio, at_least=3, remark=f"fw {warm:.3g} s")
    return targets.show()


if __name__ == "__main__":
    sys.exit(main())
