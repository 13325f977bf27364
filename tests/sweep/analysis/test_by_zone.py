"""Results by zone."""

from dataclasses import replace

import numpy as np
import pytest

import due_core
import sweep.accessor  # noqa: F401
from benchmarks.instances import random_evacuation, random_event_among_background, with_random_zones
from benchmarks.zonings import TOLERANCE, zoning_outcome
from due_core import Demand, InputError, LinkChange, Network
from due_core.model.zones import Zones
from sweep.storage.store import to_dataset


def zone_frame(network, demand, ds=1.0):
    solution = due_core.solve(network, demand, ds, steps_by="arrival")
    return to_dataset(solution, {}).due.zone_frame(), due_core.indicators(solution)


def two_stages(second_start=10):
    """Two zones of 100 vehicles share node 1, and each leaves within ten minutes."""
    start = np.array([0, second_start])
    demand = Demand.from_arrays([2, 2], start, start + 10, 100, origin=1)
    return replace(demand, zones=Zones(["early", "late", "empty"], [""] * 3, [0, 1]))


def test_zones_that_share_a_node_queue_in_the_order_of_their_departures():
    # The road serves 5 a minute from minute 2, so vehicle n leaves at n/10 and arrives at 2 + n/5.
    frame, _ = zone_frame(Network.from_arrays([1], [2], 2.0, 5.0), two_stages())
    assert frame.loc["early"].tolist() == pytest.approx([100, 0, 12, 20, 22, 7])
    assert frame.loc["late"].tolist() == pytest.approx([100, 0, 32, 40, 42, 17])
    assert frame.loc["empty"].tolist() == pytest.approx([0, 0, *[np.nan] * 4], nan_ok=True)


def test_a_zone_is_out_before_the_pause_that_follows_it():
    network = Network.from_arrays([1, 3], [2, 2], [2.3, 1.0], 50.0)
    demand = Demand.from_arrays([2] * 3, [0, 30, 0], [10, 40, 60], 100, origin=[1, 1, 3])
    frame, _ = zone_frame(network, replace(demand, zones=Zones(list("abc"), [""] * 3, [0, 1, 2])))
    assert frame["last_arrival_time"].tolist() == pytest.approx([12.3, 42.3, 61])
    assert frame["mean_travel_time"].tolist() == pytest.approx([2.3, 2.3, 1])


def test_the_stranded_are_of_the_zone_that_leaves_last():
    network = Network.from_arrays([1], [2], 2.0, 5.0)
    closed = due_core.with_changes(network, [LinkChange(1, 2, capacity=0, start=41)])
    frame, _ = zone_frame(closed, two_stages().with_stranding())
    assert frame.loc["early"].tolist() == pytest.approx([100, 0, 12, 20, 22, 7])
    assert frame.loc["late"].tolist() == pytest.approx([95, 5, 32, 40, np.inf, 16.75])


@pytest.mark.parametrize("seed", range(30))
def test_zones_add_up_and_a_single_zone_is_the_run(seed):
    network, demand, ds = random_evacuation(seed, most_nodes=12)
    zoned = with_random_zones(demand, seed)
    frame, run = zone_frame(network, zoned, ds)
    wanted = np.bincount(zoned.zones.of_group, demand.vehicles, len(frame))
    assert (frame["vehicles"] + frame["stranded_vehicles"]).tolist() == pytest.approx(wanted)
    assert frame["stranded_vehicles"].sum() == pytest.approx(run["stranded_vehicles"])
    travel_time = (frame["vehicles"] * frame["mean_travel_time"]).sum()
    assert travel_time == pytest.approx(run["total_travel_time"])
    assert frame["last_arrival_time"].max() == pytest.approx(run["last_arrival_time"])

    whole = Zones(["all"], [""], np.zeros(len(demand.vehicles)))
    frame, _ = zone_frame(network, replace(demand, zones=whole), ds)
    expected = [run.get(name, np.nan) for name in frame.columns]
    assert frame.loc["all"].tolist() == pytest.approx(expected, rel=1e-9, nan_ok=True)


def test_vehicles_add_up_in_random_zonings_with_hazards():
    outcomes = [zoning_outcome(seed) for seed in range(8)]
    assert all(each.error <= TOLERANCE for each in outcomes)
    assert any(each.has_stranded and each.has_shared_nodes for each in outcomes)


def test_departure_steps_are_refused():
    with pytest.raises(InputError, match="zones needs steps_by=arrival"):
        due_core.solve(Network.from_arrays([1], [2], 2.0, 5.0), two_stages())


def test_background_traffic_is_in_no_zone():
    network, demand, ds = random_event_among_background(1)
    frame, run = zone_frame(network, with_random_zones(demand, 1), ds)
    assert run["background_vehicles"] > 0
    assert frame["vehicles"].sum() == pytest.approx(demand.vehicles.sum())
    assert frame["last_arrival_time"].max() == pytest.approx(run["last_arrival_time"])
