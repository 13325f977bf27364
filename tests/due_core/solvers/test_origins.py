"""Several origins on shared queues."""

from dataclasses import replace

import numpy as np
import pytest

import due_core as dc
from benchmarks.instances import random_city
from due_core import indicators
from due_core.solvers.origins import subnetwork
from tests.helpers import PUBLIC_DATA, needs_public_data

ROADS = dc.Network.from_arrays(list("ABBM"), list("MMDD"), [1, 3, 9, 2], [100, 100, 100, 10])
TRIPS = dc.Demand.from_arrays(["D", "D"], 0, 10, 100, origin=["A", "B"])


def rechecked(found, **changes):
    tensors = {name: getattr(found, name) for name in ("w", "y", "pi", "q", "origins")}
    return dc.recheck(found.network, found.ds, **tensors | changes)


def test_worked_case():
    found = dc.solve(ROADS, TRIPS, 1, 10, gap=1e-7)
    assert found.origins.tolist() == ["A", "B"]
    expected = np.interp(found.time, [2, 6], [3, 7]), np.interp(found.time, [0, 4], [5, 9])
    np.testing.assert_allclose(found.pi[:, :, 2], expected, atol=1e-4)
    assert found.y[1, :, 2].sum() == pytest.approx(40, abs=1e-2)
    assert indicators(found)["mean_travel_time"] == pytest.approx(6.8, abs=1e-4)
    assert found.gap <= found.tolerance == 1e-7


def test_the_certificate_sees_detours_wrong_times_and_lost_vehicles():
    found = dc.solve(ROADS, TRIPS, 1, 10)
    assert rechecked(found) <= 1e-4
    direct = found.y.copy()
    direct[1, 1:] = 0, 0, 10, 0
    assert rechecked(found, y=direct) > 0.05
    assert rechecked(found, pi=found.pi * 1.1) > 1e-3
    assert rechecked(found, y=found.y * (1 - 1e-6)) == np.inf
    assert rechecked(found, w=found.w * 0) > 0.1


def queue_exits(joining, volume, capacity):
    """Drive small packets through one bottleneck, and read off when each step's last one leaves."""
    shares = (np.arange(200) + 0.5) / 200
    times = (joining[:, :-1, None] * (1 - shares) + joining[:, 1:, None] * shares)[
        volume[:, 1:] > 0
    ]
    sizes = volume[:, 1:][volume[:, 1:] > 0].repeat(200) / 200 / capacity
    order = np.argsort(times.ravel())
    times, served = times.ravel()[order], sizes[order].cumsum()
    leaving = served + np.maximum.accumulate(times - served + sizes[order])
    return np.maximum(joining, np.append(0, leaving)[np.searchsorted(times, joining)])


@pytest.mark.parametrize("seed", range(24))
def test_random_cities(seed):
    network, demand, ds, horizon = random_city(seed)
    found = dc.solve(network, demand, ds, horizon)
    assert rechecked(found) <= 1e-4
    assert found.q.sum() * ds + found.stranded_vehicles == pytest.approx(demand.vehicles.sum())
    for link in np.setdiff1d(np.flatnonzero(found.y.any(axis=(0, 1))), list(network.services)):
        joining = found.time + found.pi[:, :, network.tail[link]].clip(max=1e9)
        exits = queue_exits(joining, ds * found.y[:, :, link], network.capacity[link])
        packet = ds * found.y[:, :, link].max(axis=1).sum() / 200 / network.capacity[link]
        assert np.abs(exits - joining - found.w[:, :, link]).max() <= 2 * packet + 1e-6


def test_one_origin_split_in_two():
    one = dc.grid_network(1)
    demand, ids = dc.builtin_demand(one), one.node_ids
    ends = np.r_[ids[one.tail], 101, 102], np.r_[ids[one.head], one.origin, one.origin]
    two = dc.Network.from_arrays(
        *ends, np.r_[one.free_flow_time, 0, 0], np.r_[one.capacity, 1e6, 1e6]
    )
    groups = (
        np.tile(demand.destination, 2),
        0,
        30,
        np.r_[0.3 * demand.vehicles, 0.7 * demand.vehicles],
    )
    halves = dc.Demand.from_arrays(*groups, shape="triangular", origin=np.repeat([101, 102], 4))
    exact, found = dc.solve(one, demand), dc.solve(two, halves)
    bound = exact.q.any(axis=0)
    for pi in found.pi[:, :, :-2]:
        np.testing.assert_allclose(pi[:, bound], exact.pi[:, bound], rtol=1e-3)


def test_a_demand_with_one_origin_is_solved_exactly():
    alone = dc.Demand.from_arrays(["D"], 0, 10, 300, origin="B")
    found, plain = (
        dc.solve(ROADS, alone),
        dc.solve(ROADS.with_origin("B"), replace(alone, origin=None)),
    )
    assert (found.origins, found.network.origin, found.tolerance) == (None, "B", 1e-9)
    np.testing.assert_equal(found.pi, plain.pi)


def test_runs_repeat_bit_for_bit_and_tell_their_gap():
    told = []
    first = dc.solve(*random_city(1), on_sweep=lambda number, gap: told.append(gap))
    second = dc.solve(*random_city(1))
    np.testing.assert_equal([first.w, first.y], [second.w, second.y])
    assert set(told) >= set(first.sweeps["gap"])


def test_a_missed_gap_fails_and_says_how_far_it_got():
    with pytest.raises(dc.ConvergenceError, match=r"solver\.gap=1e-12 .* the gap was \d\.\d+e-0"):
        dc.solve(*random_city(28), gap=1e-12, max_sweeps=3)
    with pytest.raises(dc.InputError, match="solver fw takes one origin, and the demand has 2"):
        dc.solve(ROADS, TRIPS, solver="fw")


def test_an_event_and_its_background_have_their_own_figures():
    event = dc.Demand.from_arrays(["D"], 0, 10, 100, origin="A")
    others = dc.Demand.from_arrays(["D", "M"], 0, 10, [100, 7], origin=["B", "A"])
    both = event.with_background(others)
    found, quiet = (
        indicators(dc.solve(ROADS, d, 1, 10, gap=1e-6)) for d in (both, both.with_level(0))
    )
    assert (found["vehicles"], found["background_vehicles"]) == pytest.approx((100, 107))
    assert found["total_travel_time"] == pytest.approx(540, rel=1e-3)
    assert found["background_total_travel_time"] == pytest.approx(827, rel=1e-3)
    assert (quiet["vehicles"], quiet["background_total_travel_time"]) == pytest.approx((0, 507))


def test_a_closure_without_an_end_strands_event_and_background():
    change = dc.LinkChange("A", "M", capacity=0, start=6.5)
    event = dc.Demand.from_arrays(["D"], 0, 10, 10, origin="A")
    both = event.with_background(dc.Demand.from_arrays(["D", "D"], 0, 10, 20, origin=["A", "B"]))
    with pytest.raises(dc.InputError, match="a closure without an end cuts off"):
        dc.solve(dc.with_changes(ROADS, [change]), both, 1, 10)
    found = dc.solve(dc.with_changes(ROADS, [change]), both.with_stranding(), 1, 10)
    assert (found.stranded_vehicles, found.background_stranded_vehicles) == pytest.approx((5, 10))


@needs_public_data
def test_sioux_falls():
    network = dc.read_network(PUBLIC_DATA / "tntp/SiouxFalls_net.tntp")
    trips = PUBLIC_DATA / "tntp/SiouxFalls_trips.tntp"
    found = dc.solve(network, dc.read_trips(trips, network, duration=60, shape="uniform"))
    assert indicators(found)["mean_travel_time"] == pytest.approx(31.03, rel=5e-3)


def town(*changes):
    """Three car parks in a corner of a large grid, with two exits. Times are uneven."""
    grid = dc.grid_network(5)
    time = grid.free_flow_time * np.random.default_rng(0).uniform(0.5, 1, grid.n_links)
    network = dc.with_changes(replace(grid, free_flow_time=time, origin=None), changes)
    network = dc.with_exits(replace(network, capacity=np.full(grid.n_links, 10.0)), [48, 110])
    return network, dc.Demand.from_arrays([-1] * 3, [0, 1, 2], 8, 90, origin=[1, 3, 43])


@pytest.mark.parametrize(
    ("changes", "has_part"),
    [
        ([], True),
        ([dc.LinkChange(47, 48, capacity=0, start=5, end=12)], True),
        ([dc.LinkChange(440, 441, capacity=1, start=5, end=12)], True),
        ([dc.LinkChange(47, 48, capacity=0, start=5)], False),
    ],
)
def test_sweeping_the_active_subnetwork_finds_the_whole_towns_equilibrium(
    changes, has_part, monkeypatch
):
    told = []
    found = dc.solve(*town(*changes), 1, 8, on_sweep=lambda number, _: told.append(number))
    certified = found.sweeps["number"]
    assert any(0 < n < certified[-1] and n not in certified for n in told) == has_part
    assert rechecked(found) <= 1e-4
    monkeypatch.setattr(subnetwork, "_MAX_ACTIVE_SHARE", 0)
    whole = dc.solve(*town(*changes), 1, 8)
    figures = [indicators(each)["mean_travel_time"] for each in (found, whole)]
    assert figures[0] == pytest.approx(figures[1], rel=1e-3)
    np.testing.assert_allclose(found.pi, whole.pi, rtol=0.02)  # on roads without traffic too
