"""Sweeps with steps_by=arrival and a table of exits, from the keys to the stores."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import due_core as dc
import sweep
from sweep.config.schema import top
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from sweep.storage.store import open_store, write_store
from sweep.storage.verify import find_damage
from tests.helpers import NO_REPORT, due_sweep, packs, problem_of, runs_of, stores

FILES = {
    "links.csv": "from,to,free_flow_time,capacity\nA,P,2,600\nA,Q,6,6000\nB,A,1,6000\n",
    "crowd.csv": "origin,start,end,vehicles\nA,0,10,200\n",
    "two.csv": "origin,start,end,vehicles\nA,0,10,200\nB,0,10,100\n",
    "shelters.csv": "node,name,spaces\nP,Town hall,50\nQ,,\n",
    "small.csv": "node,spaces\nP,50\nQ,100\n",
    "gates.csv": "node,name,capacity (veh/h)\nP,Gate,300\nQ,Gate,\n",
}
ROADS = "network=csv network.path=links.csv demand=csv"
SHELTERS = f"{ROADS} demand.path=crowd.csv demand.exits_path=shelters.csv steps_by=arrival ds=0.5"
HINT = "steps_by=arrival would solve"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(autouse=True)
def in_town(town, monkeypatch):
    monkeypatch.chdir(town)


def launch(town, line, expect=0):
    arguments = line.split()
    if arguments[0] != "inspect":
        arguments += [NO_REPORT, "cluster.workers=1"]
    return " ".join(due_sweep(*arguments, cwd=town, expect=expect).split())


@pytest.fixture(scope="module")
def levels(town):
    """The same runs of several lengths, in stores of their own and in packs."""
    for layout in ("runs", "packed"):
        launch(
            town, f"-m {SHELTERS} demand.level=0.1,0.5,1,2,3,9 store.layout={layout} out={layout}"
        )
    return town / "runs", town / "packed"


def ids(line):
    return [run.id for run in runs_of(make_plan(expand(line.split(), multirun=True)))]


def version_of(store):
    return json.loads((store / "zarr.json").read_text())["attributes"]["format_version"]


def test_the_default_and_the_horizon_change_no_id(monkeypatch):
    (by_departure,) = ids("network=five_node")
    (by_arrival,) = ids("network=five_node steps_by=arrival horizon=7,90")
    assert by_arrival != by_departure
    assert ids("network=five_node steps_by=departure,null,arrival") == [by_departure, by_arrival]
    monkeypatch.setattr(top, "_DEMANDS_BY_ARRIVAL", ("triangular",))
    assert ids("network=five_node steps_by=null,arrival,departure") == [by_arrival, by_departure]


def test_the_table_of_exits_counts_in_the_id(tmp_path):
    line = f"{ROADS} demand.path=crowd.csv demand.exits_path="
    copy = shutil.copy("shelters.csv", tmp_path)
    assert ids(f"{line}{copy}") == ids(f"{line}shelters.csv") != ids(f"{line}small.csv")


def test_a_shelter_fills_and_has_its_name_in_the_cube(levels):
    for out in levels:
        cube = sweep.open_cube(out).sel(level=1)
        assert cube.mean_travel_time == pytest.approx(5.3125)
        assert cube.last_arrival_time == pytest.approx(16)
        assert cube.exit_vehicles.to_series().to_dict() == pytest.approx(
            {"Town hall": 50, "Q": 150}
        )


def test_a_pack_holds_runs_of_any_length(levels):
    single, packed = levels
    assert len(packs(packed)) < 6
    assert {version_of(store) for store in stores(single) + packs(packed)} == {3}
    for level in (0.1, 0.5, 1, 2, 3, 9):
        runs = [sweep.open_run(out, level=level).drop_vars("step_cpu_time") for out in levels]
        xr.testing.assert_equal(*runs)
        assert runs[1].attrs["destination"] == "outside"


def test_tensors_are_padded_after_the_end_of_a_run(levels):
    for out in levels:
        tensors = sweep.open_tensors(out)
        short = sweep.open_run(out, level=0.1)
        assert tensors.time.equals(sweep.open_run(out, level=9).time)
        stacked = tensors.sel(level=0.1)
        np.testing.assert_array_equal(stacked.pi.sel(time=short.time), short.pi)
        after = stacked.isel(time=slice(short.sizes["time"], None))
        assert after.sizes["time"] > 0
        assert (after.y == 0).all()
        assert after.w.isnull().all()
        arrived = 0.5 * tensors.y.isel(link=[-2, -1]).sum(["time", "link"])
        np.testing.assert_allclose(arrived, [20, 100, 200, 400, 600, 1800])


def test_verify_notices_altered_flows(levels, tmp_path):
    for store in (stores(levels[0])[0], packs(levels[1])[0]):
        assert find_damage(store) is None
        altered = open_store(store, lazy=False).load().drop_encoding()
        altered["y"] *= 1.001
        del altered.attrs["files"], altered.attrs["seal"]
        path = tmp_path / store.parent.name / store.name
        write_store(altered, path, checked=())
        assert "misses the certificate" in find_damage(path)


def test_both_kinds_of_step_in_one_sweep(town):
    line = f"-m {ROADS} demand.path=two.csv demand.exits_path=gates.csv steps_by=departure,arrival"
    output = launch(town, f"{line} ds=0.5 horizon=10 store.keep=figures out=both")
    assert output.count(HINT) == 1
    assert "no effect" not in output
    assert sorted(map(version_of, packs(town / "both"))) == [2, 3]
    cube = sweep.open_cube(town / "both")
    assert list(cube.exit) == ["Gate (P)", "Gate (Q)"]
    np.testing.assert_allclose(*cube.exit_vehicles, rtol=0.05)
    assert all(find_damage(pack) is None for pack in packs(town / "both"))


def test_a_failed_iteration_gives_the_hint(town):
    line = f"{ROADS} demand.path=two.csv demand.exits_path=gates.csv"
    launch(town, f"{line} solver.max_sweeps=1 solver.gap=1e-12 out=failed", expect=1)
    assert HINT in sweep.open_table(town / "failed").cause.iloc[0]


def test_the_horizon_limits_nothing_and_that_is_said(town):
    assert "horizon has no effect" in launch(town, f"{SHELTERS} horizon=1.3 --dry-run")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("steps_by=departure", "spaces need steps_by=arrival"),
        ("demand.exits_path=small.csv", "150 spaces for 200 vehicles"),
        ("solver=fw", "departure steps only"),
        ("demand.exits=[P]", "give either demand.exits or demand.exits_path"),
        ("steps_by=arival", "steps_by must be departure or arrival"),
    ],
)
def test_refusals_come_before_any_run(town, keys, cause):
    others = [key for key in SHELTERS.split() if key.split("=")[0] != keys.split("=")[0]]
    assert cause in launch(town, f"{' '.join(others)} {keys} out=refused", expect=2)
    assert not (town / "refused").exists()


def test_scaling_the_roads_leaves_the_rate_of_an_exit():
    line = f"{ROADS} demand.path=crowd.csv demand.exits_path=gates.csv network.capacity_scale=0.5"
    assert problem_of(line).network.capacity[:4] == pytest.approx([5, 50, 50, 5])


def test_a_scan_closes_only_roads(town):
    launch(town, f"{SHELTERS} scan=closures out=scan")
    stranded = sweep.open_cube(town / "scan").stranded_vehicles.to_series().to_dict()
    assert stranded == pytest.approx({"none": 0, "A->P": 0, "A->Q": 150})
    listed = f"{SHELTERS} scan=closures scan.links=[P->outside] out=scan"
    assert "is no road" in launch(town, listed, expect=2)


def test_inspect_tells_of_the_exits(town):
    output = launch(town, f"inspect {SHELTERS}")
    assert "Town hall: node P, 50 spaces" in output
    assert "until everyone has arrived" in output
    too_few = SHELTERS.replace("shelters.csv", "small.csv")
    assert "would fail: the exits have 150 spaces" in launch(town, f"inspect {too_few}", expect=1)


def filled_at(solution):
    return float(solution.network.incidents.start[-1])


def test_objects_from_python_and_a_metric_that_is_added_later(tmp_path):
    roads = dc.Network.from_arrays(["A", "A"], ["P", "Q"], [2, 6], [10, 100])
    network = dc.with_exits(roads, ["P", "Q"], spaces=[50, np.inf])
    demand = dc.Demand.from_arrays(["outside"], 0, 10, 200, origin="A")
    keys = {"steps_by": "arrival", "ds": 0.5, "report.enabled": False, "cluster.workers": 1}
    for metrics in ([], [filled_at]):
        sweep.run({"network": network, "demand": demand, "metrics": metrics} | keys, out=tmp_path)
    assert sweep.open_cube(tmp_path).filled_at == pytest.approx(7)
