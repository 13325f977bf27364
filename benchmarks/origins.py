"""Whole trip tables over 60 minutes, and evacuations. Exits 1 if a target is missed.

python -m benchmarks.origins --tntp FOLDER [--quick] [--uxsim SECONDS]
"""

import argparse
import contextlib
import io
import logging
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import process_time

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import due_core
from benchmarks.targets import Targets
from due_core import indicators
from sweep.execution.provenance import peak_memory

CASES = [
    ("SiouxFalls", 1.0, 1e-4, 25),
    ("Anaheim", 1.0, 1e-4, 50),
    ("ChicagoSketch", 2.0, 1e-3, 100),
    ("ChicagoSketch", 2.0, 1e-4, 500),
]
EVACUATIONS = 12


def city(folder, name):
    logging.disable()
    network = due_core.read_network(folder / f"{name}_net.tntp")
    trips = folder / f"{name}_trips.tntp"
    return network, due_core.read_trips(trips, network, duration=60, shape="uniform")


def measure(folder, name, ds, gap):
    """Seconds, units, the gap reached, the mean trip and the peak memory."""
    network, demand = city(folder, name)
    due_core.compile_kernels(several_origins=True)
    ends = network.tail.astype(np.int32), network.head.astype(np.int32)
    graph = csr_array((network.free_flow_time + 1e-300, ends), shape=(network.n_nodes,) * 2)

    def unit():
        started = process_time()
        for origin in demand.origins(network).repeat(round(60 / ds)):
            dijkstra(graph, indices=origin)
        return process_time() - started

    before = [unit() for _ in range(3)]
    solution = due_core.solve(network, demand, ds, gap=gap)
    units = solution.cpu_time / np.median(before + [unit() for _ in range(3)])
    mean = indicators(solution)["mean_travel_time"]
    return solution.cpu_time, units, solution.gap, mean, peak_memory()


def random_crowds(network, seed):
    """The network with three random exits, and crowds that leave three random nodes by them."""
    random, ids = np.random.default_rng(seed), network.node_ids
    places = np.flatnonzero(network.through & network.reachable_from(network.n_nodes // 2))
    origins, exits = random.choice(places, (2, 3), replace=False)
    rates = [min(network.capacity[network.tail == origin].sum(), 80) for origin in origins]
    network = due_core.with_exits(network, ids[exits].tolist())
    crowds = [network.outside] * 3, 0, 20, np.multiply(rates, 20)
    return network, due_core.Demand.from_arrays(*crowds, origin=ids[origins])


def evacuate(network, seed, gap):
    """Iterate `random_crowds` to a gap. Return the seconds and sweeps."""
    found = due_core.solve(*random_crowds(network, seed), horizon=20, gap=gap)
    return found.cpu_time, found.sweeps["number"][-1]


def evacuations(folder, targets):
    logging.disable()
    network = due_core.read_network(folder / "Goldcoast_network_2016_01.tntp")
    for gap in (1e-3, 1e-4):
        found = []
        for seed in range(EVACUATIONS):
            with contextlib.suppress(due_core.ConvergenceError):
                found.append(evacuate(network, seed, gap))
        (seconds, sweeps), (longest, most) = np.quantile(found, [0.5, 1], axis=0)
        remark = f"{len(found)} of {EVACUATIONS} certified, in at most {longest:.3g} s; "
        remark += f"{sweeps:.0f} sweeps, at most {most:.0f}"
        targets.add(f"Gold Coast, median evacuation, to {gap:g}", seconds, "s", remark=remark)


def simulate(folder, days):
    """UXsim's day-to-day solver on Sioux Falls: seconds, its relative gap, and its mean trip.

    Roads get lanes enough for their capacity, which binds at their ends. Vehicles are made so
    short that queues hardly spill back: at a real jam density this demand ends in gridlock.
    The gap is the mean time that a vehicle could save on one of ten routes, over the mean trip.
    """
    import uxsim
    from uxsim.DTAsolvers import SolverDUE

    network, demand = city(folder, "SiouxFalls")
    ids = network.node_ids.astype(str)

    def world():
        quiet = {"print_mode": 0, "save_mode": 0, "show_progress": 0}
        made = uxsim.World(deltan=20, tmax=5 * 3600, random_seed=0, cpp=True, **quiet)
        for name in ids.tolist():
            made.addNode(name, 0, 0)
        links = zip(
            ids[network.tail],
            ids[network.head],
            network.free_flow_time,
            network.capacity,
            strict=True,
        )
        for k, (start, end, minutes, rate) in enumerate(links):
            sizes = {"number_of_lanes": int(np.ceil(rate / 30)), "capacity_out": rate / 60}
            sizes["jam_density_per_lane"] = 10.0  # vehicles a metre
            made.addLink(str(k), str(start), str(end), 1200 * minutes, 20, **sizes)
        for start, end, count in zip(
            demand.origin, demand.destination, demand.vehicles, strict=True
        ):
            made.adddemand(str(start), str(end), 0, 3600, volume=count)
        return made

    started, solver = process_time(), SolverDUE(world, cpp=True)
    with contextlib.redirect_stdout(io.StringIO()):
        solver.solve(max_iter=days, print_progress=False)
    trip = solver.W_sol.analyzer.average_travel_time
    return process_time() - started, np.mean(solver.t_gaps[-max(days // 4, 1) :]) / trip, trip / 60


def longest_simulation(folder, seconds):
    """Double the days until a run passes the limit, and return the last that kept to it."""
    found, days = None, 4
    while not found or found[1] < seconds / 2:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            try:
                found = days, *pool.apply_async(simulate, (folder, days)).get(seconds)
            except multiprocessing.TimeoutError:
                break
        days *= 2
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tntp", type=Path, required=True, help="a folder with the four cities")
    parser.add_argument("--quick", action="store_true", help="only Sioux Falls and Anaheim")
    parser.add_argument("--uxsim", type=float, default=120, help="its time limit; 0 leaves it out")
    given, targets = parser.parse_args(), Targets()
    for name, ds, gap, most in CASES[: 2 if given.quick else None]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, units, reached, mean, peak = pool.submit(
                measure, given.tntp, name, ds, gap
            ).result()
        remark = f"{seconds:.3g} s, gap {reached:.1e}, mean trip {mean:.2f} min"
        targets.add(f"{name}, ds = {ds:g}, to {gap:g}", units, "units", at_most=most, remark=remark)
        if name == "ChicagoSketch":
            targets.add("Its peak memory", peak / 1e6, "MB", at_most=3000)
    if not given.quick:
        evacuations(given.tntp, targets)
    if given.uxsim and (found := longest_simulation(given.tntp, given.uxsim)):
        days, seconds, gap, mean = found
        remark = f"{days} days, gap {gap:.1e}, mean trip {mean:.2f} min"
        targets.add("SiouxFalls in UXsim", seconds, "s", remark=remark)
    elif given.uxsim:
        targets.add("SiouxFalls in UXsim", given.uxsim, "s", remark="no result within this limit")
    return targets.show()


if __name__ == "__main__":
    sys.exit(main())
