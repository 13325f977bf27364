"""Traffic to one destination by arrival steps, which shares its queues with background traffic."""

from dataclasses import replace

import numpy as np
import pytest

import due_core as dc
import sweep
from benchmarks.instances import random_event_among_background
from due_core.assignment.models import model_named
from tests.helpers import ROOT, due_sweep


def rechecked(solution):
    return model_named(solution.model).recheck(solution)


def shared_bottleneck(background_vehicles=100):
    """The event leaves A and B for D. The background goes from C to E, through the same queue."""
    network = dc.Network.from_arrays(
        list("ABCMNN"), list("MMMNDE"), [1, 1, 1, 2, 1, 1], [100, 100, 100, 10, 100, 100]
    )
    event = dc.Demand.from_arrays(["D", "D"], 0, 10, [30, 70], origin=["A", "B"])
    background = dc.Demand.from_arrays(["E"], 0, 10, background_vehicles, origin="C")
    return network, event.with_background(background)


@pytest.fixture(scope="module")
def solution():
    return dc.solve(*shared_bottleneck(), steps_by="arrival")


def test_both_kinds_of_traffic_wait_in_one_queue(solution):
    """20 veh/min meet a capacity of 10, so whoever leaves at s waits s minutes."""
    found = dc.indicators(solution)
    assert found["vehicles"] == pytest.approx(100)
    assert found["background_vehicles"] == pytest.approx(100)
    assert found["mean_travel_time"] == pytest.approx(4 + 5, rel=2e-3)
    assert found["background_mean_travel_time"] == pytest.approx(4 + 5, rel=2e-3)
    assert found["last_arrival_time"] == pytest.approx(24, abs=0.05)
    assert rechecked(solution) <= 1e-4


def test_without_background_vehicles_it_is_the_exact_model():
    network, demand = shared_bottleneck(0)
    beside = dc.solve(network, demand.with_level(2), steps_by="arrival")
    alone = dc.solve(network, replace(demand.with_level(2), background=None), steps_by="arrival")
    np.testing.assert_allclose(beside.y, alone.y, atol=1e-9)


@pytest.mark.parametrize("name", ["w", "y", "pi", "passing_time", "departures", "background_y"])
def test_the_certificate_notices_an_altered_array(solution, name):
    assert rechecked(replace(solution, **{name: getattr(solution, name) * 0.97})) > 1e-4


def test_it_agrees_with_the_iteration_over_all_origins():
    for seed in (2, 4, 10):
        network, demand, _ = random_event_among_background(seed)
        as_one = dc.indicators(dc.solve(network, demand, 0.25, steps_by="arrival", gap=1e-3))
        apart = dc.indicators(dc.solve(network, demand, 0.25, 20, gap=1e-3))
        for name in ("mean_travel_time", "background_mean_travel_time", "arrival_time_90"):
            assert as_one[name] == pytest.approx(apart[name], rel=0.01), (seed, name)


def test_random_cities_with_incidents_and_shelters_lose_nobody():
    for seed in range(10):
        network, demand, ds = random_event_among_background(seed)
        found = dc.solve(network, demand, ds, steps_by="arrival", gap=1e-3)
        assert rechecked(found) <= 1e-3
        assert ds * found.q.sum() + found.stranded_vehicles == pytest.approx(demand.vehicles.sum())


def test_a_sweep_stores_verifies_and_reports_it(tmp_path):
    stadium = ("--config-dir", ROOT / "examples" / "stadium", "experiment=car_parks")
    keys = ("steps_by=arrival", "demand.exits_path=examples/stadium/shelters.csv")
    due_sweep(*stadium, *keys, f"out={tmp_path}", cwd=ROOT)
    due_sweep("verify", tmp_path)

    cube = sweep.open_cube(tmp_path).sel(changes="none")
    assert cube.background_total_delay.diff("level").item() > 0
    run = sweep.open_run(tmp_path, changes="none", level=1)
    assert "origin" not in run.dims
    for kind, name in (("event", "vehicles"), ("background", "background_vehicles")):
        arrived = run.due.trips(of=kind)["arrivals"].to_numpy()[-1].sum()
        assert arrived == pytest.approx(run.attrs[name])
    assert sweep.open_tensors(tmp_path).y.sizes["level"] == 2
