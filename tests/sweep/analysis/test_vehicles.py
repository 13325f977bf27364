"""A run's flows as whole vehicles."""

from dataclasses import replace

import numpy as np
import pytest

import due_core as dc
from sweep.analysis.traffic import Traffic
from sweep.analysis.vehicles import whole_vehicles
from sweep.storage.store import to_dataset
from tests.due_core.solvers.test_one_destination import merge, one_road
from tests.helpers import helsinki, problem_of


def run_of(network, demand, steps_by, ds=1.0):
    return to_dataset(dc.solve(network, demand, ds=ds, steps_by=steps_by), {})


def errors_by_link(run):
    """Check that every route joins its ends, and compare the vehicles on each link."""
    traffic = Traffic(run)
    vehicles = whole_vehicles(run)
    for trip in vehicles.itertuples():
        links = list(trip.route)
        assert [trip.origin, *traffic.head[links]] == [*traffic.tail[links], trip.destination]
    counts = np.bincount(np.concatenate(vehicles["route"]), minlength=len(traffic.tail))
    return np.abs(counts - traffic.vehicles)


@pytest.mark.parametrize("steps_by", ["departure", "arrival"])
def test_vehicles_leave_evenly_when_the_demand_does(steps_by):
    vehicles = whole_vehicles(run_of(*one_road(vehicles=200), steps_by))
    assert vehicles["departure"].to_numpy() == pytest.approx((np.arange(200) + 0.5) / 20)


@pytest.mark.parametrize("steps_by", ["departure", "arrival"])
def test_background_traffic_is_told_apart(steps_by):
    network, demand = merge()
    background = dc.Demand.from_arrays(["M"], 0, 10, 30, origin="B")
    run = run_of(network, replace(demand, background=background), steps_by)
    assert whole_vehicles(run)["kind"].value_counts().to_dict() == {"event": 200, "background": 30}
    assert errors_by_link(run).max() <= 1


def test_the_stranded_are_left_out():
    network, demand = one_road(dc.LinkChange("A", "D", capacity=0, start=7))
    run = run_of(network, replace(demand, unreachable="strand"), "arrival")
    assert len(whole_vehicles(run)) == 50


def test_a_town_keeps_its_vehicles_by_link():
    problem = problem_of(f"network=osm network.path={helsinki()} demand=area demand.vehicles=8000")
    run = run_of(problem.network, problem.demand, "arrival", ds=0.5)
    errors = errors_by_link(run)
    assert errors.max() < 3
    assert whole_vehicles(run).equals(whole_vehicles(run))
