"""Seeded property tests. benchmarks/robustness.py runs many more."""

import os
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

import due_core as dc
from benchmarks.instances import noisy_demand, random_problem
from due_core.solvers.fast import solver
from due_core.solvers.fast.fallback import new_chain
from tests.helpers import ROOT, assert_equilibrium


def assert_same_times(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-7 * expected[np.isfinite(expected)].max())


@pytest.mark.parametrize("seed", [*range(80), 434, 722, 994])
def test_random_network_is_solved_as_frank_wolfe_solves_it(seed):
    problem = random_problem(seed)
    solution = dc.solve(*problem)
    assert_equilibrium(solution)
    assert "fw" not in solution.steps["method"]
    assert_same_times(solution.pi, dc.solve(*problem, "fw", epsilon=1e-10).pi)


@pytest.mark.parametrize("seed", range(100, 130))
def test_invariances(seed):
    network, demand, ds, horizon = random_problem(seed)
    pi = dc.solve(network, demand, ds, horizon).pi

    random = np.random.default_rng(seed)
    name, order = random.permutation(network.n_nodes), random.permutation(network.n_links)
    shuffled = dc.Network.from_arrays(
        *(a[order] for a in (name[network.tail], name[network.head])),
        *(a[order] for a in (network.free_flow_time, network.capacity)),
        origin=name[0],
        no_through=name[~network.through],
    )
    renamed = replace(
        demand, destination=name[np.searchsorted(network.node_ids, demand.destination)]
    )
    assert_same_times(dc.solve(shuffled, renamed, ds, horizon).pi[:, name], pi)

    seconds = replace(network, free_flow_time=60 * network.free_flow_time).with_capacity_scale(
        1 / 60
    )
    timed = replace(demand, start=60 * demand.start, end=60 * demand.end)
    assert_same_times(dc.solve(seconds, timed, 60 * ds, 60 * horizon).pi / 60, pi)

    scaled = network.with_capacity_scale(1e-3), demand.with_level(1e-3)
    assert_same_times(dc.solve(*scaled, ds, horizon).pi, pi)


@pytest.mark.parametrize(("seed", "nodes"), [(2825, 30), (3384, 30), (1088, 400), (352, 400)])
def test_pivoting_does_not_cycle_on_degenerate_links(seed, nodes):
    problem = random_problem(seed, nodes)
    assert dc.solve(*problem).steps["iterations"].max() < 10 * problem[0].n_links


@pytest.mark.parametrize("level", ["S", "M", "L"])
def test_noisy_grid(level):
    grid = dc.grid_network(3)
    solution = dc.solve(grid, noisy_demand(grid, level, gaps=0.3))
    assert_equilibrium(solution)
    assert set(solution.steps["method"]) == {"initial", "predict", "pivot", "clearing"}


def test_frank_wolfe_takes_over_when_pivoting_fails(monkeypatch):
    def miswired(problem):
        chain = new_chain(problem)
        chain.work.links["tail"][-1] -= 1  # so pivoting solves another network
        return chain

    network = dc.five_node_network()
    expected = dc.solve(network, dc.builtin_demand(network))
    monkeypatch.setattr(solver, "new_chain", miswired)
    solution = dc.solve(network, dc.builtin_demand(network))
    assert "fw" in solution.steps["method"]
    assert_same_times(solution.pi, expected.pi)


def test_the_compiled_loop_takes_the_same_steps_as_pythons():
    class Stepwise(solver.FastSolver):
        pass

    grid = dc.grid_network(2)
    compiled, stepwise = (dc.solve(grid, noisy_demand(grid), solver=s) for s in ("fast", Stepwise))
    for name in ("w", "y", "pi"):
        np.testing.assert_array_equal(getattr(compiled, name), getattr(stepwise, name))
    records = ["method", "iterations", "gap"]
    assert compiled.steps[records].tolist() == stepwise.steps[records].tolist()
    assert 0 < compiled.steps["cpu_time"].sum() < compiled.cpu_time


def test_progress_is_told_of_every_step_and_can_interrupt():
    grid, told = dc.grid_network(4), []
    dc.solve(grid, dc.builtin_demand(grid), 0.01, progress=told.append)
    assert told == list(range(6001))
    with pytest.raises(ZeroDivisionError):
        dc.solve(grid, dc.builtin_demand(grid), progress=lambda step: 1 / (step - 5))


def test_processes_that_start_together_compile_once_outside_the_package(tmp_path, start):
    package = shutil.copytree(
        ROOT / "due_core", tmp_path / "due_core", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "__pycache__").touch()  # a file in the way stops even root from writing there
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    script = """
import time, due_core as dc
from due_core.solvers.fast.balance import balance
from due_core.equilibrium.relabel import relabel
dc.compile_kernels()
n = dc.grid_network(1); dc.solve(n, dc.builtin_demand(n))
print("compiled", sum(balance.stats.cache_misses.values()), len(relabel.signatures))
"""
    processes = [start(sys.executable, "-c", script, cwd=tmp_path, env=env) for _ in range(2)]
    assert [process.wait(200) for process in processes] == [0, 0]
    logs = sorted(process.log.read_text() for process in processes)
    assert logs == ["Compiling the solver, once per installation\ncompiled 1 1\n", "compiled 0 1\n"]
