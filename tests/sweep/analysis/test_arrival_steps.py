"""Views of runs whose steps are arrival times, against cases that were worked by hand."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import due_core as dc
from benchmarks.instances import random_evacuation
from sweep import plots
from sweep.analysis.links import link_figures
from sweep.errors import SweepError
from sweep.storage.store import to_dataset
from tests.due_core.solvers.test_one_destination import by_arrival, merge, one_road, shelters


def run_of(network, demand, ds=1.0):
    return to_dataset(by_arrival(network, demand, ds), {})


def test_each_origin_has_its_trips():
    due = run_of(*merge()).due
    origins = due.origin_frame().set_index("origin")
    assert origins["vehicles"].to_dict() == pytest.approx({"A": 100, "B": 100})
    assert origins["mean_travel_time"].mean() == pytest.approx(6.8)
    assert origins["last_departure_time"].tolist() == pytest.approx([10, 10])
    assert origins["last_arrival_time"].to_dict() == pytest.approx({"A": 17, "B": 19})

    # A has the bottleneck to itself from minute 3 to 5, and then shares it with B.
    assert due.trips([3, 5, 7], origins="A")["arrivals"][:, 0].values == pytest.approx([0, 20, 30])
    assert due.trips([5], origins=["B"])["departures"].item() == pytest.approx(50)
    mixed = due.summary({"A": 0.5, "B": 1})
    assert mixed["vehicles"] == pytest.approx(150)
    trips = origins["mean_travel_time"]
    assert mixed["mean_travel_time"] == pytest.approx((trips["A"] + 2 * trips["B"]) / 3)


def test_routes_are_by_departure_time_and_those_in_use_are_the_quickest():
    due = run_of(*merge()).due
    vehicles = due.routes()["flow"].sum("time").to_series().to_dict()
    assert vehicles == pytest.approx({"A > M > D": 100, "B > M > D": 60, "B > D": 40})

    routes = due.routes(origins="B")
    assert routes["travel_time"].sel(time=2).values == pytest.approx([7, 9])
    assert routes["flow"].sel(time=2).values == pytest.approx([10, 0])
    assert routes["travel_time"].sel(time=6).values == pytest.approx([9, 9])


@pytest.mark.parametrize("ds", [0.4, 1, 5])
def test_curves_are_not_rounded_to_steps(ds):
    run = run_of(*one_road(time=2.3, vehicles=203), ds)
    clock = np.linspace(0, 30, 101)
    curves = run.due.curves(clock=clock).isel(link=0)
    assert curves["arrivals"].values == pytest.approx(np.interp(clock, [2.3, 12.3], [0, 203]))
    assert curves["departures"].values == pytest.approx(np.interp(clock, [2.3, 22.6], [0, 203]))
    assert link_figures(run)["peak_delay"] == pytest.approx([10.3])
    assert link_figures(run)["total_delay"] == pytest.approx([run.attrs["total_delay"]])


@pytest.mark.parametrize("ds", [1, 2])
def test_a_queue_stands_through_a_closure(ds):
    run = run_of(*one_road(dc.LinkChange("A", "D", capacity=0, start=7, end=107)), ds)
    queue = run.due.curves(clock=[7, 12, 60, 107, 112, 122])["queue"][:, 0]
    assert queue.values == pytest.approx([50, 150, 150, 150, 100, 0], abs=1e-5)


def test_a_route_is_slow_for_whoever_would_miss_its_closure():
    roads = dc.Network.from_arrays(list("AAM"), list("DMD"), [2, 3, 3], [10, 100, 100])
    network = dc.with_changes(roads, [dc.LinkChange("A", "D", capacity=0, start=6, end=50)])
    routes = run_of(network, dc.Demand.from_arrays(["D"], 0, 10, 200, origin="A")).due.routes()
    direct = routes.sel(route="A > D")
    # The 40 who leave in the first two minutes get through.
    assert direct["flow"].sum() == pytest.approx(40)
    assert direct["travel_time"].sel(time=[2, 3, 8]).values == pytest.approx([4, 47, 42])


@pytest.mark.parametrize("ds", [0.5, 2])
def test_a_full_shelter_is_no_incident_and_has_no_queue(ds):
    run = run_of(*shelters([50, np.inf], names=["Park", "Quay"]), ds)
    exits = run.due.exit_frame().set_index("name")
    assert exits.loc["Park", "vehicles":].tolist() == pytest.approx([50, 50, 7])
    assert exits.loc["Quay", "vehicles":].tolist() == pytest.approx(
        [150, np.inf, np.nan], nan_ok=True
    )
    assert run.due.exits([4.5, 7, 16]).sel(exit="P").values == pytest.approx([25, 50, 50])
    assert link_figures(run)["peak_queue"][2:].tolist() == [0, 0]
    assert run.due.routes()["travel_time"].sel(route="A > P", time=4) == np.inf

    ax = plots.plot_trips(run, ax=Figure().subplots())
    assert "incident" not in ax.get_legend_handles_labels()[1]


def test_a_shelter_with_a_rate_has_a_real_queue():
    run = run_of(*shelters([np.inf, 0], capacity=[4, np.inf]))
    assert run.due.exits([12]).sel(exit="P").item() == pytest.approx(40)
    assert run.due.curves([("P", "outside")], [12])["queue"].item() == pytest.approx(60)


def test_the_stranded_never_set_out():
    network, demand = one_road(dc.LinkChange("A", "D", capacity=0, start=12))
    due = run_of(network, demand.with_stranding()).due
    assert due.summary("A").to_dict() == pytest.approx(
        {
            "vehicles": 100,
            "stranded_vehicles": 100,
            "mean_travel_time": 4.5,
            "first_departure_time": 0,
            "last_departure_time": 5,
            "arrival_time_50": 12,
            "arrival_time_90": np.inf,
            "last_arrival_time": np.inf,
        }
    )
    assert due.trips()["departures"].max() == pytest.approx(100)


def test_departure_steps_have_the_same_views():
    network = dc.Network.from_arrays(list("AB"), list("DD"), [2, 3], 10)
    demand = dc.Demand.from_arrays(["D", "D"], 0, 10, [200, 50], origin=["A", "B"])
    by_departure = to_dataset(dc.solve(network, demand, 1.0), {})
    for run in (by_departure, run_of(network, demand)):
        assert run.due.summary("A").tolist() == pytest.approx([200, 0, 7, 0, 10, 12, 20, 22])
        assert run.due.routes("D", origins="B")["route"].values.tolist() == ["B > D"]


@pytest.mark.parametrize(
    ("origins", "cause"),
    [("M", "no trips start at node M"), ("X", "no node X"), ({"A": 2}, "0 to 1"), ([], "empty")],
)
def test_a_group_must_be_of_origins(origins, cause):
    with pytest.raises(SweepError, match=cause):
        run_of(*merge()).due.summary(origins)


@pytest.mark.parametrize("seed", range(40))
def test_views_agree_with_the_indicators_on_random_networks(seed):
    run = run_of(*random_evacuation(seed))
    due = run.due
    if not run.attrs["vehicles"]:
        assert due.summary()["vehicles"] == 0
        return
    whole = due.summary().drop(["first_departure_time", "last_departure_time"])
    assert whole.to_dict() == pytest.approx({name: run.attrs[name] for name in whole.index})
    curves = due.curves()
    vehicles = run.attrs["ds"] * run["y"].sum("time").values
    assert curves["departures"][-1].values == pytest.approx(vehicles, abs=1e-5)
    assert (curves["outflow"] > -1e-6).all()

    origins = due.origin_frame()
    halves = [origins[::2], origins[1::2]]
    if "outside" in run.attrs and len(origins) > 1:
        by_exit = [due.exit_frame(half["origin"].tolist())["vehicles"] for half in halves]
        assert by_exit[0].sum() == pytest.approx(halves[0]["vehicles"].sum(), abs=1e-6)
        assert sum(by_exit).values == pytest.approx(due.exit_frame()["vehicles"].values, abs=1e-6)
    routes = due.routes(most=2)
    assert 0 < run.attrs["ds"] * routes["flow"].sum() <= run.attrs["vehicles"] + 1e-6
