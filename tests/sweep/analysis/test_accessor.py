import numpy as np
import pytest

import due_core as dc
import sweep.accessor  # noqa: F401
from benchmarks.instances import random_problem
from sweep.storage.store import to_dataset


def solved(network, demand=None, *grid):
    return to_dataset(dc.solve(network, demand or dc.builtin_demand(network), *grid), {})


def test_bottleneck_worked_out_on_paper():
    # 15 veh/min leave for 10 min, reach the bottleneck 2 min later and are served at 10 veh/min.
    network = dc.Network.from_arrays(["o"], ["z"], [2], [10], origin="o")
    run = solved(network, dc.Demand.from_arrays(["z"], 0, 10, 150))
    curves = run.due.curves(clock=[2, 7, 12, 14.5, 17, 30]).squeeze("link")
    assert curves["arrivals"].values.tolist() == [0, 75, 150, 150, 150, 150]
    assert curves["queue"].values == pytest.approx([0, 25, 50, 25, 0, 0])
    assert curves["inflow"].values == pytest.approx([0, 15, 15, 0, 0, 0])
    assert curves["outflow"].values == pytest.approx([0, 10, 10, 10, 10, 0])
    assert run.due.trips([10, 17])["arrivals"].values.ravel() == pytest.approx([80, 150])
    assert (run.attrs["last_arrival_time"], run.attrs["total_delay"]) == (17, 375)
    assert (run.attrs["arrival_time_50"], run.attrs["arrival_time_90"]) == (9.5, 15.5)


@pytest.mark.parametrize("seed", range(10))
def test_vehicles_are_conserved_at_every_node_whenever_a_step_reaches_it(seed):
    network, *rest = random_problem(seed)
    run = solved(network, *rest)
    total = run.attrs["vehicles"]
    assert (run.due.curves()["outflow"] <= network.capacity + 1e-9 * total).all()
    for node in np.flatnonzero(network.reachable)[1:]:
        clock = np.unique((run["time"] + run["pi"][:, node]).values.round(9))
        balance = run.due.curves(clock=clock)["departures"].values[:, network.head == node].sum(1)
        for link in np.flatnonzero(network.tail == node):
            later = clock + network.free_flow_time[link]
            balance -= run.due.curves(clock=later)["arrivals"].values[:, link]
        ending = run.due.trips(clock)["arrivals"]
        balance -= ending.values[:, ending["node"].values == network.node_ids[node]].sum(1)
        assert np.abs(balance).max() < 1e-6 * total


@pytest.mark.parametrize("seed", range(10))
def test_figures_are_those_of_the_runs_own_curves(seed):
    run = solved(*random_problem(seed))
    facts = run.attrs
    corners = (run["time"] + run["pi"]).values
    trips = run.due.trips(np.union1d(run["time"], corners[np.isfinite(corners)])).sum("node")
    area = (trips["departures"] - trips["arrivals"]).integrate("clock")
    assert facts["total_travel_time"] == pytest.approx(float(area), rel=1e-9, abs=1e-9)
    for share in (50, 90):
        arrived = run.due.trips([facts[f"arrival_time_{share}"]])["arrivals"].sum()
        assert float(arrived) == pytest.approx(share / 100 * facts["vehicles"])


def test_a_share_has_arrived_when_a_pause_begins():
    network = dc.Network.from_arrays(["o"], ["z"], [2], [99], origin="o")
    run = solved(network, dc.Demand.from_arrays(["z", "z"], [0, 30], [3, 33], 0.7))
    assert run.attrs["arrival_time_50"] == pytest.approx(5)


def test_routes_in_use_are_quickest_and_carry_all_demand():
    run = solved(dc.five_node_network())
    routes, pi = run.due.routes(4), run["pi"].sel(node=4)
    assert set(routes["route"].values) == {"1 > 2 > 4", "1 > 2 > 3 > 4", "1 > 3 > 4"}
    np.testing.assert_allclose(routes["flow"].sum("route"), run["q"].sel(node=4), atol=1e-9)
    extra = routes["travel_time"] - pi
    assert extra.min() > -1e-9
    assert extra.where(routes["flow"] > 0).max() < 1e-9
    assert routes["travel_time"].sel(time=0, route="1 > 3 > 4") == 25


def test_routes_on_a_grid_with_more_than_could_be_listed():
    routes = solved(dc.grid_network(10)).due.routes(1, most=4)  # 1.4e11 equal routes
    assert len(set(routes["route"].values)) == 4
    assert (routes["flow"].sel(time=15) > 0).all()


def test_links_and_frames():
    network = dc.Network.from_arrays([1, 1, 2], [2, 2, 3], [1, 4, 1], 5, origin=1)
    run = solved(network)
    assert run.due.link(2, 3)["y"].dims == ("time",)
    assert run.due.link(1, 2, parallel=1)["free_flow_time"] == 4
    assert run.due.routes(2).sizes["route"] == 2
    with pytest.raises(ValueError, match="2 links lead from 1 to 2"):
        run.due.link(1, 2)
    with pytest.raises(ValueError, match="no link from 3 to 1"):
        run.due.link(3, 1)
    with pytest.raises(ValueError, match="all of a run's departure times"):
        run.isel(time=slice(5, None)).due.curves()
    assert run.due.link_frame().query("to_node == 3")["y"].sum() == pytest.approx(
        run["q"][:, 2].sum()
    )
    assert run.due.node_frame().shape == (61 * 3, 4)
