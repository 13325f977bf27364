"""Several origins on shared queues."""

from dataclasses import replace

import numpy as np
import pytest

import due_core as dc
from benchmarks.instances import random_city
from due_core import indicators
from due_core.solvers.origins import iterate, subnetwork
from due_core.solvers.origins.iterate import FEW_ORIGINS
from tests.helpers import PUBLIC_DATA, needs_public_data

ROADS = dc.Network.from_arrays(list("ABBM"), list("MMDD"), [1, 3, 9, 2], [100, 100, 100, 10])
TRIPS = dc.Demand.from_arrays(["D", "D"], 0, 10, 100, origin=["A", "B"])


def rechecked(solution, **changes):
    tensors = {name: getattr(solution, name) for name in ("w", "y", "pi", "q", "origins")}
    return dc.recheck(solution.network, solution.ds, **tensors | changes)


def test_worked_case():
    solution = dc.solve(ROADS, TRIPS, 1, 10, gap=1e-7)
    assert solution.origins.tolist() == ["A", "B"]
    expected = np.interp(solution.time, [2, 6], [3, 7]), np.interp(solution.time, [0, 4], [5, 9])
    np.testing.assert_allclose(solution.pi[:, :, 2], expected, atol=1e-4)
    assert solution.y[1, :, 2].sum() == pytest.approx(40, abs=1e-2)
    assert indicators(solution)["mean_travel_time"] == pytest.approx(6.8, abs=1e-4)
    assert solution.gap <= solution.tolerance == 1e-7


def test_the_certificate_sees_detours_wrong_times_and_lost_vehicles():
    solution = dc.solve(ROADS, TRIPS, 1, 10)
    assert rechecked(solution) <= 1e-4
    direct = solution.y.copy()
    direct[1, 1:] = 0, 0, 10, 0
    assert rechecked(solution, y=direct) > 0.05
    assert rechecked(solution, pi=solution.pi * 1.1) > 1e-3
    assert rechecked(solution, y=solution.y * (1 - 1e-6)) == np.inf
    assert rechecked(solution, w=solution.w * 0) > 0.1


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
    solution = dc.solve(network, demand, ds, horizon)
    assert rechecked(solution) <= 1e-4
    assert solution.q.sum() * ds + solution.stranded_vehicles == pytest.approx(
        demand.vehicles.sum()
    )
    for link in np.setdiff1d(np.flatnonzero(solution.y.any(axis=(0, 1))), list(network.services)):
        joining = solution.time + solution.pi[:, :, network.tail[link]].clip(max=1e9)
        exits = queue_exits(joining, ds * solution.y[:, :, link], network.capacity[link])
        packet = ds * solution.y[:, :, link].max(axis=1).sum() / 200 / network.capacity[link]
        assert np.abs(exits - joining - solution.w[:, :, link]).max() <= 2 * packet + 1e-6


def test_one_origin_split_in_two():
    one = dc.grid_network(1)
    demand = dc.builtin_demand(one)
    ids = one.node_ids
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
    exact = dc.solve(one, demand)
    solution = dc.solve(two, halves)
    bound = exact.q.any(axis=0)
    for pi in solution.pi[:, :, :-2]:
        np.testing.assert_allclose(pi[:, bound], exact.pi[:, bound], rtol=1e-3)


def car_parks(count):
    """The worked case, with its two origins split into `count` car parks that share their trips."""
    parks = [f"P{number}" for number in range(count)]
    gates = ["A", "B"] * (count // 2)
    network = dc.Network.from_arrays(
        [*"ABBM", *parks],
        [*"MMDD", *gates],
        [1, 3, 9, 2] + [0] * count,
        [100, 100, 100, 10] + [1000] * count,
    )
    return network, dc.Demand.from_arrays(["D"] * count, 0, 10, 200 / count, origin=parks)


def test_more_than_ten_origins_give_the_worked_case():
    solution = dc.solve(*car_parks(FEW_ORIGINS + 2), 1, 10, gap=1e-6)
    assert len(solution.origins) == FEW_ORIGINS + 2
    destination = solution.network.node_ids.tolist().index("D")
    from_a = np.interp(solution.time, [2, 6], [3, 7])
    from_b = np.interp(solution.time, [0, 4], [5, 9])
    for park, pi in zip(solution.origins, solution.pi, strict=True):
        expected = from_a if int(park[1:]) % 2 == 0 else from_b
        np.testing.assert_allclose(pi[:, destination], expected, atol=1e-3)
    assert solution.y[:, :, 2].sum() == pytest.approx(40, abs=0.05)
    assert rechecked(solution) <= 1e-6


@pytest.mark.parametrize("changes", [[], [dc.LinkChange(12, 13, capacity=0, start=4, end=9)]])
def test_the_short_cuts_for_many_origins_find_the_same_equilibrium(changes, monkeypatch):
    """Thinning the loading and skipping uncongested links must not show in the result."""
    random = np.random.default_rng(0)
    grid = dc.grid_network(1)
    network = replace(
        grid,
        free_flow_time=random.uniform(1, 3, grid.n_links),
        capacity=random.uniform(4, 12, grid.n_links),
        origin=None,
    )
    network = dc.with_changes(network, changes)
    nodes = random.permutation(grid.node_ids)
    origins = nodes[:16]
    destinations = random.choice(nodes[16:], len(origins))
    demand = dc.Demand.from_arrays(destinations, 0, 12, 60, origin=origins)

    quick = dc.solve(network, demand, 0.5, 12)
    monkeypatch.setattr(iterate, "FEW_ORIGINS", len(origins))
    exact = dc.solve(network, demand, 0.5, 12)

    assert rechecked(quick) <= 1e-4
    assert 0.1 < indicators(quick)["congested_share"] < 0.9  # some links to skip, and some not
    assert quick.sweeps["gap"][0] != exact.sweeps["gap"][0]  # the short cuts were taken
    has_trips = exact.q > 0
    # The certificate bounds errors on average over the vehicles, and not each step's.
    difference = np.abs(quick.pi[has_trips] - exact.pi[has_trips])
    assert difference.mean() <= 1e-3 * exact.pi[has_trips].mean()


def test_a_demand_with_one_origin_is_solved_exactly():
    alone = dc.Demand.from_arrays(["D"], 0, 10, 300, origin="B")
    solution = dc.solve(ROADS, alone)
    plain = dc.solve(ROADS.with_origin("B"), replace(alone, origin=None))
    assert (solution.origins, solution.network.origin, solution.tolerance) == (None, "B", 1e-9)
    np.testing.assert_equal(solution.pi, plain.pi)


def test_runs_repeat_bit_for_bit_and_tell_their_gap():
    reported = []
    first = dc.solve(*random_city(1), on_sweep=lambda number, gap: reported.append(gap))
    second = dc.solve(*random_city(1))
    np.testing.assert_equal([first.w, first.y], [second.w, second.y])
    assert set(reported) >= set(first.sweeps["gap"])


def test_a_missed_gap_fails_and_says_how_far_it_got():
    with pytest.raises(dc.ConvergenceError, match=r"solver\.gap=1e-12 .* the gap was \d\.\d+e-0"):
        dc.solve(*random_city(28), gap=1e-12, max_sweeps=3)
    with pytest.raises(dc.InputError, match="solver fw takes one origin, and the demand has 2"):
        dc.solve(ROADS, TRIPS, solver="fw")


def test_an_event_and_its_background_have_their_own_indicators():
    event = dc.Demand.from_arrays(["D"], 0, 10, 100, origin="A")
    others = dc.Demand.from_arrays(["D", "M"], 0, 10, [100, 7], origin=["B", "A"])
    both = event.with_background(others)
    busy = indicators(dc.solve(ROADS, both, 1, 10, gap=1e-6))
    quiet = indicators(dc.solve(ROADS, both.with_level(0), 1, 10, gap=1e-6))
    assert (busy["vehicles"], busy["background_vehicles"]) == pytest.approx((100, 107))
    assert busy["total_travel_time"] == pytest.approx(540, rel=1e-3)
    assert busy["background_total_travel_time"] == pytest.approx(827, rel=1e-3)
    assert (quiet["vehicles"], quiet["background_total_travel_time"]) == pytest.approx((0, 507))


def test_a_closure_without_an_end_strands_event_and_background():
    change = dc.LinkChange("A", "M", capacity=0, start=6.5)
    event = dc.Demand.from_arrays(["D"], 0, 10, 10, origin="A")
    both = event.with_background(dc.Demand.from_arrays(["D", "D"], 0, 10, 20, origin=["A", "B"]))
    with pytest.raises(dc.InputError, match="a closure without an end cuts off"):
        dc.solve(dc.with_changes(ROADS, [change]), both, 1, 10)
    solution = dc.solve(dc.with_changes(ROADS, [change]), both.with_stranding(), 1, 10)
    assert (solution.stranded_vehicles, solution.background_stranded_vehicles) == pytest.approx(
        (5, 10)
    )


@needs_public_data
def test_sioux_falls():
    network = dc.read_network(PUBLIC_DATA / "tntp/SiouxFalls_net.tntp")
    trips = PUBLIC_DATA / "tntp/SiouxFalls_trips.tntp"
    solution = dc.solve(network, dc.read_trips(trips, network, duration=60, shape="uniform"))
    assert indicators(solution)["mean_travel_time"] == pytest.approx(31.03, rel=5e-3)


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
    reported = []
    solution = dc.solve(*town(*changes), 1, 8, on_sweep=lambda number, _: reported.append(number))
    certified = solution.sweeps["number"]
    assert any(0 < n < certified[-1] and n not in certified for n in reported) == has_part
    assert rechecked(solution) <= 1e-4
    monkeypatch.setattr(subnetwork, "_MAX_ACTIVE_SHARE", 0)
    whole = dc.solve(*town(*changes), 1, 8)
    means = [indicators(each)["mean_travel_time"] for each in (solution, whole)]
    assert means[0] == pytest.approx(means[1], rel=1e-3)
    np.testing.assert_allclose(solution.pi, whole.pi, rtol=0.02)  # on roads without traffic too
