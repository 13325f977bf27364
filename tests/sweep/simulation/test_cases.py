"""UXsim's results for runs, against the runs' own and against cases worked by hand."""

import math
from dataclasses import replace

import matplotlib
import pytest

import due_core as dc
from due_core.model.turns import with_banned_turns
from sweep.errors import SweepError
from sweep.simulation.cases import simulate_cases
from sweep.storage.simulations import CASES, NO_BLOCKING, SPILLBACK
from sweep.storage.store import to_dataset
from tests.due_core.solvers.test_one_destination import merge, one_road, shelters
from tests.helpers import PUBLIC_DATA, helsinki, needs_public_data, problem_of

HALF_AND_MOST = ("arrival_time_50", "arrival_time_90")


@pytest.fixture(autouse=True)
def _keep_matplotlib_settings():
    with matplotlib.rc_context():  # UXsim changes the font
        yield


def run_of(network, demand, steps_by="arrival", ds=0.5):
    return to_dataset(dc.solve(network, demand, ds=ds, steps_by=steps_by), {})


def figures_of(run, case=NO_BLOCKING):
    (simulation,) = simulate_cases(run, [case])
    return simulation.figures


def assert_confirmed(run):
    figures = figures_of(run)
    assert figures["stuck_vehicles"] == 0
    for name in HALF_AND_MOST:
        assert figures[name] == pytest.approx(run.attrs[name], rel=0.02)


def test_a_town_is_confirmed():
    keys = "demand=area demand.vehicles=6000 demand.shape=uniform demand.duration=25"
    problem = problem_of(f"network=osm network.path={helsinki()} {keys}")
    run = run_of(problem.network, problem.demand)
    assert run.attrs["arrival_time_90"] > 25  # so queues matter
    assert_confirmed(run)


@needs_public_data
@pytest.mark.parametrize("incident", [False, True])
def test_sioux_falls_is_confirmed(incident):
    network = dc.read_network(PUBLIC_DATA / "tntp" / "SiouxFalls_net.tntp")
    if incident:
        network = dc.with_changes(network, [dc.LinkChange(9, 10, capacity=0, start=8, end=20)])
    demand = dc.Demand.from_arrays([10] * 4, 0, 10, 2500, origin=[1, 4, 13, 20])
    assert_confirmed(run_of(network, demand))


@pytest.mark.parametrize("steps_by", ["departure", "arrival"])
def test_an_event_among_background_traffic_is_confirmed(steps_by):
    network, demand = merge()
    background = dc.Demand.from_arrays(["D"], 0, 10, 40, origin="M")
    assert_confirmed(run_of(network, replace(demand, background=background), steps_by, ds=0.1))


def test_shelters_are_confirmed():
    assert_confirmed(run_of(*shelters([50, 500])))


@pytest.mark.parametrize("case", CASES)
def test_an_exit_has_its_rate(case):
    network = dc.with_exits(dc.Network.from_arrays(["A"], ["D"], 2, 30), ["D"], capacity=5)
    run = run_of(network, dc.Demand.from_arrays([network.outside], 0, 10, 200, origin="A"))
    assert figures_of(run, case)["arrival_time_90"] == pytest.approx(2 + 180 / 5, rel=0.02)


@pytest.mark.parametrize("case", CASES)
def test_a_closure_holds_the_queue_until_it_ends(case):
    # 50 get through before minute 7, and the others at 10 a minute from minute 107.
    run = run_of(*one_road(dc.LinkChange("A", "D", capacity=0, start=7, end=107)))
    figures = figures_of(run, case)
    assert [figures[name] for name in HALF_AND_MOST] == pytest.approx([112, 120], abs=0.3)


@pytest.mark.parametrize("case", CASES)
def test_parallel_links_and_those_without_time_keep_their_capacities(case):
    network = dc.Network.from_arrays(list("AMM"), list("MDD"), [0, 2, 2], [60, 10, 20])
    run = run_of(network, dc.Demand.from_arrays(["D"], 0, 10, 600, origin="A"))
    assert figures_of(run, case)["arrival_time_90"] == pytest.approx(2 + 540 / 30, rel=0.02)


@pytest.mark.parametrize("ban", [(1, 2), (0, 1, 2)])
def test_banned_turns_are_obeyed(ban):
    # The quick way from N to D is banned, so all take the slow one.
    network = dc.Network.from_arrays(list("AMNNP"), list("MNDPD"), 1, [30, 30, 30, 10, 30])
    demand = dc.Demand.from_arrays(["D"], 0, 10, 200, origin="A")
    run = run_of(with_banned_turns(network, [ban]), demand)
    for simulation in simulate_cases(run):
        assert simulation.figures["arrival_time_90"] == pytest.approx(4 + 180 / 10, rel=0.02)


def blocked_fork(*changes):
    """Half of the traffic queues on a short road to B, and so holds up the other half, to C."""
    network = dc.Network.from_arrays(list("AMM"), list("MBC"), [1, 0.1, 1], [30, 5, 30])
    demand = dc.Demand.from_arrays(["B", "C"], 0, 10, 100, origin="A")
    return run_of(dc.with_changes(network, changes), demand, "departure", ds=0.1)


def test_spillback_holds_up_those_who_go_elsewhere():
    run = blocked_fork()
    free, blocked = simulate_cases(run, [NO_BLOCKING, SPILLBACK])
    assert free.figures["arrival_time_50"] == pytest.approx(run.attrs["arrival_time_50"], rel=0.02)
    # The short road holds 12 vehicles. From then on, one goes to C for each that reaches B.
    assert blocked.figures["arrival_time_50"] == pytest.approx(1.5 + (100 - 12) / 10, abs=0.5)
    assert len(blocked.notes) == 2
    assert "no length" in blocked.notes[0]


def test_spillback_can_make_vehicles_too_late_for_a_closure():
    run = blocked_fork(dc.LinkChange("M", "C", capacity=0, start=13))
    assert figures_of(run)["stuck_vehicles"] == 0
    figures = figures_of(run, SPILLBACK)
    assert figures["stuck_at_closures"] == pytest.approx(100 - 12 - 5 * 11, abs=3)
    assert figures["last_arrival_time"] == math.inf


def test_a_full_ring_is_gridlocked():
    network = dc.Network.from_arrays(list("ABC"), list("BCA"), 0.1, 10)
    demand = dc.Demand.from_arrays(list("CAB"), 0, 5, 200, origin=list("ABC"))
    run = run_of(network, demand, "departure")
    assert figures_of(run)["stuck_vehicles"] == 0
    figures = figures_of(run, SPILLBACK)
    assert figures["stuck_vehicles"] > 300
    assert figures["stuck_at_closures"] == 0
    assert figures["arrival_time_50"] == math.inf


def test_what_uxsim_cannot_take_is_refused():
    with pytest.raises(SweepError, match="whole vehicles"):
        figures_of(run_of(*one_road(vehicles=0.2)))
    with pytest.raises(SweepError, match=r"would need about .* for 200 vehicles"):
        next(simulate_cases(run_of(*one_road()), memory=1e5))
