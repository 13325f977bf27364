"""Capacity that varies in time, exits and departure curves."""

import numpy as np
import pytest

import due_core as dc
from benchmarks.instances import random_problem, random_problem_with_incidents
from due_core import indicators
from tests.helpers import assert_equilibrium

ROAD = dc.Network.from_arrays(["a"], ["z"], [2], [10], origin="a")
TRIPS = dc.Demand.from_arrays(["z"], 0, 30, 150)


def closed(start, end=None):
    return dc.with_changes(ROAD, [dc.LinkChange("a", "z", capacity=0, start=start, end=end)])


def test_a_closure():
    solution = dc.solve(closed(10, 20), TRIPS, 1, 30)
    s = solution.time
    assert solution.pi[:, 1] == pytest.approx(np.where((s > 8) & (s < 28), 16 - s / 2, 2))
    fine = indicators(dc.solve(closed(10, 20), TRIPS, 0.01, 30))
    assert fine["mean_travel_time"] == pytest.approx(16 / 3, rel=1e-3)


def test_a_lane_is_lost():
    roads = dc.Network.from_arrays([1, 1, 3], [2, 3, 2], [2, 6, 0], [20, 100, 100], origin=1)
    network = dc.with_changes(roads, [dc.LinkChange(1, 2, capacity_factor=0.25, start=10, end=25)])
    solution = dc.solve(network, dc.Demand.from_arrays([2], 0, 40, 600), 1, 40)
    assert solution.pi[:, 1] == pytest.approx(
        np.interp(solution.time, [8, 10, 19, 35], [2, 6, 6, 2])
    )
    assert solution.y[:, 1].sum() == pytest.approx(90)
    assert indicators(solution)["mean_travel_time"] == pytest.approx(3.8)


def test_a_gate_that_opens_late_counts_as_delay():
    shut = dc.with_changes(ROAD, [dc.LinkChange("a", "z", capacity=0)])
    for network in (
        closed(None, 12),
        dc.with_changes(shut, [dc.LinkChange("a", "z", 10, start=12)]),
    ):
        solution = dc.solve(network, TRIPS, 1, 30)
        assert solution.pi[[0, 10, 20], 1] == pytest.approx([12, 7, 2])
        assert indicators(solution)["total_delay"] == pytest.approx(500)


def test_a_closed_link_without_traffic_gives_the_time_that_a_vehicle_would_need():
    solution = dc.solve(closed(10, 20), TRIPS.with_level(0), 1, 30)
    assert solution.pi[[7, 9, 12, 19], 1].tolist() == [2, 11, 8, 2]
    assert indicators(solution)["congested_share"] == 0


def test_the_lowest_capacity_holds():
    windows = (5, 2, 20), (3, 10, 30), (40, 25, None)
    changes = [dc.LinkChange("a", "z", rate, start=a, end=b) for rate, a, b in windows]
    network = dc.with_changes(ROAD, changes).with_capacity_scale(2)
    assert network.services[0] == ([0, 2, 10, 30], [20, 10, 6, 80])


def test_a_closure_without_an_end():
    with pytest.raises(dc.InputError, match=r"cuts off 107.5 .* after minute 8; demand\.unreach"):
        dc.solve(closed(10.25), TRIPS, 1, 30)
    solution = dc.solve(closed(10.25), TRIPS.with_stranding(), 1, 30)
    assert (solution.stranded_vehicles, solution.q.sum()) == pytest.approx((107.5, 42.5))
    assert np.isinf(solution.pi[:, 1]).tolist() == [False] * 10 + [True] * 21
    assert dc.solve(closed(32), TRIPS.with_level(2), 1, 40).stranded_vehicles == 0


@pytest.mark.parametrize("seed", range(20))
def test_incidents_that_change_nothing_or_all_time(seed):
    network, demand, *grid = random_problem(seed)
    demand, ids = demand.with_stranding(), network.node_ids
    plain = dc.solve(network, demand, *grid)
    link = plain.y.sum(axis=0).argmax()
    late = grid[1] + 2 * (plain.pi[np.isfinite(plain.pi)].max() + plain.w.max() + 5)

    def times(**change):
        change = dc.LinkChange(ids[network.tail[link]], ids[network.head[link]], **change)
        return dc.solve(dc.with_changes(network, [change]), demand, *grid).pi

    np.testing.assert_equal(times(capacity_factor=1, start=2, end=7), plain.pi)
    np.testing.assert_allclose(times(capacity=0, start=late), plain.pi, rtol=1e-9, atol=1e-9)
    for factor in (0, 0.3):
        np.testing.assert_equal(
            times(capacity_factor=factor, start=0), times(capacity_factor=factor)
        )


@pytest.mark.parametrize("seed", range(150))
def test_random_incidents(seed):
    network, demand, ds, horizon = random_problem_with_incidents(seed)
    solution = dc.solve(network, demand, ds, horizon)
    assert_equilibrium(solution)
    assert solution.q.sum() * ds + solution.stranded_vehicles == pytest.approx(
        demand.vehicles.sum()
    )
    assert dc.recheck(network, ds, w=solution.w, y=solution.y, pi=solution.pi, q=solution.q) <= 1e-9


def test_the_recheck_sees_traffic_that_ignores_an_incident():
    solution = dc.solve(ROAD, TRIPS, 1, 30)
    assert (
        dc.recheck(closed(10, 20), 1, w=solution.w, y=solution.y, pi=solution.pi, q=solution.q)
        > 0.1
    )


class Direct(dc.Solver):
    def solve(self, step):
        inflow = np.zeros(step.graph.n_links)
        inflow[0] = step.demand[1]
        return dc.Answer(inflow)


def test_solvers_must_declare_support():
    for solver in ("fw", "merit", Direct):
        with pytest.raises(dc.InputError, match="does not support timed changes"):
            dc.solve(closed(10, 20), TRIPS, solver=solver)

    class Willing(Direct):
        supports_incidents = True

    trips = TRIPS.with_stranding()
    for network in (closed(10, 20), closed(10.25)):
        theirs = dc.solve(network, trips, solver=Willing)
        ours = dc.solve(network, trips, solver="fast")
        np.testing.assert_allclose([theirs.pi, theirs.q], [ours.pi, ours.q], atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free_flow_time": 9, "start": 5}, "free_flow_time cannot be timed"),
        ({"capacity": 1, "capacity_factor": 1}, "only one of"),
        ({"capacity": 1, "start": 5, "end": 5}, "end is not after start"),
        ({"capacity": -1, "start": 5}, "capacity is negative"),
        ({"capacity": 1, "start": np.nan}, "end is not after start"),
        ({"start": 5}, "needs closed, capacity or capacity_factor"),
    ],
)
def test_changes_that_are_refused(change, message):
    with pytest.raises(dc.InputError, match=f"link a -> z: .*{message}"):
        dc.with_changes(ROAD, [dc.LinkChange("a", "z", **change)])


def test_each_vehicle_takes_the_quickest_exit():
    roads = dc.Network.from_arrays([1, 1], [2, 3], [2, 5], 10, origin=1, no_through=[2])
    network = dc.with_exits(roads, [2, 3])
    solution = dc.solve(network, dc.Demand.from_arrays([2], 0, 10, 200).to_exits(network), 1, 10)
    # The queue to the near exit grows until minute 3, and then both take 10 veh/min.
    assert solution.exit_vehicles == pytest.approx({2: 130, 3: 70})
    for exits, message in (([1], "origin itself"), ([9], "exit '9' is not"), ("edge", "needs")):
        with pytest.raises(dc.InputError, match=message):
            dc.with_exits(roads, exits)


@pytest.mark.parametrize(("shape", "peak", "half"), [("rayleigh", 33, 38.5), ("logistic", 50, 50)])
def test_departure_curves_keep_the_total(shape, peak, half):
    demand = dc.Demand.from_arrays(["z"], 0, 100, 1000, shape=shape)
    rates = demand.rates(ROAD, 0.1, 100)[:, 1]
    assert rates.argmax() / 10 == pytest.approx(peak, abs=0.2)
    assert np.searchsorted(rates.cumsum() / 10, 500) / 10 == pytest.approx(half, abs=0.2)
    assert [demand.rates(ROAD, ds, 105).sum() * ds for ds in (0.1, 7)] == pytest.approx([1000] * 2)
