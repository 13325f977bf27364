"""Many origins and one destination, with steps of arrival time."""

from dataclasses import replace

import numpy as np
import pytest

import due_core as dc
from benchmarks.evacuations import CHICAGO_EXITS, evacuation
from benchmarks.instances import random_evacuation, random_small_evacuation
from due_core.assignment.models import model_named
from tests.helpers import PUBLIC_DATA, needs_public_data


def by_arrival(network, demand, ds=1.0, **options):
    return dc.solve(network, demand, ds, steps_by="arrival", **options)


def rechecked(solution):
    return model_named(solution.model).recheck(solution)


def vehicles_by_link(solution):
    return solution.ds * solution.y.sum(axis=0)


def merge():
    """Two origins share the bottleneck M -> D, and B has a long way round it."""
    network = dc.Network.from_arrays(list("ABBM"), list("MMDD"), [1, 3, 9, 2], [100, 100, 100, 10])
    return network, dc.Demand.from_arrays(["D", "D"], 0, 10, 100, origin=["A", "B"])


def shelters(spaces, **options):
    """P is near and behind a bottleneck, and Q is far."""
    roads = dc.Network.from_arrays(["A", "A"], ["P", "Q"], [2, 6], [10, 100])
    network = dc.with_exits(roads, ["P", "Q"], spaces=spaces, **options)
    return network, dc.Demand.from_arrays([network.outside], 0, 10, 200, origin="A")


def one_road(*changes, time=2.0, vehicles=200):
    network = dc.with_changes(dc.Network.from_arrays(["A"], ["D"], time, 10), changes)
    return network, dc.Demand.from_arrays(["D"], 0, 10, vehicles, origin="A")


def test_two_origins_share_a_bottleneck():
    solution = by_arrival(*merge())
    found = dc.indicators(solution)

    assert vehicles_by_link(solution) == pytest.approx([100, 60, 40, 160])
    assert found["mean_travel_time"] == pytest.approx(6.8)
    assert found["last_arrival_time"] == 19
    assert found["total_delay"] == pytest.approx(200 * 6.8 - 100 * 3 - 100 * 5)
    assert solution.time[-1] == 19
    assert rechecked(solution) < 1e-14


def test_later_drivers_go_elsewhere_when_a_shelter_is_full():
    solution = by_arrival(*shelters([50, np.inf]), ds=0.5)
    found = dc.indicators(solution)

    assert solution.exit_vehicles == pytest.approx({"P": 50, "Q": 150})
    assert found["mean_travel_time"] == pytest.approx(5.3125)
    assert found["last_arrival_time"] == 16
    assert rechecked(solution) < 1e-14


@pytest.mark.parametrize("ds", [0.5, 2, 3])
def test_a_full_shelter_is_closed_from_when_it_filled(ds):
    closure = by_arrival(*shelters([50, np.inf]), ds=ds).network.incidents
    assert [column.tolist() for column in closure] == [[2], [7.0], [np.inf], [0.0]]


def test_a_shelter_takes_vehicles_in_at_its_own_rate():
    solution = by_arrival(*shelters([np.inf, 0], capacity=[4, np.inf]))
    assert dc.indicators(solution)["last_arrival_time"] == 2 + 200 / 4


def test_too_few_spaces_are_an_error_or_strand_vehicles():
    network, demand = shelters([50, 100])
    with pytest.raises(dc.InputError, match="150 spaces for 200 vehicles"):
        by_arrival(network, demand)
    assert by_arrival(network, demand.with_stranding()).stranded_vehicles == pytest.approx(50)


def test_spaces_out_of_reach_do_not_count():
    network, demand = shelters([50, 500])
    network = dc.with_changes(network, [dc.LinkChange("A", "Q", capacity=0)])
    with pytest.raises(dc.InputError, match=r"lack of spaces .* 150\.0 vehicles from A"):
        by_arrival(network, demand)


def test_a_closure_without_an_end_strands_the_last_to_leave():
    network, demand = one_road(dc.LinkChange("A", "D", capacity=0, start=12))
    with pytest.raises(dc.InputError, match=r"closure without an end cuts off 100\.0 vehicles"):
        by_arrival(network, demand)

    found = dc.indicators(by_arrival(network, demand.with_stranding()))
    assert found["vehicles"] == pytest.approx(100)
    assert found["stranded_vehicles"] == pytest.approx(100)
    assert found["mean_travel_time"] == pytest.approx(4.5)
    assert found["arrival_time_50"] == 12
    assert found["arrival_time_90"] == np.inf


def test_a_closure_holds_the_queue_until_it_ends():
    solution = by_arrival(*one_road(dc.LinkChange("A", "D", capacity=0, start=7, end=107)))
    found = dc.indicators(solution)
    assert found["last_arrival_time"] == 122
    assert found["mean_travel_time"] == pytest.approx(7 + 0.75 * 100)


@pytest.mark.parametrize("ds", [0.4, 1, 5])
def test_times_are_not_rounded_to_steps(ds):
    free = dc.indicators(by_arrival(*one_road(time=2.3, vehicles=50), ds))
    assert free["last_arrival_time"] == 12.3
    assert free["arrival_time_50"] == 7.3
    assert free["total_delay"] == pytest.approx(0, abs=1e-10)

    queued = by_arrival(*one_road(time=2.3, vehicles=203), ds)
    assert queued.origin_last_arrival == pytest.approx([22.6, 0])
    assert queued.origin_travel_time == pytest.approx([2.3 + 10.3 / 2, 0])
    assert queued.link_delay == pytest.approx([203 * 10.3 / 2])


def test_travel_times_are_right_where_no_traffic_passes():
    network = dc.Network.from_arrays(list("AMXD"), list("MDMZ"), [1, 2, 4, 1], [100, 10, 100, 100])
    solution = by_arrival(network, dc.Demand.from_arrays(["D"], 0, 10, 200, origin="A"))
    pi = dict(zip(network.node_ids.tolist(), solution.pi[13], strict=True))
    assert pi == pytest.approx({"A": 8, "M": 7, "X": 11, "D": 0, "Z": np.inf})


def test_a_zone_sends_its_own_vehicles_and_lets_nobody_through():
    network = dc.Network.from_arrays(list("AZA"), list("ZDD"), [1, 1, 9], 100, no_through=["Z"])
    demand = dc.Demand.from_arrays(["D", "D"], 0, 10, [30, 50], origin=["A", "Z"])
    assert vehicles_by_link(by_arrival(network, demand)) == pytest.approx([0, 50, 30])


def test_the_horizon_does_not_limit_the_steps():
    network, demand = one_road()
    late = replace(demand, start=demand.start + 500, end=demand.end + 500)
    steps = []
    solution = by_arrival(network, late, 0.7, progress=steps.append)
    assert dc.indicators(solution)["last_arrival_time"] == pytest.approx(522, abs=0.7)
    assert steps == list(range(len(solution.time)))


def test_a_run_in_which_nobody_can_arrive():
    network, demand = one_road(dc.LinkChange("A", "D", capacity=0))
    solution = by_arrival(network, demand.with_stranding())
    assert solution.stranded_vehicles == pytest.approx(200)
    assert not solution.y.any()
    assert rechecked(solution) < 1e-14


@pytest.mark.parametrize("seeds", np.arange(600).reshape(3, -1))
def test_random_networks_are_certified_and_lose_nobody(seeds):
    for seed in seeds:
        network, demand, ds = random_evacuation(seed)
        solution = by_arrival(network, demand, ds)
        arrived = ds * solution.q.sum()
        assert rechecked(solution) <= 1e-9, seed
        assert arrived + solution.stranded_vehicles == pytest.approx(demand.vehicles.sum(), 1e-9)
        if network.spaces is not None:
            assert (vehicles_by_link(solution) <= network.spaces * (1 + 1e-9)).all(), seed


def test_the_mean_trip_tends_to_that_of_the_iteration():
    def difference(seed, ds):
        network, demand = random_small_evacuation(seed)
        exact = dc.indicators(by_arrival(network, demand, ds))
        iterated = dc.indicators(dc.solve(network, demand, ds, 20))
        return abs(exact["mean_travel_time"] / iterated["mean_travel_time"] - 1)

    coarse, fine = (np.mean([difference(seed, ds) for seed in range(8)]) for ds in (2, 0.25))
    assert fine < coarse / 5
    assert fine < 2e-3


@pytest.mark.parametrize(
    "name", ["w", "y", "pi", "q", "departures", "last_arrival", "origin_travel_time", "link_delay"]
)
def test_the_certificate_notices_an_altered_array(name):
    solution = by_arrival(*merge())
    altered = replace(solution, **{name: getattr(solution, name) * (1 - 1e-6)})
    assert rechecked(altered) > 1e-9


def test_the_certificate_notices_a_worse_route_and_a_missing_step():
    network, demand = merge()
    detour = dc.with_changes(network, [dc.LinkChange("B", "M", capacity=0)])
    assert rechecked(replace(by_arrival(detour, demand), network=network)) > 1e-2

    solution = by_arrival(network, demand)
    by_step = ("w", "y", "pi", "q", "first_arrival", "last_arrival")
    shortened = {name: getattr(solution, name)[:-1] for name in by_step}
    lost = solution.q[-1].sum()
    assert rechecked(replace(solution, stranded_vehicles=lost, **shortened)) > 1e-2


def test_what_the_model_cannot_do_is_refused():
    network, demand = merge()
    with pytest.raises(dc.InputError, match=r"one destination, and the demand has 2 \(D, M\)"):
        by_arrival(network, dc.Demand.from_arrays(["D", "M"], 0, 10, 5, origin="A"))
    with pytest.raises(dc.InputError, match="solver fw solves departure steps only"):
        by_arrival(network, demand, solver="fw")
    with pytest.raises(dc.InputError, match="spaces need steps_by=arrival"):
        dc.solve(*shelters([50, np.inf]))
    with pytest.raises(dc.InputError, match="steps_by must be departure or arrival"):
        dc.solve(network, demand, steps_by="arrivals")
    with pytest.raises(dc.InputError, match="exit Q: spaces is negative"):
        shelters([50, -1])
    with pytest.raises(dc.InputError, match="node D is given as an exit more than once"):
        dc.with_exits(network, ["D", "D"], spaces=[1, 2])


def test_a_queue_that_would_last_for_years_is_refused():
    with pytest.raises(dc.InputError, match="raise ds, or check the capacities"):
        by_arrival(*one_road(dc.LinkChange("A", "D", capacity=0, start=5, end=1e8)))


@needs_public_data
def test_chicago_meets_the_figures_of_a_packet_simulation():
    city = dc.read_network(PUBLIC_DATA / "tntp" / "ChicagoSketch_net.tntp")
    problem = evacuation(city, np.flatnonzero(city.zones), CHICAGO_EXITS, 150_000)
    found = dc.indicators(by_arrival(*problem))
    names = "mean_travel_time", "arrival_time_50", "arrival_time_90", "last_arrival_time"
    assert [found[name] for name in names] == pytest.approx([67.05, 97.9, 156.9, 172.1], 3e-3)
