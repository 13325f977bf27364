"""Several origins, from their files to the cube, the curves and the report."""

import numpy as np
import pytest

import due_core as dc
import sweep
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from sweep.planning.preflight import preflight
from tests.helpers import due_sweep, packs

FILES = {
    "links": "from,to,time,capacity\nA,M,1,6000\nB,M,3,6000\nB,D,9,6000\nM,D,2,600\n",
    "nodes": "node,x,y\nA,0,0\nB,0,2\nM,1,1\nD,3,1\n",
    "event": "origin,destination,start,end,vehicles\nA,D,0,10,100\nB,D,0,10,100\n",
    "daily": ",D,M\nA,0,6\nB,12,0\n",
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("origins")
    for name, text in FILES.items():
        (folder / f"{name}.csv").write_text(text)
    network = f"network.path={folder}/links.csv", f"network.nodes_path={folder}/nodes.csv"
    demand = "demand=csv", f"demand.path={folder}/event.csv"
    return "network=csv", *network, *demand, "horizon=20", f"out={folder}/out"


@pytest.fixture(scope="module")
def out(keys):
    out = keys[-1].removeprefix("out=")
    background = f"demand.background={out[:-3]}daily.csv", "demand.background_duration=20"
    axes = "demand.background_level=0,1", "demand.level=0,1", "store.layout=packed"
    assert "4 runs: 4 converged" in due_sweep("-m", *keys, *background, *axes, "solver.gap=1e-6")
    return out


def test_the_cube_and_the_tensors(out):
    cube = sweep.open_cube(out)
    assert cube["mean_travel_time"].sel(background_level=0, level=1) == pytest.approx(6.8, abs=1e-3)
    assert (cube["gap"] <= cube["tolerance"]).all()
    assert (cube["tolerance"] == 1e-6).all()
    cost = cube["background_total_delay"].sel(background_level=1)
    assert cost.sel(level=0) == pytest.approx(0, abs=1e-9)
    assert cost.sel(level=1) > 10
    tensors = sweep.open_tensors(out)
    assert tensors["y"].dims == ("background_level", "level", "origin", "time", "link")
    assert tensors["origin"].values.tolist() == ["A", "B"]
    assert f"{len(packs(out))} stores are whole" in due_sweep("verify", out)


def test_curves_of_one_origin_and_of_all(out):
    run = sweep.open_run(out, background_level=0, level=1)
    link, clock = [("M", "D")], [3, 5, 9, 13, 30]
    whole, *parts = (
        r.due.curves(link, clock) for r in (run, run.sel(origin="A"), run.sel(origin="B"))
    )
    assert whole["departures"].values.ravel() == pytest.approx([0, 20, 60, 100, 160], abs=0.1)
    for name in ("arrivals", "departures"):
        np.testing.assert_allclose(whole[name], parts[0][name] + parts[1][name], atol=0.1)
    assert run.due.trips([30])["arrivals"].item() == pytest.approx(200)
    routes = run.due.routes("D")
    vehicles = routes["flow"].sum("time").to_pandas().to_dict()
    assert vehicles == pytest.approx({"A > M > D": 100, "B > M > D": 60, "B > D": 40}, abs=0.1)
    assert run.due.link_frame().columns[0] == "origin"
    both = sweep.open_run(out, background_level=1, level=1).due
    assert [
        both.trips([60], of)["arrivals"].sum() for of in ("event", "background")
    ] == pytest.approx([200, 18])


def test_the_events_origin_can_be_swept(keys, tmp_path):
    background = f"demand.background={keys[-1][4:-3]}daily.csv", "demand.background_duration=20"
    more = "network.origin=A,B", "report.enabled=false", f"out={tmp_path}"
    due_sweep("-m", *keys[:-1], *background, *more)
    assert sweep.open_tensors(tmp_path)["w"].dims[:2] == ("network_origin", "origin")


def sized(*lines):
    plan = make_plan(expand(lines, multirun=True))
    return preflight(plan, plan.distinct)


def test_which_origins_are_used(keys):
    def count(*more):
        return sized(*keys, *more)[0][0].origins

    assert (count(), count("network.origin=A"), count("demand.origins=[B]")) == (2, 1, 1)
    trips = *keys[:3], "demand=trips", keys[4].replace("event", "daily")
    assert sized(*trips)[0][0].origins == 2
    assert sized("demand.origins=[1,2,3]")[0][0].origins == 3
    assert "solver.gap has no effect" in str(sized(*keys, "network.origin=A", "solver.gap=0.01")[1])
    assert "no effect without demand.background" in str(
        sized(*keys, "demand.background_level=2")[1]
    )
    for line, message in (
        (["solver=fw"], "fw takes one origin"),
        (["demand.origins=[M]"], "no rows from origin M"),
        (["demand.origins=[A]", "network.origin=A"], "give either"),
        (["network.capacity=dial"], "those of one origin"),
        (["solver.gap=0"], "between 0 and 1"),
    ):
        with pytest.raises(dc.InputError, match=message):
            sized(*keys, *line)


def test_inspect(keys):
    assert "A, B, left by 3 links" in due_sweep("inspect", *keys)
