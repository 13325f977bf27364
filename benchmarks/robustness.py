"""Count the runs in which `fast` misses the certificate. Exits 1 if there is any.

With several origins, one in a hundred of the ordinary networks may miss it.

python -m benchmarks.robustness [--tntp FOLDER] [--random 2000]
"""

import argparse
import contextlib
import itertools
import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import due_core
from benchmarks.instances import (
    noisy_demand,
    random_city,
    random_evacuation,
    random_event_among_background,
    random_problem,
    random_problem_with_incidents,
    with_incidents,
)
from benchmarks.zonings import TOLERANCE, zoning_outcome
from due_core.assignment.models import model_named
from sweep.console import say, show_table

GRIDS = (1, 2, 3, 4, 8, 14, 17, 20, 22, 25)
GAPS = 0.3  # the share of minutes in which a destination has no noisy demand
PI_AGREEMENT = 1e-6  # relative to the longest travel time


def attempt(name, network, demand, ds=1.0, horizon=60.0, compare=False):
    """Solve once and describe how it went."""
    try:
        solution = due_core.solve(network, demand, ds, horizon)
    except due_core.ConvergenceError as error:
        return {"miss": f"{name}: {error}"}
    queued = ((solution.w > 1e-6) & (solution.y > 0)).any(axis=0)
    result = {
        "error": max(solution.gap, solution.steps["conservation_error"].max()),
        "queued": queued.mean(),
        "spread": (queued & (network.node_ids[network.tail] != network.origin)).any(),
        "methods": Counter(solution.steps["method"]),
        "cpu_time": solution.cpu_time,
    }
    if compare:
        try:
            other = due_core.solve(network, demand, ds, horizon, "fw", epsilon=1e-10)
        except due_core.ConvergenceError as error:
            return result | {"unchecked": f"{name}: {error}"}
        ours, theirs = (found.pi[:, network.reachable] for found in (solution, other))
        result["difference"] = np.abs(ours - theirs).max() / max(ours.max(), ds)
        if result["difference"] > PI_AGREEMENT:
            result["miss"] = f"{name}: π differs from Frank-Wolfe's by {result['difference']:.1e}"
    return result


def both_demands(name, network, level, ds=1.0, incidents=False):
    demands = due_core.builtin_demand(network, level), noisy_demand(network, level, gaps=GAPS)
    problems = [(network, demand) for demand in demands]
    if incidents:
        problems = [with_incidents(*each, endless=0.1) for each in problems]
    return [attempt(f"{name} level={level} ds={ds}", *each, ds) for each in problems]


def grid_runs(m):
    network = due_core.grid_network(m)
    cases = itertools.product("SML", (0.1, 1.0, 10.0))
    return [run for level, ds in cases for run in both_demands(f"m={m}", network, level, ds)]


def saturation(network):
    """The levels at which free-flowing traffic fills a link out of the origin, and any other."""
    tiny = 1e-9
    flow = due_core.solve(network, due_core.builtin_demand(network, tiny), 30, 30).y[1]
    load = flow / np.where(network.is_open, network.capacity, np.inf) / tiny
    leaving = network.node_ids[network.tail] == network.origin
    return 1 / load[leaving].max(), 1 / max(load[~leaving].max(), 1e-300)


def city_runs(task):
    """Five origins, chosen from 40 for the least binding links out of them; two are zones."""
    path, capacity, incidents = task
    logging.disable()
    text = path.read_text()
    first = next(line.split()[0] for line in text.splitlines() if line.strip()[:1].isdigit())
    network = due_core.read_network(path, origin=first)
    if network.zones is None:
        network = replace(network, zones=np.ones(network.n_nodes, bool))
    random, origins = np.random.default_rng(0), []
    for allowed, count in ((network.zones, 2), (network.through, 3)):
        candidates = random.permutation(np.setdiff1d(network.node_ids[allowed], origins))[:20]
        usable = [o for o in map(network.with_origin, candidates) if o.reachable.mean() > 0.5]
        usable.sort(key=lambda candidate: np.divide(*saturation(candidate)), reverse=True)
        origins += [candidate.origin for candidate in usable[:count]]
    assert len(origins) == 5, f"{path} has too few usable origins"
    runs = []
    for origin in origins:
        placed = network.with_origin(origin)
        if capacity == "dial":
            placed, levels = due_core.with_dial_capacities(placed), (0.2, 1.0, 5.0)
        else:
            levels = np.array([1, 5, 50]) * saturation(placed)[1]
        for level in levels[1:2] if incidents else levels:
            runs += both_demands(
                f"{path.name} {capacity} origin={origin}", placed, level, 1.0, incidents
            )
    return runs


def random_runs(seed):
    return [attempt(f"seed {seed}", *random_problem(seed), compare=True)]


def random_incident_runs(seed):
    return [attempt(f"seed {seed} with incidents", *random_problem_with_incidents(seed))]


def evacuation_error(seed):
    """The error of a random run with arrival steps, rechecked; infinite if it failed."""
    try:
        solution = due_core.solve(*random_evacuation(seed), steps_by="arrival")
    except due_core.ConvergenceError:
        return np.inf
    return model_named(solution.model).recheck(solution)


def evacuation_misses(count):
    with ProcessPoolExecutor() as pool:
        errors = np.array(list(pool.map(evacuation_error, range(count), chunksize=50)))
    misses = np.count_nonzero(errors > 1e-9)
    say(f"One destination: {misses} misses in {count:,} runs; worst error {errors.max():.0e}")
    return misses


def event_among_background(seed):
    """The smaller of two gaps to which a random event among background traffic is certified."""
    for gap in (1e-4, 1e-3):
        with contextlib.suppress(due_core.ConvergenceError):
            due_core.solve(*random_event_among_background(seed), steps_by="arrival", gap=gap)
            return gap
    return np.inf


def count_events_among_background(count):
    with ProcessPoolExecutor() as pool:
        gaps = np.array(list(pool.map(event_among_background, range(count))))
    certified = f"{np.sum(gaps <= 1e-4)} to 1e-4 and {np.sum(gaps <= 1e-3)} to 1e-3"
    say(f"One destination among background traffic: of {count} runs, {certified}")


def zoning_misses(count):
    # Zones overlap on purpose, so the warnings of it are not shown.
    with ProcessPoolExecutor(initializer=logging.disable) as pool:
        outcomes = list(pool.map(zoning_outcome, range(count), chunksize=10))
    errors = np.array([each.error for each in outcomes])
    misses = np.count_nonzero(~(errors <= TOLERANCE))
    say(
        f"Zones with hazards: {misses} of {count:,} do not add up; worst error {errors.max():.0e}; "
        f"{sum(each.has_stranded for each in outcomes)} with stranded vehicles, "
        f"{sum(each.has_shared_nodes for each in outcomes)} with shared nodes"
    )
    return misses


def several_origins(seed, hostile):
    """The sweeps that a random city needs; None if it is reported as failed."""
    try:
        return int(due_core.solve(*random_city(seed, hostile)).sweeps["number"][-1])
    except due_core.ConvergenceError:
        return None


def certified_share(count, hostile):
    with ProcessPoolExecutor() as pool:
        found = list(filter(None, pool.map(several_origins, range(count), [hostile] * count)))
    kind, sweeps = "hostile" if hostile else "ordinary", np.quantile(found, [0.5, 0.9])
    say(f"Several origins, {kind}: {len(found)} of {count} certified; sweeps at 50, 90 %: {sweeps}")
    return len(found) / count


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tntp", type=Path, help="a folder of TNTP networks")
    parser.add_argument("--random", type=int, default=2000, help="how many random networks")
    parser.add_argument("--cities", type=int, default=500, help="how many with several origins")
    parser.add_argument("--zonings", type=int, default=200, help="how many with zones and hazards")
    parser.add_argument("--largest-grid", type=int, default=25)
    arguments = parser.parse_args()
    families = {"random networks": (random_runs, range(arguments.random))}
    families["random, incidents"] = random_incident_runs, range(arguments.random)
    families["grids"] = grid_runs, [m for m in GRIDS if m <= arguments.largest_grid]
    for path in sorted(arguments.tntp.glob("*_net*.tntp")) if arguments.tntp else ():
        for capacity in ("file", "dial"):
            name = f"{path.name.partition('_')[0]}, {capacity}"
            families[name] = city_runs, [(path, capacity, False)]
            families[f"{name}, incidents"] = city_runs, [(path, capacity, True)]
    due_core.compile_kernels(several_origins=True)
    with ProcessPoolExecutor() as pool:
        started = {name: pool.map(*work) for name, work in families.items()}
        results = {name: list(itertools.chain(*found)) for name, found in started.items()}
    results = {name: runs for name, runs in results.items() if runs}

    def row(name, runs):
        solved = [run for run in runs if "error" in run]
        shares = np.quantile([100 * run["queued"] for run in solved], [0.5, 1])
        return (
            name,
            len(runs),
            sum("miss" in run for run in runs),
            f"{max(run['error'] for run in solved):.0e}",
            sum(run["spread"] for run in solved),
            "{:.2g} / {:.2g}".format(*shares),
            f"{max(run['cpu_time'] for run in solved):.2g}",
        )

    header = "runs", "misses", "worst error", "queues past origin", "% queued, median / most"
    show_table(("", *header, "slowest (s)"), itertools.starmap(row, results.items()))
    runs = list(itertools.chain(*results.values()))
    say(f"Steps by method: {dict(sum((run.get('methods', Counter()) for run in runs), Counter()))}")
    differences = [run["difference"] for run in runs if "difference" in run]
    say(f"π within {max(differences, default=0):.0e} of Frank-Wolfe's in {len(differences)} runs")
    for run in runs:
        if "miss" in run or "unchecked" in run:
            say(run.get("miss") or f"not compared: {run['unchecked']}")
    misses = sum("miss" in run for run in runs)
    say(f"{misses} misses in {len(runs):,} runs")
    misses += evacuation_misses(arguments.random)
    count_events_among_background(arguments.cities)
    misses += zoning_misses(arguments.zonings)
    shares = [certified_share(arguments.cities, hostile) for hostile in (False, True)]
    return 1 if misses or shares[0] < 0.99 else 0


if __name__ == "__main__":
    sys.exit(main())
